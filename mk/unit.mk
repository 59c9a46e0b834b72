# Each tests/unit/test_*.c is one cmocka program. It may use any part but a main().
UNIT_TESTS := $(patsubst tests/unit/%.c,build/unit/%,$(wildcard tests/unit/test_*.c))
UNIT_PARTS := tests/unit/support mapping-server itr-listener itr-listener/builtin resolver-module cli/tap

build/asan/parts.a: $(filter-out %/main.o %/resolver-module/unbound.o,$(call objects,asan,$(UNIT_PARTS)))

build/unit/%: build/asan/tests/unit/%.o build/asan/parts.a build/asan/shared.a
	@mkdir -p $(@D)
	@$(CC) $(SANITIZE) $(LINK) -o $@ $^ -lcmocka $(LIBS)

.PHONY: unit
unit: $(UNIT_TESTS)
	@failed=; for test in $^; do $$test || failed="$$failed $$test"; done; \
		[ -z "$$failed" ] || { echo "failed:$$failed" >&2; exit 1; }
