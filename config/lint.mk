# make lint, or one of its parts; clang-format and clang-tidy are version 14

sources      = $(sort $(shell find $1 -name '$2'))
SOURCE_ROOTS := $(wildcard include src python tutorials tests benchmarks scripts config)
LINT_PYTHON  = $$(config/find_python.sh flake8 mypy numpy)
TIDY_STAMPS  := $(patsubst %,$(BUILD)/lint/%.ok,$(call sources,$(SOURCE_ROOTS),*.c))

.PHONY: lint lint-format lint-tidy lint-flake8 lint-mypy lint-shell
lint: lint-format lint-tidy lint-flake8 lint-mypy lint-shell

lint-format:
	@clang-format --dry-run --Werror $(call sources,$(SOURCE_ROOTS),*.[ch])

lint-tidy: $(TIDY_STAMPS)
$(TIDY_STAMPS): $(BUILD)/lint/%.ok: % $(call sources,$(SOURCE_ROOTS),*.h) .clang-tidy $(SETTINGS)
	$(call brief,TIDY) clang-tidy --quiet $< -- $(COMPILE_FLAGS) -fno-caret-diagnostics -Isrc -Itutorials $(patsubst -I%,-isystem %,$(MPI_CFLAGS)) && touch $@

lint-flake8:
	@python=$(LINT_PYTHON) && "$$python" -m flake8 $(SOURCE_ROOTS)

lint-mypy:
	@python=$(LINT_PYTHON) && "$$python" -m mypy --cache-dir $(BUILD)/lint/mypy $(call sources,$(filter-out tests,$(SOURCE_ROOTS)),*.py)

lint-shell:
	@shellcheck .ci/run $(call sources,$(SOURCE_ROOTS),*.sh)
