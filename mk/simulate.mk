# The simulation of the whole network, optimised and without sanitizers.
#   make simulate SEEDS=100000 [FIRST=1]     many seeds, on all cores
#   make simulate SEED=17 [VERBOSE=1]        one seed, shrunk, and its story
#   make simulate SCENARIO=NAME [VERBOSE=1]  one scripted scenario, or `all`
SEEDS ?= 1000
FIRST ?= 1
SIMULATION := tests/unit/network/test_network.c
# See tests/unit/support/world/wraps.c.
SIMULATION_WRAPS := -Wl,--wrap=map_seed,--wrap=log_line,--wrap=log_site_allows,--wrap=timer_init

# Without -flto, which would inline the calls that are to be wrapped. Zeroing the fixed hash
# tables at their full size would take most of the time.
SIMULATION_FLAGS := -O2 -g -DHASHED_SHRINK=16
build/sim/%.o: %.c
	@mkdir -p $(@D)
	@echo "CC $< (simulation)"
	@$(CC) $(COMPILE) $(SIMULATION_FLAGS) $(EXTRA) -c -o $@ $<

build/sim/parts.a: $(filter-out %/main.o,$(call objects,sim,tests/unit/support/world $(SERVER) \
	$(ITR) $(SHARED))) $(patsubst %.c,build/sim/%.o,$(wildcard tests/unit/support/s[ic]*.c))

SIMULATION_PARTS := $(SIMULATION:%.c=build/sim/%.o) build/sim/parts.a
build/sim/simulate: $(SIMULATION_PARTS)
	@$(CC) $(LINK) $(SIMULATION_WRAPS) -o $@ $^ -lcmocka $(LIBS)

%/test_network: LINK += $(SIMULATION_WRAPS)

# Its state files stay off the disk, and glibc keeps the memory that one seed frees for the next.
SIMULATION_ENV := TMPDIR=/dev/shm MALLOC_TRIM_THRESHOLD_=268435456 MALLOC_MMAP_THRESHOLD_=33554432

.PHONY: simulate
simulate: build/sim/simulate
	@$(SIMULATION_ENV) $< $(if $(SEED),seed $(SEED),$(if $(SCENARIO),scenario $(SCENARIO),seeds $(FIRST) $(SEEDS))) \
		$(if $(VERBOSE),-v)

-include $(wildcard $(foreach depth,*/* */*/* */*/*/* */*/*/*/*,build/sim/$(depth).d))
