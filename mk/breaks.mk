# `make test-breaks` shows that the checks notice each deliberate break in tests/breaks/breaks.toml.
# ONLY=TEXT takes just those whose name contains the text.
.PHONY: test-breaks
test-breaks: build/sim/simulate
	@$(PYTHON) tests/breaks/notice.py '$(ONLY)' '$(CC) $(COMPILE) $(SIMULATION_FLAGS)' \
		'$(CC) $(LINK) $(SIMULATION_WRAPS)' '$(SIMULATION_PARTS) -lcmocka $(LIBS)'
