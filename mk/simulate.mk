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
build/sim/%.o: %.c
	@mkdir -p $(@D)
	@echo "CC $< (simulation)"
	@$(CC) $(COMPILE) -O2 -g -DHASHED_SHRINK=16 $(EXTRA) -c -o $@ $<

build/sim/parts.a: $(filter-out %/main.o,$(call objects,sim,tests/unit/support/world $(SERVER) \
	$(ITR) $(SHARED))) $(patsubst %.c,build/sim/%.o,$(wildcard tests/unit/support/s[ic]*.c))

build/sim/simulate: $(SIMULATION:%.c=build/sim/%.o) build/sim/parts.a
	@$(CC) $(LINK) $(SIMULATION_WRAPS) -o $@ $^ -lcmocka $(LIBS)

%/test_network: LINK += $(SIMULATION_WRAPS)

.PHONY: simulate
simulate: build/sim/simulate
	@$< $(if $(SEED),seed $(SEED),$(if $(SCENARIO),scenario $(SCENARIO),seeds $(FIRST) $(SEEDS))) \
		$(if $(VERBOSE),-v)

-include $(wildcard $(foreach depth,*/* */*/* */*/*/* */*/*/*/*,build/sim/$(depth).d))
