#include "itr-listener/xtr/probe.h"

#include <stdlib.h>

#include "base/log.h"
#include "itr-listener/xtr/direct.h"

#define MISSES_TO_DOWN 3
#define WATCH_SPAN (15 * SECOND) /* since a mapping last showed interest */
#define INTEREST_EVERY_S 4
#define REFETCH_EVERY (10 * SECOND)
#define FIRST_PROBES_RATE 1000
/* The top of our probes' nonces, by which one premap knows another. */
#define NONCE_MARK 0x504dU

struct probed {
	struct tree_node node;
	struct map_node by_nonce;
	struct itr *itr;
	struct timer timer;
	struct prefix eid; /* of one mapping that has it */
	usec wanted_until;
	unsigned unanswered;
	bool down, answered;
};

struct probes {
	struct tree locators;
	struct map by_nonce;
	size_t down_count;
	struct bucket first_probes;
	struct recent premaps, refetched;
};

void probes_open(struct itr *itr)
{
	itr->probes = NEW(struct probes);
}

static void probed_free(struct probed *probed)
{
	struct probes *probes = probed->itr->probes;

	probes->down_count -= probed->down;
	timer_stop(&probed->timer);
	map_remove(&probes->by_nonce, &probed->by_nonce);
	tree_remove(&probes->locators, &probed->node);
	free(probed);
}

void probes_close(struct itr *itr)
{
	struct tree_walk walk;

	TREE_EACH (struct probed, probed, &itr->probes->locators, NULL, walk)
		probed_free(probed);
	free(itr->probes);
}

static void set_down(struct probed *probed, bool down)
{
	struct prefix host = tree_prefix(&probed->node);
	const char *state = down ? "down" : "up";

	if (probed->down == down)
		return;
	probed->down = down;
	probed->itr->probes->down_count += down ? 1 : (size_t)-1;
	log_limited(LEVEL_INFO, "locator %s is %s", ADDR_TEXT(&host.addr), state);
	ITR_EVENT(probed->itr, "locator", "{ss ss}", "address", ADDR_TEXT(&host.addr), "state",
	          state);
}

static void choose_nonce(struct probed *probed)
{
	struct net *net = probed->itr->net;

	map_insert(&probed->itr->probes->by_nonce, &probed->by_nonce,
	           (uint64_t)NONCE_MARK << 48 | net->random(net) >> 16);
}

static bool transmit(struct probed *probed, const struct prefix *eid, const struct record *ours)
{
	struct itr *itr = probed->itr;
	struct prefix host = tree_prefix(&probed->node);
	struct map_request request = {
	        .probe = true, .nonce = probed->by_nonce.hash, .has_mapping = ours != NULL};

	if (ours)
		request.mapping = *ours;
	if (!direct_send(itr, &host.addr, &request, eid))
		return false;
	itr->counters.probes_sent++;
	ITR_EVENT(itr, "probe", "{ss ss sb}", "locator", ADDR_TEXT(&host.addr), "eid",
	          PREFIX_TEXT(eid), "return_path", ours != NULL);
	return true;
}

static usec retry_interval(const struct itr *itr)
{
	return MIN(itr->conf->probe_ms * MSEC, SECOND);
}

static void on_timer(void *ctx)
{
	struct probed *probed = ctx;
	struct itr *itr = probed->itr;

	/* Only our own router can act on the outcome. */
	if (itr_now(itr) > probed->wanted_until || itr->conf->router != ROUTER_BUILTIN) {
		probed_free(probed);
		return;
	}
	if (probed->unanswered >= MISSES_TO_DOWN)
		set_down(probed, true);
	if (!probed->unanswered) {
		map_remove(&itr->probes->by_nonce, &probed->by_nonce);
		choose_nonce(probed);
	}
	probed->unanswered++;
	transmit(probed, &probed->eid, NULL);
	timer_start(&probed->timer, probed->down ? net_jitter(itr->net, itr->conf->probe_ms * MSEC)
	                                         : retry_interval(itr));
}

static struct probed *find(const struct itr *itr, const struct addr *locator)
{
	struct prefix host = prefix_host(0, locator);

	return tree_find(&itr->probes->locators, &host);
}

static struct probed *watch(struct itr *itr, const struct addr *locator, const struct prefix *eid)
{
	struct probes *probes = itr->probes;
	struct probed *probed = find(itr, locator);

	if (!probed) {
		struct prefix host = prefix_host(0, locator);
		bool soon = bucket_take(&probes->first_probes, itr_now(itr), FIRST_PROBES_RATE);

		if (probes->locators.count >= PROBED_LOCATORS_MAX ||
		    itr->net->local(itr->net, locator).addr.afi == AFI_NONE)
			return NULL;
		probed = NEW(struct probed);
		probed->itr = itr;
		tree_insert(&probes->locators, &probed->node, &host);
		choose_nonce(probed);
		timer_init(&probed->timer, itr->net->clock, on_timer, probed);
		timer_start(&probed->timer,
		            soon ? 0 : net_jitter(itr->net, itr->conf->probe_ms * MSEC));
	}
	probed->eid = *eid;
	probed->wanted_until = itr_now(itr) + WATCH_SPAN;
	return probed;
}

void probes_watch(struct itr *itr, const struct cache_entry *entry)
{
	struct prefix eid = tree_prefix(&entry->node);

	for (size_t i = 0; entry->locators && i < entry->locators->count; i++)
		if (entry->locators->at[i].priority != LOCATOR_UNUSABLE)
			watch(itr, &entry->locators->at[i].addr, &eid);
}

static bool has_dead_locator(const struct itr *itr, const struct locset *set)
{
	for (size_t i = 0; i < set->count; i++)
		if (probes_state(itr, &set->at[i].addr) == LOCATOR_DOWN)
			return true;
	return false;
}

void probes_in_use(struct itr *itr, const struct cache_entry *entry)
{
	if (!entry->locators || itr->conf->router != ROUTER_BUILTIN)
		return;
	/* The hash spreads the entries over the seconds. */
	if ((clock_seconds(itr->net->clock) + entry->locators->node.hash) % INTEREST_EVERY_S == 0)
		probes_watch(itr, entry);
	if (!itr->probes->down_count || !has_dead_locator(itr, entry->locators))
		return;
	struct prefix eid = tree_prefix(&entry->node);

	if (recent_take(&itr->probes->refetched, hash_prefix(map_seed(), &eid), itr_now(itr),
	                REFETCH_EVERY))
		client_refresh(itr->client, entry, false);
}

bool probes_send_with(struct itr *itr, const struct addr *locator, const struct prefix *eid,
                      const struct record *ours)
{
	struct probed *probed = watch(itr, locator, eid);

	if (!probed)
		return false;
	if (!probed->answered && !probed->unanswered) {
		probed->unanswered = 1;
		timer_start(&probed->timer, retry_interval(itr));
	}
	return transmit(probed, eid, ours);
}

bool probes_answered(struct itr *itr, uint64_t nonce)
{
	struct map_node *node = map_first(&itr->probes->by_nonce, nonce);

	if (!node)
		return false;
	struct probed *probed = CONTAINER_OF(node, struct probed, by_nonce);

	itr->counters.probes_answered++;
	if (probed->unanswered)
		timer_start(&probed->timer, net_jitter(itr->net, itr->conf->probe_ms * MSEC));
	probed->unanswered = 0;
	probed->answered = true;
	set_down(probed, false);
	return true;
}

void probes_heard(struct itr *itr, const struct addr *from, uint64_t nonce)
{
	usec until = nonce >> 48 == NONCE_MARK ? itr_now(itr) + MINUTE : 0;

	recent_mark(&itr->probes->premaps, hash_addr(map_seed(), from), until);
}

enum locator_state probes_state(const struct itr *itr, const struct addr *locator)
{
	const struct probed *probed = itr->probes->down_count ? find(itr, locator) : NULL;

	if (probed && probed->down)
		return LOCATOR_DOWN;
	return recent_wait(&itr->probes->premaps, hash_addr(map_seed(), locator), itr_now(itr))
	               ? LOCATOR_UP_PREMAP
	               : LOCATOR_UP;
}

json_t *probes_describe(const struct itr *itr, struct tree_walk *walk)
{
	const struct probed *probed = tree_next(&itr->probes->locators, NULL, walk);

	if (!probed)
		return NULL;
	return json_pack("{ss ss ss}", "role", "locator", "address", ADDR_TEXT(&walk->at.addr),
	                 "state",
	                 probed->down       ? "down"
	                 : probed->answered ? "up"
	                                    : "untried");
}
