#include "itr-listener/sidecar/routers.h"

#include <stdlib.h>

#include "base/log.h"
#include "itr-listener/sidecar/heartbeat.h"
#include "router/control/direct.h"

#define MISSES_TO_SICK 3
/* A router that drops some probes looks as if it restarted, again and again. */
#define RESTARTS_AT_ONCE 8
#define RESTARTS_THEN_EVERY (10 * SECOND)
#define LOCATORS_KEPT 4

struct router {
	struct routers *routers;
	struct addr addr; /* AFI_NONE in a free slot */
	bool here;        /* it runs on this host */
	bool primed;      /* else it only asks us */
	bool by_route;    /* it is the only next hop, so its primes follow the host's routes */

	struct addr locators[LOCATORS_KEPT]; /* from which it asks */
	size_t locator_count; /* until it answers a probe, the one that there may be is a guess */

	struct heartbeat beat;
	usec since;
	unsigned misses; /* primes in a row after which it did not ask */
	bool restart_due;
	struct bucket restarts;
	const char *trouble; /* as last logged */
};

struct routers {
	const struct itr_env *env;
	struct client *client;
	void (*needs)(void *ctx, router_set set, bool restarted);
	void *ctx;
	struct router at[ROUTERS_MAX];
	size_t next_asker;
	struct addr sample; /* a remote host, whose route shows the routers */
	unsigned link;      /* see struct next_hops */
	struct timer ticker;
	struct recent told;
};

#define EACH_ROUTER(type, router, routers)                                                 \
	for (type *router = (routers)->at; router < (routers)->at + ROUTERS_MAX; router++) \
		if (router->addr.afi)

static router_set bit_of(const struct router *router)
{
	return (router_set)(1U << (router - router->routers->at));
}

static bool serves(const struct routers *routers)
{
	return routers->env->conf->serve.count > 0;
}

static bool has_stopped(const struct router *router)
{
	return router->beat.answers && heartbeat_is_silent(&router->beat);
}

static bool is_well(const struct router *router)
{
	return router->misses < MISSES_TO_SICK && !has_stopped(router);
}

static bool has_locator(const struct router *router, const struct addr *addr)
{
	return addr_equal(&router->addr, addr) ||
	       addrs_include(router->locators, router->locator_count, addr);
}

/* With `primed`, only among those that get primes. */
static router_set find(const struct routers *routers, const struct addr *addr, bool primed)
{
	router_set set = 0;

	EACH_ROUTER (const struct router, router, routers)
		if (has_locator(router, addr) && (router->primed || !primed))
			set |= bit_of(router);
	return set;
}

static void vacate(struct router *router)
{
	if (router->primed)
		heartbeat_stop(&router->beat);
	*router = (struct router){router->routers};
}

/* Once a day for each. Each router may have a sidecar of its own, so this need not be a fault. */
static void mention_unprimed(struct routers *routers, const struct addr *locator)
{
	if (routers->env->conf->site.router == ROUTER_PRIME && !find(routers, locator, true) &&
	    recent_take(&routers->told, hash_addr(map_seed(), locator), env_now(routers->env),
	                24 * 60 * MINUTE))
		log_limited(LEVEL_WARNING,
		            "the router with the locator %s gets no primes from here, and loses "
		            "first packets unless it has a sidecar of its own: list its LAN "
		            "address in prime.routers",
		            ADDR_TEXT(locator));
}

/* ---- What replies to probes tell ---- */

/* The reply's source, and the locators that the router calls its own. */
static void identify(struct router *router, struct records records, const struct addr *from)
{
	struct routers *routers = router->routers;
	struct record record;

	/* A gateway address has moved to the standby, or our guess was wrong. */
	router->restart_due |= router->locator_count &&
	                       !addrs_include(router->locators, router->locator_count, from);
	router->locators[0] = *from;
	router->locator_count = 1;
	if (!records_next(&records, &record))
		record.locator_count = 0;
	for (const struct locator *at = record.locators;
	     at < record.locators + record.locator_count; at++)
		if (at->flags & LOCATOR_LOCAL && router->locator_count < LOCATORS_KEPT &&
		    !has_locator(router, &at->addr))
			router->locators[router->locator_count++] = at->addr;
	EACH_ROUTER (struct router, other, routers) {
		if (!other->primed && has_locator(router, &other->addr)) {
			vacate(other);
		} else if (!other->beat.answers && other->locator_count &&
		           has_locator(router, other->locators)) {
			other->locator_count = 0;
			other->restart_due = router->restart_due = true;
		}
	}
	/* By then the others have had time to say which locators are theirs. */
	if (env_now(routers->env) - router->since > HEARTBEAT_SILENT)
		for (size_t i = 0; i < record.locator_count; i++)
			if (!(record.locators[i].flags & LOCATOR_LOCAL))
				mention_unprimed(routers, &record.locators[i].addr);
}

/* A router that starts after us is primed again too, but that is no news. */
static void report_restart(struct router *router, bool news)
{
	struct routers *routers = router->routers;

	router->restart_due |= router->beat.gap;
	router->beat.gap = false;
	if (!router->restart_due || !bucket_take_every(&router->restarts, env_now(routers->env), 1,
	                                               RESTARTS_THEN_EVERY, RESTARTS_AT_ONCE))
		return;
	router->restart_due = false;
	routers->env->counters->router_restarts += news;
	if (news)
		log_limited(LEVEL_INFO, "router %s seems to have restarted; priming it again",
		            ADDR_TEXT(&router->addr));
	routers->needs(routers->ctx, bit_of(router), true);
}

static void on_replied(void *ctx, const struct heartbeat_reply *reply)
{
	struct router *router = ctx;
	struct routers *routers = router->routers;

	identify(router, reply->records, reply->from);
	if (reply->after_silence && serves(routers))
		routers->needs(routers->ctx, bit_of(router), false);
	report_restart(router, !reply->first);
}

/* ---- Who the routers are ---- */

/* On this host, its LAN address may be one on which we listen ourselves, so its locator serves. */
static struct addr control_address(const struct router *router)
{
	struct addr locator =
	        router->here ? direct_own_locator(router->routers->env->router) : (struct addr){0};

	return locator.afi ? locator : router->addr;
}

static void occupy(struct router *router, const struct addr *addr, bool primed)
{
	struct routers *routers = router->routers;

	vacate(router);
	router->addr = *addr;
	router->primed = primed;
	router->here = routers->env->net->link(routers->env->net, addr) != LINK_ABSENT;
	router->since = env_now(routers->env);
	router->beat =
	        (struct heartbeat){routers->env, control_address(router), on_replied, router};
	if (primed)
		heartbeat_start(&router->beat, client_exchanges(routers->client));
}

/* The first PRIME_ROUTERS_MAX slots get these. A router that stays keeps its slot. */
static void set_routers(struct routers *routers, const struct addr *addrs, size_t count,
                        bool by_route)
{
	bool primed = routers->env->conf->site.router == ROUTER_PRIME;
	router_set added = 0;

	for (struct router *router = routers->at; router < routers->at + PRIME_ROUTERS_MAX;
	     router++)
		if (!addrs_include(addrs, count, &router->addr))
			vacate(router);
	for (const struct addr *addr = addrs; addr < addrs + count; addr++) {
		struct router *slot = NULL;

		for (struct router *router = routers->at + PRIME_ROUTERS_MAX;
		     router-- > routers->at;)
			if (addr_equal(&router->addr, addr) ||
			    (!router->addr.afi && !(slot && slot->addr.afi)))
				slot = router;
		if (!slot->addr.afi) {
			occupy(slot, addr, primed);
			added |= bit_of(slot);
		}
		slot->by_route = by_route && count == 1;
	}
	if (added && primed)
		routers->needs(routers->ctx, added, true);
}

static void follow_routes(struct routers *routers)
{
	const struct itr_env *env = routers->env;
	bool by_route = !env->conf->prime.routers.count && routers->sample.afi;
	struct next_hops hops = {0};

	if (env->ports->find_routers)
		env->ports->find_routers(env->ctx, routers->sample.afi ? &routers->sample : NULL,
		                         &hops);
	if (by_route && !hops.count) {
		struct addr here = direct_own_locator(env->router);

		set_routers(routers, &here, here.afi != AFI_NONE, true);
	} else if (by_route) {
		set_routers(routers, hops.at, hops.count, true);
	}
	if (hops.count || !hops.link)
		return;
	EACH_ROUTER (struct router, router, routers)
		if (routers->link && hops.link != routers->link && router->primed && router->here)
			router->restart_due = true;
	routers->link = hops.link;
}

void routers_find(struct routers *routers, const struct addr *host)
{
	const struct router_conf *site = &routers->env->conf->site;
	unsigned best = site->rlocs.count ? site->rlocs.at[0].addr.afi : routers->sample.afi;

	/* A router answers probes only in its locators' family, which is most likely ours. */
	if (routers->sample.afi && (routers->sample.afi == best || host->afi != best))
		return;
	routers->sample = *host;
	follow_routes(routers);
}

router_set routers_primed(const struct routers *routers)
{
	router_set set = 0;

	EACH_ROUTER (const struct router, router, routers)
		set |= router->primed ? bit_of(router) : 0;
	return set;
}

router_set routers_well(const struct routers *routers)
{
	router_set set = 0;

	EACH_ROUTER (const struct router, router, routers)
		set |= router->primed && is_well(router) ? bit_of(router) : 0;
	return set;
}

/*
 * A router that answers no probe is taken to be whoever asks just after it was primed or, if it is
 * the only one, whoever asks from a locator.
 */
static router_set guess(struct routers *routers, const struct addr *asker, router_set awaited)
{
	bool from_locator = !site_holds(&routers->env->conf->site, asker);

	EACH_ROUTER (struct router, router, routers) {
		bool only = from_locator && bit_of(router) == routers_primed(routers);
		bool unclaimed =
		        awaited & bit_of(router) && (!router->locator_count || router->misses);

		if (!router->primed || router->beat.answers || !(only || unclaimed))
			continue;
		router->locators[0] = *asker;
		router->locator_count = 1;
		return bit_of(router);
	}
	return 0;
}

router_set routers_asking(struct routers *routers, const struct addr *asker, router_set awaited)
{
	router_set set = find(routers, asker, true), recovered = 0;

	if (!set && !(set = guess(routers, asker, awaited)) &&
	    !(set = find(routers, asker, false))) {
		struct router *slot =
		        &routers->at[PRIME_ROUTERS_MAX + routers->next_asker++ % PRIME_ROUTERS_MAX];

		occupy(slot, asker, false);
		set = bit_of(slot);
	}
	EACH_ROUTER_IN (i, set) {
		recovered |= routers->at[i].misses >= MISSES_TO_SICK ? 1U << i : 0;
		routers->at[i].misses = 0;
	}
	if (recovered)
		routers->needs(routers->ctx, recovered, false);
	return set;
}

void routers_did_not_ask(struct routers *routers, router_set set)
{
	EACH_ROUTER_IN (i, set)
		routers->at[i].misses = MIN(routers->at[i].misses + 1, MISSES_TO_SICK);
}

/* Where a router's locator is only a guess, it may be any of those that answer no probe. */
static router_set with_lookalikes(const struct routers *routers, router_set set)
{
	router_set guessed = 0;

	EACH_ROUTER (const struct router, router, routers)
		guessed |= router->primed && !router->beat.answers ? bit_of(router) : 0;
	return set & guessed ? set | guessed : set;
}

void routers_restarted(struct routers *routers, router_set set)
{
	EACH_ROUTER_IN (i, set & routers_primed(routers)) {
		routers->at[i].restart_due = true;
		report_restart(&routers->at[i], true);
	}
}

/* ---- What is sent to them ---- */

router_set routers_prime(struct routers *routers, router_set set, const struct addr *host)
{
	const struct itr_env *env = routers->env;
	router_set sent = 0;

	EACH_ROUTER_IN (i, with_lookalikes(routers, set) & routers_primed(routers)) {
		const struct router *router = &routers->at[i];

		if (!env->ports->send_prime(env->ctx, host,
		                            router->by_route ? NULL : &router->addr)) {
			env->counters->primes_dropped++;
			continue;
		}
		sent |= bit_of(router);
		env->counters->primes_sent++;
		ENV_EVENT(env, "primed", "{ss ss}", "address", ADDR_TEXT(host), "router",
		          ADDR_TEXT(&router->addr));
	}
	return sent & set;
}

void routers_solicit(struct routers *routers, router_set set, const struct prefix *host)
{
	struct prefix family = {host->iid, {.afi = host->addr.afi}, 0};
	const struct site_mapping *own = site_overlapping(&routers->env->conf->site, &family);
	struct prefix own_eid = own ? tree_prefix(&own->node) : *host;

	set = with_lookalikes(routers, set);
	EACH_ROUTER (const struct router, router, routers)
		if (set & bit_of(router))
			direct_solicit(routers->env->router, &router->beat.to, host, &own_eid);
}

/* ---- Their state, for the operator ---- */

/* NULL if it works. With `serve`, its requests show that even if it answers no probe. */
static const char *trouble_of(const struct router *router)
{
	if (has_stopped(router))
		return "has stopped answering probes; answers do not wait for it";
	if (router->misses >= MISSES_TO_SICK)
		return "was primed and has not asked; answers do not wait for it. Is it running, "
		       "with a `serve` address as its Map-Resolver?";
	if (heartbeat_is_silent(&router->beat) && !serves(router->routers))
		return "answers no probe for our eids. If it runs, we cannot see it restart, and "
		       "it then loses first packets for up to 30 s; `serve` would mend that";
	return NULL;
}

static void on_tick(void *ctx)
{
	struct routers *routers = ctx;

	follow_routes(routers);
	EACH_ROUTER (struct router, router, routers) {
		const char *trouble = router->primed ? trouble_of(router) : NULL;

		if (trouble && !router->trouble)
			log_line(LEVEL_WARNING, "router %s %s", ADDR_TEXT(&router->addr), trouble);
		else if (!trouble && router->trouble)
			log_line(LEVEL_INFO, "router %s works again", ADDR_TEXT(&router->addr));
		router->trouble = trouble;
		router->beat.to = control_address(router);
		report_restart(router, true);
		if (!router->primed && env_now(routers->env) - router->since > HEARTBEAT_SILENT &&
		    !site_holds(&routers->env->conf->site, &router->addr) && routers->sample.afi)
			mention_unprimed(routers, &router->addr);
	}
	timer_start(&routers->ticker, SECOND);
}

void routers_stats(const struct routers *routers, struct stats *stats)
{
	EACH_ROUTER (const struct router, router, routers)
		if (router->primed)
			stats_gauge(stats, "router_up",
			            "Whether a router that the sidecar primes works", "router",
			            ADDR_TEXT(&router->addr), !trouble_of(router));
}

void routers_configure(struct routers *routers)
{
	const struct itr_conf *conf = routers->env->conf;

	if (conf->site.router != ROUTER_PRIME && !serves(routers))
		return;
	if (conf->prime.routers.count || !routers->sample.afi)
		set_routers(routers, conf->prime.routers.at, conf->prime.routers.count, false);
	follow_routes(routers);
	timer_hasten(&routers->ticker, SECOND);
}

struct routers *routers_new(const struct itr_env *env, struct client *client,
                            void (*needs)(void *ctx, router_set set, bool restarted), void *ctx)
{
	struct routers *routers = NEW(struct routers);

	*routers = (struct routers){env, client, needs, ctx};
	for (size_t i = 0; i < ROUTERS_MAX; i++)
		routers->at[i].routers = routers;
	timer_init(&routers->ticker, env->net->clock, on_tick, routers);
	return routers;
}

void routers_free(struct routers *routers)
{
	EACH_ROUTER (struct router, router, routers)
		vacate(router);
	timer_stop(&routers->ticker);
	free(routers);
}
