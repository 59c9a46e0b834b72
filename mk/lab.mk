# The lab: real programs in network namespaces. `make lab LAB='-k reload'` passes pytest options.
LAB ?=
# Lab tests mostly wait, so `make test` runs several files at once.
LAB_JOBS ?= 4
test: LAB += -n $(LAB_JOBS) --dist loadfile
LAB_TOOLS := $(patsubst tests/lab/tools/%.c,build/lab/%,$(wildcard tests/lab/tools/*.c))

build/lab/%: build/obj/tests/lab/tools/%.o
	@mkdir -p $(@D)
	@$(CC) $(CFLAGS) $(LDFLAGS) $(LINK) -o $@ $^

.PHONY: deps lab lab-programs test test-setup
deps:
	@scripts/deps build demo test lint

lab-programs: all $(LAB_TOOLS) $(PROGRAMS:%=build/asan/bin/%)

lab: lab-programs
	@$(PYTHON) -m pytest tests/lab $(LAB)

# The steps run in turn, those that other files add last. Only the build runs in parallel.
ifneq ($(filter test,$(MAKECMDGOALS)),)
.NOTPARALLEL:
endif
test: test-setup unit lab
	@echo "All tests passed."

test-setup:
	@scripts/deps build demo test
	@$(MAKE) -j$(JOBS) lab-programs $(UNIT_TESTS)
