#include "tests/unit/support/world/search.h"
#include "tests/unit/support/world/world.h"

struct shrinker {
	struct plan best;
	enum violation_kind kind;
	bool progress;
};

static void try_plan(struct shrinker *shrinker, const struct plan *plan)
{
	if (plan_is_valid(plan) && world_run(plan, 0).kind == shrinker->kind) {
		shrinker->best = *plan;
		shrinker->progress = true;
	}
}

static void drop_events(struct shrinker *shrinker)
{
	for (unsigned i = shrinker->best.event_count; i-- > 0;) {
		struct plan plan = shrinker->best;

		memmove(&plan.events[i], &plan.events[i + 1],
		        (--plan.event_count - i) * sizeof(*plan.events));
		try_plan(shrinker, &plan);
	}
}

static void drop_last_site(struct shrinker *shrinker)
{
	struct plan plan = shrinker->best;

	plan.sites[--plan.site_count] = 0;
	try_plan(shrinker, &plan);
}

/* With SITES_MAX for the site, those of the network. */
static void drop_options(struct shrinker *shrinker, unsigned site)
{
	for (unsigned bit = 0; bit < SITE_OPTIONS; bit++) {
		struct plan plan = shrinker->best;
		unsigned *options = site < SITES_MAX ? &plan.sites[site] : &plan.options;

		if (*options & 1U << bit) {
			*options &= ~(1U << bit);
			try_plan(shrinker, &plan);
		}
	}
}

struct plan search_shrink(const struct plan *failing)
{
	struct shrinker shrinker = {*failing, world_run(failing, 0).kind, true};

	while (shrinker.kind && shrinker.progress) {
		shrinker.progress = false;
		drop_events(&shrinker);
		drop_last_site(&shrinker);
		for (unsigned site = 0; site <= SITES_MAX; site++)
			drop_options(&shrinker, site);
	}
	return shrinker.best;
}
