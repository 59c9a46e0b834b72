# Each tests/fuzz/fuzz_NAME.c is one libFuzzer target.
# make fuzz-ci    each briefly, from a fixed seed; part of `make test`
# make fuzz       each for FUZZ_SECONDS, on a corpus that it keeps; -j runs several at once
# make fuzz-NAME  one of them so
FUZZ_CC ?= clang
FUZZ_SECONDS ?= 600
FUZZ_RUNS := 20000
FUZZ_TARGETS := $(patsubst tests/fuzz/fuzz_%.c,%,$(wildcard tests/fuzz/fuzz_*.c))
FUZZ_PARTS := $(call parts,fuzz) \
	$(filter-out build/fuzz/tests/fuzz/fuzz_%,$(call objects,fuzz,tests/fuzz $(SHARED)))

# Most of a daemon's run would go to zeroing full-sized tables, and to tracing comparisons in code
# that reads no input.
$(call objects,fuzz,base/containers tests/unit/support) build/fuzz/base/daemon/clock.o: \
	FUZZ_TRACE := -fno-sanitize-coverage=trace-cmp
build/fuzz/%.o: %.c
	@mkdir -p $(@D)
	@echo "CC $< (fuzzed)"
	@$(FUZZ_CC) $(COMPILE) $(SANITIZE) -fsanitize=fuzzer-no-link $(FUZZ_TRACE) \
		-DHASHED_SHRINK=256 -c -o $@ $<

build/fuzz/parts.a: $(FUZZ_PARTS)

build/fuzz/bin/%: build/fuzz/tests/fuzz/fuzz_%.o build/fuzz/tests/fuzz/seeds.o build/fuzz/parts.a
	@mkdir -p $(@D)
	@$(FUZZ_CC) $(SANITIZE) -fsanitize=fuzzer $(LINK) -o $@ $^ $(LIBS)

build/fuzz/bin/conf: private LINK += -Wl,--wrap=text_load,--wrap=secret_load
# These take milliseconds for an input: most start a whole daemon.
fuzz-ci-ms_% fuzz-ci-itr_%: FUZZ_RUNS := 400

.PHONY: fuzz fuzz-ci $(FUZZ_TARGETS:%=fuzz-%) $(FUZZ_TARGETS:%=fuzz-ci-%)
fuzz: $(FUZZ_TARGETS:%=fuzz-%)
fuzz-ci: $(FUZZ_TARGETS:%=fuzz-ci-%)
test: fuzz-ci

$(FUZZ_TARGETS:%=fuzz-%): fuzz-%: build/fuzz/bin/%
	@tests/fuzz/run $* build/fuzz/corpus/$* -max_total_time=$(FUZZ_SECONDS)

$(FUZZ_TARGETS:%=fuzz-ci-%): fuzz-ci-%: build/fuzz/bin/%
	@rm -rf build/fuzz/ci/$*
	@tests/fuzz/run $* build/fuzz/ci/$* -seed=1 -runs=$(FUZZ_RUNS)
