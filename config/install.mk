# make install, uninstall and dist; only the first needs PETSc

PREFIX     ?= /usr/local
LIBDIR     ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include

HEADERS := $(wildcard include/*.h)
ARCHIVE := $(BUILD)/tsimexp-$(VERSION).tar.gz

# The paths go into tsimexp.pc, whose users split it at blanks
check_paths = $(foreach name,PREFIX LIBDIR INCLUDEDIR,\
  $(if $(or $(filter-out /%,$($(name))),$(word 2,$($(name)))),$(error $(name)=$($(name)) must be an absolute path without blanks)))
PC_VARIABLES := PREFIX LIBDIR INCLUDEDIR VERSION CC PETSC_PREFIX PETSC_VERSION PETSC_CFLAGS PETSC_LIBS MPI_CFLAGS MPI_LIBS

.PHONY: install uninstall dist

install: library
	@$(check_paths)
	install -d "$(DESTDIR)$(INCLUDEDIR)" "$(DESTDIR)$(LIBDIR)/pkgconfig"
	install -m 644 $(HEADERS) "$(DESTDIR)$(INCLUDEDIR)"
	install -m 755 $(LIBRARY).$(VERSION) "$(DESTDIR)$(LIBDIR)"
	ln -sf libtsimexp.so.$(VERSION) "$(DESTDIR)$(LIBDIR)/$(SONAME)"
	ln -sf $(SONAME) "$(DESTDIR)$(LIBDIR)/libtsimexp.so"
	@sed $(foreach name,$(PC_VARIABLES),-e 's|@$(name)@|$(subst &,\&,$(strip $($(name))))|') config/tsimexp.pc.in >"$(DESTDIR)$(LIBDIR)/pkgconfig/tsimexp.pc"
	@chmod 644 "$(DESTDIR)$(LIBDIR)/pkgconfig/tsimexp.pc"
	@echo "To link: export PKG_CONFIG_PATH=$(LIBDIR)/pkgconfig    To load: -dll_append $(LIBDIR)/libtsimexp.so"

uninstall:
	@$(check_paths)
	rm -f $(foreach file,$(notdir $(HEADERS)),"$(DESTDIR)$(INCLUDEDIR)/$(file)")
	rm -f $(foreach file,libtsimexp.so $(SONAME) libtsimexp.so.$(VERSION) pkgconfig/tsimexp.pc,"$(DESTDIR)$(LIBDIR)/$(file)")

dist:
	@test -e .git || { echo "tsimexp: make dist packs the last commit, so it needs a git checkout" >&2; exit 1; }
	@mkdir -p $(BUILD)
	git archive --prefix=tsimexp-$(VERSION)/ -o $(ARCHIVE) HEAD
