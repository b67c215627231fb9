# The Python module in $(BUILD)/python. It needs no compiler: build.json tells it where the library is, and for which PETSc.

# $(call describe_build,MODULE FOLDER,LIBRARY FOLDER); the path is relative, so that a staged or moved install works
describe_build = printf '{"version": "%s", "library": "%s", "petsc_prefix": "%s", "petsc_version": "%s", "scalars": "%s", "real_bits": %s, "index_bits": %s}\n' \
  $(VERSION) "$$(realpath -m --relative-to=$1 $2)/$(SONAME)" $(call quote,$(PETSC_PREFIX)) $(PETSC_VERSION) $(PETSC_SCALARS) $(PETSC_REALS) $(PETSC_INDICES) \
  >$1/build.json && chmod 644 $1/build.json

.PHONY: python
python: $(BUILD)/python/tsimexp/build.json

$(BUILD)/python/tsimexp/build.json: $(PYTHON_SOURCES) $(SETTINGS) include/tsimexp.h | $(LIBRARY)
	$(call brief,COPY) cp $(PYTHON_SOURCES) $(@D) && $(call describe_build,$(@D),$(BUILD)/lib)
