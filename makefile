# make               the library, the Python module and the tutorials, in $(BUILD)
# make demo          solve a problem on two ranks and draw it
# make check         the tests; check-long adds the slow ones; FILTER=regex picks some
# make lint          format and static checks
# make install       into $(DESTDIR)$(PREFIX); also uninstall and dist
#
# PETSc and SLEPc are found through PETSC_DIR, PETSC_ARCH and SLEPC_DIR, or else through pkg-config.
# Only demo, check, check-long, dependencies and the benchmarks install missing packages. V=1 shows the commands.

BUILD    ?= build
CFLAGS   ?= -O2 -g
WARNINGS ?= -Wall -Wextra -Wno-unused-parameter

ifneq ($(words $(BUILD)),1)
  $(error BUILD=$(BUILD) must be a path without blanks, which make cannot handle; give it relative to this folder)
endif

version_part = $(shell awk '$$2 == "TSIMEXP_VERSION_$1" {print $$3}' include/tsimexp.h)
# Before 1.0 a minor release may change the ABI
ABI_VERSION := $(call version_part,MAJOR).$(call version_part,MINOR)
VERSION     := $(ABI_VERSION).$(call version_part,SUBMINOR)
SONAME      := libtsimexp.so.$(ABI_VERSION)

PYTHON_SOURCES := $(wildcard python/tsimexp/*.py) python/tsimexp/py.typed

MAKEFLAGS += --no-builtin-rules --no-print-directory
.DELETE_ON_ERROR:
.PHONY: all dependencies demo check check-long clean

all: library python tutorials

dependencies:
	@config/dependencies.sh

# A second make, because PETSc can only be looked for once it is installed
demo: dependencies
	@$(MAKE) run-demo
check: dependencies
	@$(MAKE) test
check-long: dependencies
	@$(MAKE) test-long

clean:
	rm -rf $(addprefix $(BUILD)/,obj lib bin python tests lint demo settings.mk)

ifneq ($(filter-out dependencies demo check check-long clean uninstall dist,$(or $(MAKECMDGOALS),all)),)
  include config/build.mk config/python.mk config/test.mk config/demo.mk config/lint.mk
  -include benchmarks/benchmarks.mk
endif
include config/install.mk
