# The lab: real programs in network namespaces. `make lab LAB='-k reload'` passes pytest options.
LAB ?=
LAB_TOOLS := $(patsubst tests/lab/tools/%.c,build/lab/%,$(wildcard tests/lab/tools/*.c))

build/lab/%: build/obj/tests/lab/tools/%.o
	@mkdir -p $(@D)
	@$(CC) $(CFLAGS) $(LDFLAGS) $(LINK) -o $@ $^

.PHONY: lab lab-programs
lab-programs: all $(LAB_TOOLS) $(PROGRAMS:%=build/asan/bin/%)

lab: lab-programs
	@$(PYTHON) -m pytest tests/lab $(LAB)
