.PHONY: demo
demo:
	@[ "$$(id -u)" = 0 ] || { echo "The demo needs root, to install missing packages and to make" \
		"network namespaces: sudo make demo" >&2; exit 1; }
	@scripts/deps build demo
	@$(MAKE) -s -j$(JOBS) all build/lab/delay
	@$(PYTHON) tests/lab/demo.py
