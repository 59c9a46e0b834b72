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

# Sites drawn from seeds, with the optimised programs. See tests/lab/site_story.py.
#   make sites SEEDS=200 [FIRST=1]    many seeds, LAB_JOBS at once, and counts of what was lost
#   make sites SEED=17                one seed, with every log
sites: SEEDS = 30
.PHONY: sites
sites: all $(LAB_TOOLS)
	@$(PYTHON) tests/lab/site_story.py --jobs $(LAB_JOBS) \
		$(if $(SEED),--logs $(SEED),$$(seq $(FIRST) $$(($(FIRST) + $(SEEDS) - 1))))
