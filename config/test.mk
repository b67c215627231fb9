# Running the tests: `make test FILTER='phi/ ts/events'` runs those whose names match one of the regular expressions

TEST_ENVIRONMENT = \
  TSIMEXP_BUILD=$(call quote,$(BUILD_PATH)) \
  MPIEXEC=$(call quote,$(MPIEXEC)) \
  TSIMEXP_CC=$(call quote,$(CC)) \
  TSIMEXP_CXX=$(call quote,$(PETSC_CXX)) \
  TSIMEXP_FC=$(call quote,$(PETSC_FC)) \
  TSIMEXP_CFLAGS=$(call quote,$(PETSC_CFLAGS) $(HDF5_CFLAGS)) \
  TSIMEXP_LIBS=$(call quote,$(PETSC_LIBS) -lm) \
  TSIMEXP_PETSC_PREFIX=$(call quote,$(PETSC_PREFIX))
RUN_TESTS = python=$$(config/find_python.sh numpy h5py matplotlib) && $(TEST_ENVIRONMENT) "$$python" tests/run.py $(TEST_OPTIONS)
FILTERS   = $(foreach pattern,$(FILTER),$(call quote,$(pattern)))

# With a filter, build only the programs that the chosen tests can need
NEEDED_PROGRAMS = $(if $(FILTER),$(addprefix $(BUILD)/tests/,$(shell python3 tests/run.py --programs $(TEST_OPTIONS) $(FILTERS))),$(TEST_PROGRAMS))

.PHONY: test test-long
ifneq ($(filter test test-long,$(MAKECMDGOALS)),)
test test-long: all $(NEEDED_PROGRAMS)
	@$(RUN_TESTS) $(if $(filter test-long,$@),--long) $(FILTERS)
endif
