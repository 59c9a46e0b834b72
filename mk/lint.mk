# `make lint` checks every source file, and `make lint FILES='base/containers/tree.c scripts/deps'` a few.
FILES ?= $(shell find . \( -name build -o -name .git -o -name corpus \) -prune -o -type f -printf '%P\n')
LINT_C = $(filter %.c %.h,$(FILES))
# $(call run_by,PATTERN): the files whose first line names such an interpreter.
run_by = $(shell awk 'FNR == 1 && /^.!.*[\/ ]$(1)( |$$)/ { print FILENAME } { nextfile }' \
	$(FILES) /dev/null)
LINT_PYTHON = $(sort $(filter %.py,$(FILES)) $(call run_by,python3))
LINT_TYPED = $(foreach file,$(LINT_PYTHON),$(if $(filter test_%,$(notdir $(file))),,$(file)))
LINT_SHELL = $(call run_by,(ba)?sh)

.PHONY: lint lint-format lint-python lint-shell
lint:
	@scripts/deps build demo lint
	@$(MAKE) -k -j$(JOBS) --output-sync lint-format lint-python lint-shell \
		$(addprefix tidy/,$(filter %.c,$(FILES)))
	@echo "Lint found nothing."

lint-format:
	@$(if $(LINT_C),clang-format --dry-run --Werror $(LINT_C))

lint-python:
	@$(if $(LINT_PYTHON),$(PYTHON) -m flake8 $(LINT_PYTHON))
	@$(if $(strip $(LINT_TYPED)),$(PYTHON) -m mypy --no-error-summary $(LINT_TYPED))

lint-shell:
	@$(if $(LINT_SHELL),shellcheck $(LINT_SHELL))

# A file that needs more flags gets them as `tidy/FILE: TIDY_FLAGS = ...`.
tidy/%: %
	@clang-tidy --quiet $< -- $(LANGUAGE) -fno-caret-diagnostics $(TIDY_FLAGS)
$(addprefix tidy/,$(call sources,$(MODULE)/unbound)): TIDY_FLAGS = $(UNBOUND_INCLUDES)
$(addprefix tidy/,$(call sources,$(MODULE)/unbound)): | build/unbound/config.h
