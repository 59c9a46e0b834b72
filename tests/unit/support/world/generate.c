/* Random plans. */
#include "tests/unit/support/prng.h"
#include "tests/unit/support/world/plan.h"
#include "tests/unit/support/world/wiring.h"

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
	plan->site_count = 3 + prng_below(prng, SITES_MAX - 2);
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
		event.node = prng_below(prng, prng_percent(prng, 45) ? A1 : NODES);
		event.other = prng_below(prng, NODES);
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
	return plan;
}
