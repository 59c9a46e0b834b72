# At a release: adds what today's programs offer to tests/released/. It never removes a line.
.PHONY: record-released
record-released: lab-programs
	@PREMAP_RECORD=1 $(PYTHON) -m pytest tests/lab/test_released.py tests/lab/test_released_output.py

# Each release's program includes that release's header.
tidy/tests/released/%: TIDY_FLAGS = -I$(<D)
