# At a release: adds what its programs offer to tests/released/. docs/testing.md has the steps.
.PHONY: record-released
record-released: lab-programs
	@PREMAP_RECORD=1 $(PYTHON) -m pytest tests/lab/test_released.py \
		tests/lab/test_released_output.py tests/lab/test_released_state.py

# The program includes the release's header.
tidy/tests/released/%: TIDY_FLAGS = -I$(<D)
