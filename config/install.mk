# make install, uninstall and dist; only the first needs PETSc

PREFIX     ?= /usr/local
LIBDIR     ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include
# An uninstall goes by what the install recorded, since the Python may have changed
ifneq ($(filter uninstall,$(MAKECMDGOALS)),)
  PYTHONDIR ?= $(or $(shell sed -n 's/^pythondir=//p' "$(DESTDIR)$(LIBDIR)/pkgconfig/tsimexp.pc" 2>/dev/null),$(default_python_dir))
endif
PYTHONDIR ?= $(default_python_dir)
# Asks Python once, and only if needed. A LIBDIR outside the prefix takes the module along.
default_python_dir = $(eval default_python_dir := $$(shell config/python_dir.sh "$$(python_parent)"))$(default_python_dir)
python_parent      = $(if $(filter $(PREFIX)/%,$(LIBDIR)),$(PREFIX)/lib,$(LIBDIR))
MODULE_DIR         = $(DESTDIR)$(PYTHONDIR)/tsimexp

HEADERS := $(wildcard include/*.h)
ARCHIVE := $(BUILD)/tsimexp-$(VERSION).tar.gz

# The paths go into tsimexp.pc, whose users split it at blanks
check_paths = $(foreach name,PREFIX LIBDIR INCLUDEDIR PYTHONDIR,\
  $(if $(or $(filter-out /%,$($(name))),$(word 2,$($(name)))),$(error $(name)=$($(name)) must be an absolute path without blanks)))
PC_VARIABLES := PREFIX LIBDIR INCLUDEDIR PYTHONDIR VERSION CC PETSC_PREFIX PETSC_VERSION PETSC_CFLAGS PETSC_LIBS MPI_CFLAGS MPI_LIBS

.PHONY: install uninstall dist

install: library
	@$(check_paths)
	install -d "$(DESTDIR)$(INCLUDEDIR)" "$(DESTDIR)$(LIBDIR)/pkgconfig"
	install -m 644 $(HEADERS) "$(DESTDIR)$(INCLUDEDIR)"
	install -m 755 $(LIBRARY).$(VERSION) "$(DESTDIR)$(LIBDIR)"
	ln -sf libtsimexp.so.$(VERSION) "$(DESTDIR)$(LIBDIR)/$(SONAME)"
	ln -sf $(SONAME) "$(DESTDIR)$(LIBDIR)/libtsimexp.so"
	install -d "$(MODULE_DIR)"
	install -m 644 $(PYTHON_SOURCES) "$(MODULE_DIR)"
	@$(call describe_build,"$(MODULE_DIR)","$(DESTDIR)$(LIBDIR)")
	@sed $(foreach name,$(PC_VARIABLES),-e 's|@$(name)@|$(subst &,\&,$(strip $($(name))))|') config/tsimexp.pc.in >"$(DESTDIR)$(LIBDIR)/pkgconfig/tsimexp.pc"
	@chmod 644 "$(DESTDIR)$(LIBDIR)/pkgconfig/tsimexp.pc"
	@echo "To link:   export PKG_CONFIG_PATH=$(LIBDIR)/pkgconfig"
	@echo "To load:   -dll_append $(LIBDIR)/libtsimexp.so"
	@echo "To import: export PYTHONPATH=$(PYTHONDIR), unless Python looks there already"

uninstall:
	@$(check_paths)
	rm -f $(foreach file,$(notdir $(HEADERS)),"$(DESTDIR)$(INCLUDEDIR)/$(file)")
	rm -f $(foreach file,libtsimexp.so $(SONAME) libtsimexp.so.$(VERSION) pkgconfig/tsimexp.pc,"$(DESTDIR)$(LIBDIR)/$(file)")
	rm -f $(foreach file,$(notdir $(PYTHON_SOURCES)) build.json,"$(MODULE_DIR)/$(file)")
	rm -rf "$(MODULE_DIR)/__pycache__"
	[ ! -d "$(MODULE_DIR)" ] || rmdir --ignore-fail-on-non-empty "$(MODULE_DIR)"

dist:
	@test -e .git || { echo "tsimexp: make dist packs the last commit, so it needs a git checkout" >&2; exit 1; }
	@mkdir -p $(BUILD)
	git archive --prefix=tsimexp-$(VERSION)/ -o $(ARCHIVE) HEAD
