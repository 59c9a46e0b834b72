#include "router/control/probe.h"

#include <stdlib.h>

#include "base/log.h"
#include "router/control/direct.h"
#include "router/control/probed.h"

#define MISSES_TO_DOWN 3
#define WATCH_SPAN (15 * SECOND) /* probing ends this long after its mappings were last used */
#define RENEW_WATCH_EVERY_S 4
#define HEARSAY_EVERY MINUTE
/* Probes a second that may come early: to a new locator, or to one that is down. */
#define EARLY_PROBES_RATE 1000

struct probes *probes_new(const struct itr_env *env, struct client *client, struct uplinks *uplinks)
{
	struct probes *probes = NEW(struct probes);

	probes->env = env;
	probes->client = client;
	probes->uplinks = uplinks;
	probes->sifted = must_alloc(sizeof(struct locset) + LOCATORS_MAX * sizeof(struct locator));
	return probes;
}

static void set_unanswered(struct probed *probed, unsigned unanswered)
{
	if ((unanswered > 1) != (probed->unanswered > 1))
		env_recheck(probed->probes->env, NULL);
	probed->probes->late_count += (size_t)(unanswered > 1) - (probed->unanswered > 1);
	probed->unanswered = unanswered;
}

static void probed_free(struct probed *probed)
{
	struct probes *probes = probed->probes;

	probes->down_count -= probed->down;
	set_unanswered(probed, 0);
	timer_stop(&probed->timer);
	map_remove(&probes->by_nonce, &probed->by_nonce);
	tree_remove(&probes->locators, &probed->node);
	free(probed);
}

void probes_free(struct probes *probes)
{
	struct tree_walk walk;

	TREE_EACH (struct probed, probed, &probes->locators, NULL, walk)
		probed_free(probed);
	free(probes->sifted);
	free(probes);
}

static void set_down(struct probed *probed, bool down)
{
	struct prefix host = tree_prefix(&probed->node);
	const char *state = down ? "down" : "up";

	if (probed->down == down)
		return;
	probed->down = down;
	env_recheck(probed->probes->env, NULL);
	probed->probes->down_count += down ? 1 : (size_t)-1;
	log_limited(LEVEL_INFO, "locator %s is %s", ADDR_TEXT(&host.addr), state);
	ENV_EVENT(probed->probes->env, "locator", "{ss ss}", "address", ADDR_TEXT(&host.addr),
	          "state", state);
}

static void choose_nonce(struct probed *probed)
{
	probed->asked = probed->eid;
	map_insert(&probed->probes->by_nonce, &probed->by_nonce,
	           direct_probe_nonce(probed->probes->env));
}

static bool transmit(struct probed *probed, const struct prefix *eid, const struct record *ours)
{
	struct probes *probes = probed->probes;
	struct prefix host = tree_prefix(&probed->node);
	struct map_request request = {
	        .probe = true, .nonce = probed->by_nonce.hash, .has_mapping = ours != NULL};

	if (ours)
		request.mapping = *ours;
	if (!direct_send(probes->env, &host.addr, &request, eid))
		return false;
	probes->env->counters->probes_sent++;
	ENV_EVENT(probes->env, "probe", "{ss ss sb}", "locator", ADDR_TEXT(&host.addr), "eid",
	          PREFIX_TEXT(eid), "return_path", ours != NULL);
	return true;
}

static usec retry_interval(const struct probes *probes)
{
	return MIN(probes->env->conf->probe_ms * MSEC, SECOND);
}

static void on_timer(void *ctx)
{
	struct probed *probed = ctx;
	struct probes *probes = probed->probes;

	/* Only our own router can act on the outcome. */
	if (env_now(probes->env) > probed->wanted_until ||
	    probes->env->conf->router != ROUTER_BUILTIN) {
		probed_free(probed);
		return;
	}
	if (probed->unanswered >= MISSES_TO_DOWN)
		set_down(probed, true);
	if (!probed->unanswered) {
		map_remove(&probes->by_nonce, &probed->by_nonce);
		choose_nonce(probed);
	}
	struct prefix host = tree_prefix(&probed->node);
	bool soon = !probed->down ||
	            bucket_take(&probes->early_probes, env_now(probes->env), EARLY_PROBES_RATE);

	if (probed->unanswered)
		uplinks_doubt(probes->uplinks, &(struct endpoint){host.addr}, &probed->asked);
	set_unanswered(probed, probed->unanswered + 1);
	transmit(probed, &probed->asked, NULL);
	timer_start(&probed->timer,
	            soon ? retry_interval(probes)
	                 : net_jitter(probes->env->net, probes->env->conf->probe_ms * MSEC));
}

static struct probed *watch(struct probes *probes, const struct addr *locator,
                            const struct prefix *eid)
{
	struct probed *probed = probed_find(probes, locator);

	if (!probed) {
		struct prefix host = prefix_host(0, locator);
		bool soon =
		        bucket_take(&probes->early_probes, env_now(probes->env), EARLY_PROBES_RATE);

		if (probes->locators.count >= PROBED_LOCATORS_MAX ||
		    probes->env->net->local(probes->env->net, locator).addr.afi == AFI_NONE)
			return NULL;
		probed = NEW(struct probed);
		probed->probes = probes;
		probed->eid = *eid;
		tree_insert(&probes->locators, &probed->node, &host);
		choose_nonce(probed);
		timer_init(&probed->timer, probes->env->net->clock, on_timer, probed);
		timer_start(&probed->timer, soon ? 0
		                                 : net_jitter(probes->env->net,
		                                              probes->env->conf->probe_ms * MSEC));
	}
	probed->eid = *eid;
	probed->wanted_until = env_now(probes->env) + WATCH_SPAN;
	return probed;
}

void probes_watch(struct probes *probes, const struct cache_entry *entry)
{
	struct prefix eid = tree_prefix(&entry->node);

	for (size_t i = 0; entry->locators && i < entry->locators->count; i++)
		if (entry->locators->at[i].priority != LOCATOR_UNUSABLE)
			watch(probes, &entry->locators->at[i].addr, &eid);
}

static bool has_dead_locator(const struct probes *probes, const struct locset *set)
{
	for (size_t i = 0; i < set->count; i++)
		if (probes_state(probes, &set->at[i].addr) == LOCATOR_DOWN)
			return true;
	return false;
}

void probes_in_use(struct probes *probes, const struct cache_entry *entry)
{
	if (!entry->locators || probes->env->conf->router != ROUTER_BUILTIN)
		return;
	/* The hash spreads the entries over the seconds. */
	if ((clock_seconds(probes->env->net->clock) + entry->locators->node.hash) %
	            RENEW_WATCH_EVERY_S ==
	    0)
		probes_watch(probes, entry);
	if (!probes->down_count || !has_dead_locator(probes, entry->locators))
		return;
	client_doubt_entry(probes->client, entry, DOUBT_LOCATOR_DOWN);
}

bool probes_send_with(struct probes *probes, const struct addr *locator, const struct prefix *eid,
                      const struct record *ours)
{
	struct probed *probed = watch(probes, locator, eid);

	if (!probed)
		return false;
	if (!probed->answered && !probed->unanswered) {
		probed->unanswered = 1;
		timer_start(&probed->timer, retry_interval(probes));
	}
	probed->asked = *eid;
	return transmit(probed, eid, ours);
}

/*
 * An ETR knows best that one of its own locators has failed. But any site can name any locator, so
 * we check at once, and do not listen again for a while.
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

		set_unanswered(probed, MAX(probed->unanswered, MISSES_TO_DOWN));
		set_down(probed, true);
		timer_hasten(&probed->timer, 0);
	}
}

bool probes_answered(struct probes *probes, const struct map_reply *reply)
{
	struct map_node *node = map_first(&probes->by_nonce, reply->nonce);
	const struct question_sent *sent = refusals_find(&probes->refusals, reply->nonce);
	struct probed *probed = node   ? CONTAINER_OF(node, struct probed, by_nonce)
	                        : sent ? probed_find(probes, &sent->locator)
	                               : NULL;

	if (!probed)
		return sent != NULL;
	struct prefix locator = tree_prefix(&probed->node), eid = node ? probed->asked : sent->eid;

	probes->env->counters->probes_answered++;
	if (probed->unanswered)
		timer_start(&probed->timer,
		            net_jitter(probes->env->net, probes->env->conf->probe_ms * MSEC));
	set_unanswered(probed, 0);
	probed->answered = true;
	probed->solicited = false;
	set_down(probed, false);
	refusals_note(&probes->refusals, env_now(probes->env), &locator.addr, &eid, reply->records);
	if (probed->takes_gpe != reply->takes_gpe ||
	    refusals_by(&probes->refusals, env_now(probes->env), &locator.addr))
		env_recheck(probes->env, NULL);
	probed->takes_gpe = reply->takes_gpe;
	heed_r_bits(probes, &locator.addr, &eid, reply->records);
	return true;
}

void probed_expect_answer(struct probed *probed)
{
	probed->solicited = true;
	if (probed->unanswered)
		return;
	set_unanswered(probed, 1);
	timer_start(&probed->timer, retry_interval(probed->probes));
}

void probes_question(struct probes *probes, const struct cache_entry *entry,
                     const struct prefix *host)
{
	struct prefix eid = tree_prefix(&entry->node);

	for (size_t i = 0; entry->used && entry->locators && i < entry->locators->count; i++) {
		const struct addr *locator = &entry->locators->at[i].addr;
		struct probed *probed = probed_find(probes, locator);

		if (!probed)
			continue;
		if (refusals_ask(&probes->refusals, probes->env, locator, &eid))
			probed_expect_answer(probed);
		if (!addr_equal(&host->addr, &eid.addr))
			refusals_ask(&probes->refusals, probes->env, locator, host);
	}
}

void probes_hasten(struct probes *probes)
{
	struct tree_walk walk;

	TREE_EACH (struct probed, probed, &probes->locators, NULL, walk)
		if (probed->unanswered > 1 &&
		    bucket_take(&probes->early_probes, env_now(probes->env), EARLY_PROBES_RATE))
			timer_start(&probed->timer, 0);
}

bool probes_takes_gpe(const struct probes *probes, const struct addr *locator)
{
	const struct probed *probed = probed_find(probes, locator);

	return probed && probed->takes_gpe;
}

void probes_heard(struct probes *probes, const struct addr *from, uint64_t nonce)
{
	usec until = direct_is_premaps_probe(nonce) ? env_now(probes->env) + MINUTE : 0;

	recent_mark(&probes->premaps, hash_addr(map_seed(), from), until);
}

bool probes_is_premap(const struct probes *probes, const struct addr *locator)
{
	return recent_wait(&probes->premaps, hash_addr(map_seed(), locator), env_now(probes->env));
}

enum locator_state probes_state(const struct probes *probes, const struct addr *locator)
{
	const struct probed *probed = probes->down_count ? probed_find(probes, locator) : NULL;

	if (probed && probed->down)
		return LOCATOR_DOWN;
	return probes_is_premap(probes, locator) ? LOCATOR_UP_PREMAP : LOCATOR_UP;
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
