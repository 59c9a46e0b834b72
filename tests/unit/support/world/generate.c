/* Random plans. */
#include "tests/unit/support/prng.h"
#include "tests/unit/support/world/plan.h"
#include "tests/unit/support/world/wiring.h"

/* The first random stream chooses among the sites A to E. Only a sidecar's site can be F. */
#define BUILTIN_SITES_MAX (SITES_MAX - 1)

#define PICK(prng, choices) ((choices)[prng_below(prng, ARRAY_LEN(choices))])

static unsigned random_site(struct prng *prng)
{
	static const struct {
		unsigned option, percent;
	} odds[] = {
	        {MULTIHOMED, 35},     {PAIR, 30},        {EQUAL_PRIORITIES, 25}, {SUBSCRIBE, 45},
	        {BULK, 25},           {PUSH_BY_UDP, 15}, {RELIABLE, 40},         {VIA_MIRROR, 12},
	        {NO_PROXY_REPLY, 30}, {REDIRECTED, 10},  {SHORT_TTL, 20},        {SMALL_CACHE, 15},
	        {IPV6_HOST, 35},      {TENANT, 40},      {CROWDED, 1},
	};
	unsigned options = 0;

	for (size_t i = 0; i < ARRAY_LEN(odds); i++)
		if (prng_percent(prng, odds[i].percent))
			options |= odds[i].option;
	if (options & BULK || !(options & SUBSCRIBE))
		options &= ~PUSH_BY_UDP;
	if (options & VIA_MIRROR)
		options &= ~REDIRECTED;
	if (options & CROWDED)
		options &= ~SMALL_CACHE;
	return options;
}

static void choose_network(struct plan *plan, struct prng *prng)
{
	plan->site_count = 3 + prng_below(prng, BUILTIN_SITES_MAX - 2);
	for (unsigned site = 0; site < plan->site_count; site++)
		plan->sites[site] = random_site(prng);
	if (prng_percent(prng, 50))
		plan->options |= TWO_SERVERS;
	if (prng_percent(prng, 15))
		plan->options |= IPV6_LOCATORS;
	if (prng_percent(prng, 40) && DAEMONS_HAVE_STATE_DIR)
		plan->options |= STATE_DIR;
	if (prng_percent(prng, 25) && plan->options & STATE_DIR) {
		plan->options |= NO_SITE_RLOCS;
		for (unsigned site = 0; site < plan->site_count; site++)
			plan->sites[site] &= ~(SUBSCRIBE | BULK | PUSH_BY_UDP | REDIRECTED);
	}
}

/* From numbers of its own, so that the rest of a seed's plan does not depend on it. */
static void choose_pubsub(struct plan *plan)
{
	struct prng prng = {~plan->seed};

	for (unsigned site = 0; site < plan->site_count; site++) {
		if (prng_percent(&prng, 30))
			plan->sites[site] |= PUBSUB;
		if (prng_percent(&prng, 12))
			plan->sites[site] |= PUBSUB_LISTED;
	}
}

/* From half of `most` to all of it, in whole milliseconds. */
static usec up_to(struct prng *prng, usec most)
{
	return most - prng_below(prng, (uint32_t)(most / MSEC / 2 + 1)) * MSEC;
}

static usec random_span(struct prng *prng, enum event_kind kind)
{
	static const usec spans[] = {100 * MSEC,  SECOND,      SECOND,      4 * SECOND,
	                             15 * SECOND, 15 * SECOND, 30 * SECOND, 80 * SECOND};

	if (kind == RELOAD)
		return 0;
	if (kind == LOSS)
		return up_to(prng, 15 * SECOND);
	if (kind != PAUSE && prng_percent(prng, 12))
		return FOR_GOOD;
	/* Now and then, longer than a registration lasts. */
	return up_to(prng, prng_percent(prng, 2) ? 6 * MINUTE : PICK(prng, spans));
}

static struct event random_event(const struct plan *plan, struct prng *prng, usec at)
{
	static const enum event_kind kinds[] = {
	        STOP,       STOP,     STOP,        CRASH,       CRASH,       CRASH,
	        RELOAD,     OUTAGE,   PARTITION,   PARTITION,   LOSS,        NO_CARRIER,
	        NO_CARRIER, LAN_DOWN, SILENT_LINK, HOST_MOVE,   PREFIX_MOVE, PREFIX_MOVE,
	        HOST_MOVE,  CHURN,    SCAN,        SILENT_LINK, PAUSE,       PAUSE};
	struct event event = {PICK(prng, kinds), at};

	event.span = random_span(prng, event.kind);
	do {
		event.node = prng_below(prng, prng_percent(prng, 45) ? A1 : F1);
		event.other = prng_below(prng, F1);
	} while (!plan_allows(plan, &event));
	if (event.kind == LOSS)
		event.other = 10 + 10 * prng_below(prng, 4);
	/* A daemon, or some flows, start late. */
	if ((event.kind == STOP && prng_percent(prng, 15)) ||
	    (event.kind == PAUSE && prng_percent(prng, 50))) {
		event.span += event.kind == PAUSE ? at : 0;
		event.at = 0;
	}
	return event;
}

/* The old site's first router learns of the move by a restart, and not by a reload. */
static struct event restart_around(const struct event *move, struct prng *prng)
{
	return (struct event){prng_percent(prng, 50) ? STOP : CRASH, move->at - 50 * MSEC,
	                      100 * MSEC + up_to(prng, SECOND), move->node};
}

static void add_sidecar(struct plan *plan, struct prng *prng, usec last_event)
{
	static const enum event_kind kinds[] = {STOP, CRASH, RELOAD};
	unsigned site = plan->site_count++, *options = &plan->sites[site];

	*options = SIDECAR | LOOKUPS;
	if (prng_percent(prng, 50))
		*options |= SERVE;
	if (prng_percent(prng, 35))
		*options |= IPV6_HOST;
	if (prng_percent(prng, 30) && !(plan->options & NO_SITE_RLOCS))
		*options |= SUBSCRIBE;
	if (prng_percent(prng, 25)) {
		enum event_kind kind = PICK(prng, kinds);

		plan->events[plan->event_count++] = (struct event){
		        kind, up_to(prng, last_event), kind == RELOAD ? 0 : up_to(prng, SECOND),
		        first_router(site)};
	}
}

/* At one of the site's routers, at any time up to a little after the last event. */
static void add_event(struct plan *plan, struct prng *prng, struct event event, unsigned site)
{
	event.at = 6 * SECOND + prng_below(prng, (uint32_t)(event.at / MSEC)) * MSEC;
	event.node = first_router(site) + (plan->sites[site] & PAIR ? prng_below(prng, 2) : 0);
	if (plan->event_count < EVENTS_MAX - 1)
		plan->events[plan->event_count++] = event;
}

/*
 * Checking a source evicts nothing that is in use, so it needs room in the cache. It also needs
 * mappings that list all of a site's routers, and without proxy replies ours each list only itself.
 */
static bool may_check_sources(const struct plan *plan, unsigned site)
{
	for (unsigned other = 0; other < plan->site_count; other++)
		if (plan->sites[other] & PAIR && plan->sites[other] & NO_PROXY_REPLY)
			return false;
	return !(plan->sites[site] & SMALL_CACHE);
}

/* From numbers of its own, so that it changes none of a seed's other events. */
static void choose_forwarding(struct plan *plan, usec last_event)
{
	struct prng prng = {plan->seed ^ 0x666f7277617264};

	for (unsigned site = 0; site < plan->site_count; site++) {
		unsigned *options = &plan->sites[site];

		if (prng_percent(&prng, 50))
			*options |= KERNEL;
		if (prng_percent(&prng, 90) && may_check_sources(plan, site))
			*options |= CHECK_SOURCE;
		if (prng_percent(&prng, 20))
			*options |= NATIVE;
		if (prng_percent(&prng, 10) && *options & KERNEL)
			add_event(plan, &prng,
			          (struct event){RESTART, last_event, up_to(&prng, 2 * SECOND)},
			          site);
		if (prng_percent(&prng, 10) && *options & CHECK_SOURCE)
			add_event(plan, &prng,
			          (struct event){FORGERY, last_event, up_to(&prng, 10 * SECOND)},
			          site);
	}
}

/* The same. It comes last, since it may add a site. */
static void choose_lookups(struct plan *plan, usec last_event)
{
	struct prng prng = {plan->seed ^ 0x6c6f6f6b2d757073};

	for (unsigned site = 0; site < plan->site_count; site++)
		if (prng_percent(&prng, 15))
			plan->sites[site] |= LOOKUPS;
	if (prng_percent(&prng, 25))
		add_sidecar(plan, &prng, last_event);
}

struct plan plan_random(uint64_t seed)
{
	static const usec gaps[] = {200 * MSEC, 3 * SECOND, 20 * SECOND, 20 * SECOND, 40 * SECOND};
	struct plan plan = {seed};
	struct prng prng = {seed};
	usec at = 6 * SECOND;

	choose_network(&plan, &prng);
	choose_pubsub(&plan);
	/* Some harm shows only when a registration or a lease runs out. */
	plan.tail = prng_percent(&prng, 10) ? 200 * SECOND : 15 * SECOND;
	for (unsigned left = 1 + prng_below(&prng, 6); left > 0; left--) {
		at += up_to(&prng, PICK(&prng, gaps));
		struct event event = random_event(&plan, &prng, at);

		if (event.kind == PREFIX_MOVE && prng_percent(&prng, 40))
			plan.events[plan.event_count++] = restart_around(&event, &prng);
		plan.events[plan.event_count++] = event;
	}
	choose_forwarding(&plan, at);
	choose_lookups(&plan, at);
	return plan;
}
