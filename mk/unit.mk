# Each tests/unit/*/test_*.c is one cmocka program. It may use any part but a main().
UNIT_SOURCES := $(wildcard tests/unit/*/test_*.c)
unit_program = $(patsubst %.c,build/unit/%,$(notdir $(1)))
UNIT_TESTS := $(call unit_program,$(UNIT_SOURCES))

build/asan/parts.a: $(call parts,asan)

$(foreach source,$(UNIT_SOURCES),$(eval $(call unit_program,$(source)): build/asan/$(source:.c=.o)))
$(UNIT_TESTS): build/asan/parts.a build/asan/shared.a
	@mkdir -p $(@D)
	@$(CC) $(SANITIZE) $(LINK) -o $@ $(filter %.o,$^) $(filter %.a,$^) -lcmocka $(LIBS)

.PHONY: unit
unit: $(UNIT_TESTS)
	@failed=; for test in $^; do $$test || failed="$$failed $$test"; done; \
		[ -z "$$failed" ] || { echo "failed:$$failed" >&2; exit 1; }
