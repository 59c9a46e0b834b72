#include "itr-listener/xtr/probe.h"

#include <stdlib.h>

#include "base/log.h"
#include "itr-listener/xtr/direct.h"

#define MISSES_TO_DOWN 3
#define WATCH_SPAN (15 * SECOND) /* probing ends this long after its mappings were last used */
#define RENEW_WATCH_EVERY_S 4
#define REFETCH_EVERY (10 * SECOND)
#define FIRST_PROBES_RATE 1000
/* The top of our probes' nonces, by which one premap knows another. */
#define NONCE_MARK 0x504dU

struct probed {
	struct tree_node node;
	struct map_node by_nonce;
	struct probes *probes;
	struct timer timer;
	struct prefix eid; /* of one mapping that has it */
	usec wanted_until;
	unsigned unanswered;
	bool down, answered;
};

struct probes {
	const struct itr_env *env;
	struct client *client;
	struct tree locators;
	struct map by_nonce;
	size_t down_count;
	struct bucket first_probes;
	struct recent premaps, refetched;
};

struct probes *probes_new(const struct itr_env *env, struct client *client)
{
	struct probes *probes = NEW(struct probes);

	probes->env = env;
	probes->client = client;
	return probes;
}

static void probed_free(struct probed *probed)
{
	struct probes *probes = probed->probes;

	probes->down_count -= probed->down;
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
	free(probes);
}

static void set_down(struct probed *probed, bool down)
{
	struct prefix host = tree_prefix(&probed->node);
	const char *state = down ? "down" : "up";

	if (probed->down == down)
		return;
	probed->down = down;
	probed->probes->down_count += down ? 1 : (size_t)-1;
	log_limited(LEVEL_INFO, "locator %s is %s", ADDR_TEXT(&host.addr), state);
	ENV_EVENT(probed->probes->env, "locator", "{ss ss}", "address", ADDR_TEXT(&host.addr),
	          "state", state);
}

static void choose_nonce(struct probed *probed)
{
	struct net *net = probed->probes->env->net;

	map_insert(&probed->probes->by_nonce, &probed->by_nonce,
	           (uint64_t)NONCE_MARK << 48 | net->random(net) >> 16);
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
	probed->unanswered++;
	transmit(probed, &probed->eid, NULL);
	timer_start(&probed->timer,
	            probed->down ? net_jitter(probes->env->net, probes->env->conf->probe_ms * MSEC)
	                         : retry_interval(probes));
}

static struct probed *find(const struct probes *probes, const struct addr *locator)
{
	struct prefix host = prefix_host(0, locator);

	return tree_find(&probes->locators, &host);
}

static struct probed *watch(struct probes *probes, const struct addr *locator,
                            const struct prefix *eid)
{
	struct probed *probed = find(probes, locator);

	if (!probed) {
		struct prefix host = prefix_host(0, locator);
		bool soon =
		        bucket_take(&probes->first_probes, env_now(probes->env), FIRST_PROBES_RATE);

		if (probes->locators.count >= PROBED_LOCATORS_MAX ||
		    probes->env->net->local(probes->env->net, locator).addr.afi == AFI_NONE)
			return NULL;
		probed = NEW(struct probed);
		probed->probes = probes;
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
	struct prefix eid = tree_prefix(&entry->node);

	if (recent_take(&probes->refetched, hash_prefix(map_seed(), &eid), env_now(probes->env),
	                REFETCH_EVERY))
		client_refresh(probes->client, entry, false);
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
	return transmit(probed, eid, ours);
}

bool probes_answered(struct probes *probes, uint64_t nonce)
{
	struct map_node *node = map_first(&probes->by_nonce, nonce);

	if (!node)
		return false;
	struct probed *probed = CONTAINER_OF(node, struct probed, by_nonce);

	probes->env->counters->probes_answered++;
	if (probed->unanswered)
		timer_start(&probed->timer,
		            net_jitter(probes->env->net, probes->env->conf->probe_ms * MSEC));
	probed->unanswered = 0;
	probed->answered = true;
	set_down(probed, false);
	return true;
}

void probes_heard(struct probes *probes, const struct addr *from, uint64_t nonce)
{
	usec until = nonce >> 48 == NONCE_MARK ? env_now(probes->env) + MINUTE : 0;

	recent_mark(&probes->premaps, hash_addr(map_seed(), from), until);
}

enum locator_state probes_state(const struct probes *probes, const struct addr *locator)
{
	const struct probed *probed = probes->down_count ? find(probes, locator) : NULL;

	if (probed && probed->down)
		return LOCATOR_DOWN;
	return recent_wait(&probes->premaps, hash_addr(map_seed(), locator), env_now(probes->env))
	               ? LOCATOR_UP_PREMAP
	               : LOCATOR_UP;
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
