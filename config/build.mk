# The library, the tutorials and the test programs, for the PETSc that config/find_petsc.sh finds

# Found anew at every run, and rewritten only on a change: every object depends on this file
SETTINGS := $(BUILD)/settings.mk
quote     = '$(subst ','\'',$1)'
# May hold blanks, so it is always quoted
BUILD_PATH := $(shell mkdir -p $(BUILD) && realpath $(BUILD))
FOUND    := $(shell new=$(SETTINGS).$$$$ && \
  if $(foreach name,PETSC_DIR PETSC_ARCH SLEPC_DIR,$(name)=$(call quote,$($(name)))) \
    $(if $(PKG_CONFIG_PATH),PKG_CONFIG_PATH=$(call quote,$(PKG_CONFIG_PATH))) config/find_petsc.sh >$$new; then \
    echo $(call quote,FLAGS_USED := $(CC) $(CPPFLAGS) $(WARNINGS) $(CFLAGS) $(LDFLAGS)) "$$(realpath $(BUILD) | cksum)" >>$$new; \
    cmp -s $$new $(SETTINGS) || cp $$new $(SETTINGS); echo yes; \
  fi; rm -f $$new)
ifneq ($(FOUND),yes)
  $(error cannot build without PETSc and SLEPc)
endif
include $(SETTINGS)

ifeq ($(origin CC),default)
  CC := $(PETSC_CC)
endif
MPIEXEC ?= $(PETSC_MPIEXEC)$(if $(and $(findstring --oversubscribe,$(PETSC_MPIEXEC)),$(filter 0,$(shell id -u))), --allow-run-as-root)

# For a program of ours:  $(COMPILE) -c x.c -o x.o  and  $(LINK) -o x x.o $(PROGRAM_LIBS), which depends on $(LIBRARY)
SYSTEM_INCLUDES := $(patsubst -I%,-isystem %,$(filter-out -I/usr/include,$(SLEPC_CFLAGS) $(PETSC_CFLAGS) $(HDF5_CFLAGS)))
COMPILE_FLAGS    = -std=gnu11 -Iinclude $(SYSTEM_INCLUDES) $(CPPFLAGS) $(WARNINGS) $(CFLAGS)
COMPILE          = $(CC) $(COMPILE_FLAGS) -MMD -MP
LINK             = $(CC) $(CFLAGS) $(LDFLAGS)
EXTERNAL_LIBS   := $(SLEPC_LIBS) $(PETSC_LIBS) $(LAPACK_LIBS) -lm
# A run-time path cannot hold a colon, and the relative one also serves a folder that has been moved
RUN_PATHS        = -Wl,-rpath,'$$ORIGIN'/$$(realpath -m --relative-to=$(@D) $(BUILD)/lib) $(if $(findstring :,$(BUILD_PATH)),,-Xlinker -rpath -Xlinker $(call quote,$(BUILD_PATH)/lib))
PROGRAM_LIBS     = -L$(BUILD)/lib $(RUN_PATHS) -ltsimexp $(EXTERNAL_LIBS) $(HDF5_LIBS)

# $(call objects,SOURCES); the rule below compiles any C file of the tree
objects = $(patsubst %.c,$(BUILD)/obj/%.o,$1)
# $(call brief,WORD) before a command prints WORD and the target in its place, unless V=1
brief   = $(if $(filter 1,$(V)),,@printf '  %-4s %s\n' $1 $@;) mkdir -p $(@D);

LIBRARY          := $(BUILD)/lib/libtsimexp.so
LIBRARY_OBJECTS  := $(call objects,$(sort $(shell find src -name '*.c')))
TUTORIAL_OBJECTS := $(call objects,$(wildcard tutorials/common/*.c))
TUTORIALS        := $(patsubst tutorials/%.c,$(BUILD)/bin/%,$(wildcard tutorials/*.c))
TEST_PROGRAMS    := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/*/*.c))

.PHONY: library tutorials test-programs
library: $(LIBRARY)
tutorials: $(TUTORIALS)
test-programs: $(TEST_PROGRAMS)

# The definition makes PETSC_EXTERN export a symbol even if PETSc itself was built without visibility
$(BUILD)/obj/src/%.o:   OBJECT_FLAGS := -Isrc -fPIC -fvisibility=hidden -DPETSC_USE_VISIBILITY_C=1
$(BUILD)/obj/tests/%.o: OBJECT_FLAGS := -Isrc -Itutorials
$(BUILD)/obj/%.o: %.c $(SETTINGS)
	$(call brief,CC) $(COMPILE) $(OBJECT_FLAGS) -c $< -o $@

# nodelete: PETSc keeps pointers into SLEPc after it has closed a -dll_append library, and a program may initialise it again
$(LIBRARY).$(VERSION): $(LIBRARY_OBJECTS) config/exports.map
	$(call brief,LINK) $(LINK) -shared -Wl,-soname,$(SONAME) -Wl,--no-undefined -Wl,-z,nodelete -Wl,--version-script=config/exports.map -o $@ $(LIBRARY_OBJECTS) $(EXTERNAL_LIBS) -ldl

$(LIBRARY): $(LIBRARY).$(VERSION)
	@ln -sf $(<F) $(@D)/$(SONAME)
	@ln -sf $(SONAME) $@

$(TUTORIALS): $(BUILD)/bin/%: $(BUILD)/obj/tutorials/%.o $(TUTORIAL_OBJECTS) | $(LIBRARY)
	$(call brief,LINK) $(LINK) -o $@ $^ $(PROGRAM_LIBS)

test_common = $(call objects,$(wildcard $(dir $1)common/*.c))
$(foreach source,$(wildcard tests/*/*.c),$(eval $(BUILD)/$(source:.c=): $(call test_common,$(source))))
$(filter $(BUILD)/tests/output/%,$(TEST_PROGRAMS)): $(TUTORIAL_OBJECTS)
# They call what the library does not export, and sets of loops that one file cannot include together
$(BUILD)/tests/linear/multigrid_native $(BUILD)/tests/linear/resolvent: $(LIBRARY_OBJECTS)
$(BUILD)/tests/linear/multigrid_native $(BUILD)/tests/linear/resolvent: PROGRAM_LIBS = $(EXTERNAL_LIBS) -ldl
$(TEST_PROGRAMS): $(BUILD)/%: $(BUILD)/obj/%.o | $(LIBRARY)
	$(call brief,LINK) $(LINK) -o $@ $^ $(PROGRAM_LIBS)

-include $(shell find $(BUILD)/obj -name '*.d' 2>/dev/null)
