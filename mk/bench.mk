# `make bench BENCH='--quick server'` passes options; BENCH=--help lists them.
# `make bench CAPTURE=FILE` replays that capture of your own clients, and nothing else.
BENCH ?=
CAPTURE ?=
export CAPTURE
BENCH_TOOLS := $(patsubst tests/bench/tools/%.c,build/bench/%,$(wildcard tests/bench/tools/*.c))

$(BENCH_TOOLS): build/bench/%: build/obj/tests/bench/tools/%.o build/obj/shared.a
	@mkdir -p $(@D)
	@$(CC) $(CFLAGS) $(LDFLAGS) $(LINK) -o $@ $^ $(LIBS)

.PHONY: bench
bench:
	@scripts/deps build demo bench
	@$(MAKE) -s -j$(JOBS) all build/lab/delay $(BENCH_TOOLS)
	@PYTHONPATH=tests/lab $(PYTHON) tests/bench/run.py $(BENCH)
