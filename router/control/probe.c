#include "router/control/probe.h"

#include <stdlib.h>

#include "base/log.h"
#include "router/control/direct.h"
#include "router/control/refusals.h"

#define MISSES_TO_DOWN 3
#define WATCH_SPAN (15 * SECOND) /* probing ends this long after its mappings were last used */
#define RENEW_WATCH_EVERY_S 4
#define HEARSAY_EVERY MINUTE
#define SINGLE_PROBE_WAIT (3 * SECOND)
/* Probes a second that may come early: to a new locator, or to one that is down. */
#define EARLY_PROBES_RATE 1000

/* A locator that gets regular probes. The exchange's tries include the probe that is under way. */
struct probed {
	struct tree_node node;
	struct exchange exchange;
	struct probes *probes;
	struct prefix eid;   /* of one mapping that has it */
	struct prefix asked; /* by the probes with the present nonce */
	usec wanted_until;
	usec hearsay_after; /* when another locator may next declare it down */
	bool down, answered, takes_gpe;
	bool newcomer; /* it is untried, and a mapping lists it beside one that has answered */
	bool urgent;   /* a probe has left for a reason, so one miss is enough to avoid it */
};

struct single_probe {
	struct link link;
	struct exchange exchange;
	struct probes *probes;
	struct addr locator;
	struct prefix eid;
};

struct probes {
	const struct router_env *env;
	struct client *client;
	struct uplinks *uplinks;
	void (*changed)(void *ctx, const struct prefix *eid);
	void *ctx;
	struct tree locators;
	size_t late_count, down_count; /* the first includes the second */
	struct link singles;
	struct refusals refusals;
	struct bucket early_rate, single_rate;
	struct recent premaps, asked;
};

static struct probed *probed_find(const struct probes *probes, const struct addr *locator)
{
	struct prefix host = prefix_host(0, locator);

	return tree_find(&probes->locators, &host);
}

static bool is_late(const struct probed *probed)
{
	return probed->exchange.tries > 1 || probed->newcomer;
}

static void set_tries(struct probed *probed, unsigned tries)
{
	struct probes *probes = probed->probes;
	bool was_late = is_late(probed);

	probed->exchange.tries = tries;
	probed->newcomer &= tries > 0;
	probes->late_count += (size_t)is_late(probed) - was_late;
	if (was_late != is_late(probed))
		probes->changed(probes->ctx, NULL);
}

static void set_down(struct probed *probed, bool down)
{
	struct prefix host = tree_prefix(&probed->node);
	const char *state = down ? "down" : "up";

	if (probed->down == down)
		return;
	probed->down = down;
	probed->probes->changed(probed->probes->ctx, NULL);
	probed->probes->down_count += down ? 1 : (size_t)-1;
	log_limited(LEVEL_INFO, "locator %s is %s", ADDR_TEXT(&host.addr), state);
	ENV_EVENT(probed->probes->env, "locator", "{ss ss}", "address", ADDR_TEXT(&host.addr),
	          "state", state);
}

static void probed_free(struct probed *probed)
{
	probed->probes->down_count -= probed->down;
	set_tries(probed, 0);
	exchange_close(&probed->exchange);
	tree_remove(&probed->probes->locators, &probed->node);
	free(probed);
}

static usec regular_interval(const struct probes *probes)
{
	return net_jitter(probes->env->net, probes->env->site->probe_ms * MSEC);
}

static usec retry_interval(const struct probes *probes)
{
	return MIN(probes->env->site->probe_ms * MSEC, SECOND);
}

static bool may_come_early(struct probes *probes)
{
	return bucket_take(&probes->early_rate, env_now(probes->env), EARLY_PROBES_RATE);
}

static bool transmit(const struct probes *probes, const struct exchange *exchange,
                     const struct addr *locator, const struct prefix *eid,
                     const struct record *ours)
{
	struct map_request request = {
	        .probe = true, .nonce = exchange_nonce(exchange), .has_mapping = ours != NULL};

	if (ours)
		request.mapping = *ours;
	if (!direct_send(probes->env, locator, &request, eid))
		return false;
	probes->env->counters->probes_sent++;
	ENV_EVENT(probes->env, "probe", "{ss ss sb}", "locator", ADDR_TEXT(locator), "eid",
	          PREFIX_TEXT(eid), "return_path", ours != NULL);
	return true;
}

/*
 * An ETR knows best that one of its own locators has failed, and clears that locator's R bit. But
 * any site can name any locator, so we probe that one at once, and ignore such news for a while.
 */
static void heed_r_bits(struct probes *probes, const struct addr *from, const struct prefix *eid,
                        struct records records)
{
	const struct cache_entry *entry = cache_lookup(client_cache(probes->client), eid);
	usec now = env_now(probes->env);
	struct record record;

	if (!entry || !locset_has(entry->locators, from) || !records_next(&records, &record))
		return;
	for (const struct locator *at = record.locators;
	     at < record.locators + record.locator_count; at++) {
		struct probed *probed = probed_find(probes, &at->addr);

		if (!probed || (at->flags & (LOCATOR_LOCAL | LOCATOR_REACHABLE)) != LOCATOR_LOCAL ||
		    addr_equal(&at->addr, from) || !locset_has(entry->locators, &at->addr) ||
		    probed->down || now < probed->hearsay_after)
			continue;
		probed->hearsay_after = now + HEARSAY_EVERY;
		set_tries(probed, MAX(probed->exchange.tries, MISSES_TO_DOWN));
		set_down(probed, true);
		timer_hasten(&probed->exchange.timer, 0);
	}
}

/* A re-encapsulating router answers every probe with a record of TTL 0, which refuses nothing. */
static bool is_refusal(struct records records, const struct prefix *eid)
{
	struct record record;

	while (records_next(&records, &record))
		if (record_is_withdrawal(&record) ||
		    (record_kind(&record) == RECORD_MAPPING && prefix_overlaps(&record.eid, eid)))
			return false;
	return true;
}

/* The reply to a probe for that EID. It installs nothing in the cache. */
static void take_reply(struct probed *probed, const struct prefix *eid,
                       const struct map_reply *reply)
{
	struct probes *probes = probed->probes;
	struct addr locator = tree_prefix(&probed->node).addr;

	probes->env->counters->probes_answered++;
	if (probed->exchange.tries)
		exchange_wait(&probed->exchange, regular_interval(probes));
	probed->answered = true;
	probed->urgent = false;
	set_tries(probed, 0);
	set_down(probed, false);
	if (refusals_note(&probes->refusals, &locator, eid, is_refusal(reply->records, eid),
	                  env_now(probes->env)))
		probes->changed(probes->ctx, eid);
	if (probed->takes_gpe != reply->takes_gpe) {
		probed->takes_gpe = reply->takes_gpe;
		probes->changed(probes->ctx, NULL);
	}
	heed_r_bits(probes, &locator, eid, reply->records);
}

static bool on_regular_answered(void *ctx, const struct map_reply *reply,
                                UNUSED const struct addr *from)
{
	struct probed *probed = ctx;

	if (!reply || !reply->probe)
		return false;
	take_reply(probed, &probed->asked, reply);
	return true;
}

static void on_regular_due(void *ctx)
{
	struct probed *probed = ctx;
	struct probes *probes = probed->probes;
	struct addr locator = tree_prefix(&probed->node).addr;
	unsigned missed = probed->exchange.tries;

	/* Only our own router can act on the outcome. */
	if (env_now(probes->env) > probed->wanted_until ||
	    probes->env->site->router != ROUTER_BUILTIN) {
		probed_free(probed);
		return;
	}
	if (missed >= MISSES_TO_DOWN)
		set_down(probed, true);
	if (missed) {
		uplinks_test(probes->uplinks, &(struct endpoint){locator}, &probed->asked);
	} else {
		exchange_renew(&probed->exchange);
		probed->asked = probed->eid;
	}
	set_tries(probed, missed + 1);
	transmit(probes, &probed->exchange, &locator, &probed->asked, NULL);
	exchange_wait(&probed->exchange, !probed->down || may_come_early(probes)
	                                         ? retry_interval(probes)
	                                         : regular_interval(probes));
}

static struct probed *watch(struct probes *probes, const struct addr *locator,
                            const struct prefix *eid)
{
	static const struct exchange_kind kind = {on_regular_due, on_regular_answered,
	                                          .marked = true};
	struct probed *probed = probed_find(probes, locator);

	if (!probed) {
		struct prefix host = prefix_host(0, locator);

		if (probes->locators.count >= PROBED_LOCATORS_MAX ||
		    probes->env->net->local(probes->env->net, locator).addr.afi == AFI_NONE)
			return NULL;
		probed = NEW(struct probed);
		probed->probes = probes;
		probed->asked = *eid;
		tree_insert(&probes->locators, &probed->node, &host);
		exchange_open(client_exchanges(probes->client), &probed->exchange, &kind, probed);
		exchange_wait(&probed->exchange,
		              may_come_early(probes) ? 0 : regular_interval(probes));
	}
	probed->eid = *eid;
	probed->wanted_until = env_now(probes->env) + WATCH_SPAN;
	return probed;
}

static bool some_answer(const struct probes *probes, const struct locset *set)
{
	for (size_t i = 0; i < set->count; i++) {
		const struct probed *probed = probed_find(probes, &set->at[i].addr);

		if (probed && probed->answered && !is_late(probed))
			return true;
	}
	return false;
}

/*
 * A server lists a router that has failed silently until its registration runs out. So flows stay
 * with the locators that answer until a new one has answered too.
 */
void probes_watch(struct probes *probes, const struct cache_entry *entry)
{
	const struct locset *set = entry->locators;
	struct prefix eid = tree_prefix(&entry->node);

	for (size_t i = 0; set && i < set->count; i++) {
		struct probed *probed = set->at[i].priority != LOCATOR_UNUSABLE
		                                ? watch(probes, &set->at[i].addr, &eid)
		                                : NULL;

		if (probed && !probed->answered && !is_late(probed) && some_answer(probes, set)) {
			probed->newcomer = true;
			probes->late_count++;
			probes->changed(probes->ctx, &eid);
		}
	}
}

void probes_in_use(struct probes *probes, const struct cache_entry *entry)
{
	uint32_t now = clock_seconds(probes->env->net->clock);

	refusals_expire(&probes->refusals, now * SECOND);
	/* The hash spreads the entries over the seconds. */
	if (entry->locators && probes->env->site->router == ROUTER_BUILTIN &&
	    (now + entry->locators->node.hash) % RENEW_WATCH_EVERY_S == 0)
		probes_watch(probes, entry);
}

static void single_free(void *ctx)
{
	struct single_probe *single = ctx;

	exchange_close(&single->exchange);
	list_remove(&single->link);
	free(single);
}

static bool on_single_answered(void *ctx, const struct map_reply *reply,
                               UNUSED const struct addr *from)
{
	struct single_probe *single = ctx;
	struct probed *probed = probed_find(single->probes, &single->locator);

	if (!reply || !reply->probe)
		return false;
	if (probed)
		take_reply(probed, &single->eid, reply);
	single_free(single);
	return true;
}

static bool send_single(struct probes *probes, const struct addr *locator, const struct prefix *eid,
                        const struct record *ours)
{
	static const struct exchange_kind kind = {single_free, on_single_answered, .marked = true};
	struct single_probe *single = NEW(struct single_probe);

	*single = (struct single_probe){.probes = probes, *locator, *eid};
	list_append(&probes->singles, &single->link);
	exchange_open(client_exchanges(probes->client), &single->exchange, &kind, single);
	exchange_wait(&single->exchange, SINGLE_PROBE_WAIT);
	return transmit(probes, &single->exchange, locator, eid, ours);
}

/* A single probe has just left. If it goes unanswered, that counts as a regular one's miss. */
static void expect_answer(struct probed *probed)
{
	if (probed->exchange.tries)
		return;
	set_tries(probed, 1);
	exchange_wait(&probed->exchange, retry_interval(probed->probes));
}

bool probes_send_with(struct probes *probes, const struct addr *locator, const struct prefix *eid,
                      const struct record *ours)
{
	struct probed *probed = watch(probes, locator, eid);

	if (probed && !probed->answered)
		expect_answer(probed);
	return probed && send_single(probes, locator, eid, ours);
}

/* At most once a second for one locator and prefix. True if a probe left. */
static bool ask(struct probes *probes, const struct addr *locator, const struct prefix *eid)
{
	usec now = env_now(probes->env);

	return recent_take(&probes->asked, hash_addr(hash_prefix(map_seed(), eid), locator), now,
	                   SECOND) &&
	       bucket_take(&probes->single_rate, now, SINGLE_PROBES_RATE) &&
	       send_single(probes, locator, eid, NULL);
}

static void ask_urgently(struct probed *probed, const struct prefix *eid)
{
	struct addr locator = tree_prefix(&probed->node).addr;

	if (!ask(probed->probes, &locator, eid))
		return;
	probed->urgent = true;
	expect_answer(probed);
}

void probes_ask_sender(struct probes *probes, const struct addr *locator)
{
	struct probed *probed = probed_find(probes, locator);

	if (probed)
		ask_urgently(probed, &probed->eid);
}

void probes_ask_about(struct probes *probes, const struct cache_entry *entry,
                      const struct prefix *host)
{
	struct prefix eid = tree_prefix(&entry->node);

	for (size_t i = 0; entry->used && entry->locators && i < entry->locators->count; i++) {
		const struct addr *locator = &entry->locators->at[i].addr;
		struct probed *probed = probed_find(probes, locator);

		if (!probed)
			continue;
		ask_urgently(probed, &eid);
		if (!addr_equal(&host->addr, &eid.addr))
			ask(probes, locator, host);
	}
}

/* Which of the entry's prefix and the host that locator has refused, or NULL. */
static const struct prefix *refused(const struct probes *probes, const struct addr *locator,
                                    const struct prefix *eid, const struct prefix *host)
{
	usec now = env_now(probes->env);

	if (refusals_has(&probes->refusals, locator, eid, now))
		return eid;
	return refusals_has(&probes->refusals, locator, host, now) ? host : NULL;
}

void probes_ask_refusers(struct probes *probes, const struct cache_entry *entry,
                         const struct prefix *host)
{
	const struct locset *set = entry->locators;
	struct prefix eid = tree_prefix(&entry->node);

	for (size_t i = 0; i < set->count; i++) {
		const struct prefix *refusal = refused(probes, &set->at[i].addr, &eid, host);

		if (refusal)
			ask(probes, &set->at[i].addr, refusal);
	}
}

void probes_hasten(struct probes *probes)
{
	struct tree_walk walk;

	TREE_EACH (struct probed, probed, &probes->locators, NULL, walk) {
		if (probed->exchange.tries == 1 || !may_come_early(probes))
			continue;
		probed->urgent = true;
		exchange_wait(&probed->exchange, 0);
	}
}

enum health probes_health(const struct probes *probes, const struct addr *locator,
                          const struct cache_entry *entry, const struct prefix *host)
{
	if (entry && probes->refusals.prefixes.count) {
		struct prefix eid = tree_prefix(&entry->node);

		if (refused(probes, locator, &eid, host))
			return HEALTH_REFUSES;
	}
	const struct probed *probed = probes->late_count ? probed_find(probes, locator) : NULL;

	if (!probed || !is_late(probed))
		return HEALTH_GOOD;
	if (probed->down)
		return probed->exchange.tries > 2 * MISSES_TO_DOWN ? HEALTH_LONG_DOWN : HEALTH_DOWN;
	return !probed->answered || probed->urgent ? HEALTH_SUSPECT : HEALTH_LATE;
}

struct prefix probes_uniform(const struct probes *probes, const struct prefix *host)
{
	return tree_uniform(&probes->refusals.prefixes, host);
}

bool probes_takes_gpe(const struct probes *probes, const struct addr *locator)
{
	const struct probed *probed = probed_find(probes, locator);

	return probed && probed->takes_gpe;
}

void probes_heard(struct probes *probes, const struct addr *from, uint64_t nonce)
{
	usec until = nonce_is_marked(nonce) ? env_now(probes->env) + MINUTE : 0;

	recent_mark(&probes->premaps, hash_addr(map_seed(), from), until);
}

bool probes_is_premap(const struct probes *probes, const struct addr *locator)
{
	return recent_wait(&probes->premaps, hash_addr(map_seed(), locator), env_now(probes->env));
}

json_t *probes_describe(const struct probes *probes, struct tree_walk *walk)
{
	const struct probed *probed = tree_next(&probes->locators, NULL, walk);

	if (!probed)
		return NULL;
	return json_pack("{ss ss ss}", "role", "locator", "address", ADDR_TEXT(&walk->at.addr),
	                 "state",
	                 probed->down       ? "down"
	                 : probed->answered ? "up"
	                                    : "untried");
}

void probes_stats(const struct probes *probes, struct stats *stats)
{
	static const char help[] = "Far locators that are being probed";

	stats_gauge(stats, "locators", help, "state", "up",
	            probes->locators.count - probes->down_count);
	stats_gauge(stats, "locators", help, "state", "down", probes->down_count);
}

struct probes *probes_new(const struct router_env *env, struct client *client,
                          struct uplinks *uplinks,
                          void (*changed)(void *ctx, const struct prefix *eid), void *ctx)
{
	struct probes *probes = NEW(struct probes);

	*probes = (struct probes){env, client, uplinks, changed, ctx};
	list_init(&probes->singles);
	list_init(&probes->refusals.by_age);
	return probes;
}

void probes_free(struct probes *probes)
{
	struct tree_walk walk;

	TREE_EACH (struct probed, probed, &probes->locators, NULL, walk)
		probed_free(probed);
	LIST_EACH (struct single_probe, single, &probes->singles, link)
		single_free(single);
	tree_free_nodes(&probes->refusals.prefixes, NULL);
	free(probes);
}
