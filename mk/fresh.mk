# The README's commands, each on an empty Debian. `make test-fresh ONLY='make demo'` runs those that
# contain that text, and COMMIT names what to clone.
ONLY ?=
COMMIT ?= HEAD

.PHONY: test-fresh
test-fresh:
	@[ "$$(id -u)" = 0 ] || { echo "This test needs root: sudo make test-fresh" >&2; exit 1; }
	@scripts/deps test-fresh
	@tests/package/run-readme build/fresh '$(COMMIT)' '$(ONLY)'
