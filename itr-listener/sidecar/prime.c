/* What the sidecar believes that the router has, and when it must act. */
#include <stdlib.h>

#include "itr-listener/sidecar/private.h"
#include "wire/trigger.h"

#define RENEW_LEAD (15 * SECOND)
/* We cannot see the router restart, so we probe again for what it should have. */
#define REPROBE_ON_TRIGGER SECOND
#define REPROBE_KEPT (30 * SECOND)
/* A served router that does not ask in this time had the mapping already. */
#define ASK_PATIENCE SECOND
#define EARLY_MEMORY (3 * SECOND)

static bool priming(const struct itr *itr)
{
	return itr->conf->router == ROUTER_PRIME;
}

static uint64_t fingerprint(const struct cache_entry *entry)
{
	return !entry ? 0 : entry->locators ? entry->locators->node.hash : 1U + entry->action;
}

static void release_holds(struct target *target)
{
	timer_stop(&target->ready);
	while (target->hold_count)
		hold_release(target->holds[--target->hold_count]);
	free(target->holds);
	target->holds = NULL;
}

static void target_free(struct target *target)
{
	release_holds(target);
	list_remove(&target->by_age);
	list_remove(&target->in_queue);
	tree_remove(&target->itr->prime->targets, &target->node);
	free(target);
}

static void on_ready(void *ctx)
{
	struct target *target = ctx;
	struct itr *itr = target->itr;
	const struct cache_entry *entry = cache_lookup(itr->cache, &target->host);
	bool fetched = entry && !prime_serves(itr);

	/* An entry that the router had before may be near its end, so that one is renewed soon. */
	target->warm_until = itr_now(itr) + (fetched ? entry->ttl * MINUTE : TRIGGER_REPEAT);
	release_holds(target);
}

/* `displace` lets it take the place of the target that was wanted longest ago. */
static struct target *obtain(struct itr *itr, const struct prefix *host, bool displace)
{
	struct prime *prime = itr->prime;
	struct prefix piece = tree_piece(&itr->cache->tree, host);
	struct target *target = tree_find(&prime->targets, &piece);

	if (target)
		return target;
	if (prime->targets.count >= itr->conf->prime.limit) {
		itr->counters.primes_dropped++;
		if (!displace)
			return NULL;
		target_free(LIST_HEAD_OF(list_empty(&prime->by_age) ? &prime->fed : &prime->by_age,
		                         struct target, by_age));
	}
	target = NEW(struct target);
	target->itr = itr;
	target->host = *host;
	target->answer = fingerprint(cache_lookup(itr->cache, host));
	timer_init(&target->ready, itr->net->clock, on_ready, target);
	tree_insert(&prime->targets, &target->node, &piece);
	list_append(&prime->by_age, &target->by_age);
	return target;
}

static void keep(struct target *target, usec until)
{
	struct prime *prime = target->itr->prime;

	target->keep_until = MAX(target->keep_until, until);
	list_append(target->keep_until == NEVER ? &prime->fed : &prime->by_age, &target->by_age);
}

static void probe(struct target *target, bool urgent)
{
	target->needs_probe = true;
	prime_enqueue(target, urgent);
}

void target_probed(struct target *target, bool sent)
{
	struct itr *itr = target->itr;
	usec fetch = client_round_trip(itr->client) + itr->conf->prime.margin_ms * MSEC;

	target->probed_at = itr_now(itr);
	if (!sent)
		release_holds(target);
	else if (target->warm_until <= target->probed_at)
		timer_hasten(&target->ready, prime_serves(itr) ? ASK_PATIENCE : fetch);
}

void prime_early(struct itr *itr, const struct prefix *host)
{
	uint64_t key = hash_prefix(map_seed(), host);

	if (priming(itr) && !prime_serves(itr) &&
	    !recent_wait(&itr->prime->early, key, itr_now(itr)) && prime_probe_now(itr, host))
		recent_mark(&itr->prime->early, key, itr_now(itr) + EARLY_MEMORY);
}

void prime_want(struct itr *itr, const struct prefix *host, const struct cache_entry *entry,
                uint32_t dns_ttl, struct hold *hold)
{
	/* A probe for what is not LISP would be forwarded natively, towards the host. */
	if (!priming(itr) || !entry->locators)
		return;
	struct target *target = obtain(itr, host, true);
	usec now = itr_now(itr);
	usec span = MAX(dns_ttl * SECOND, TRIGGER_REPEAT);

	keep(target, now + MIN(span, itr->conf->prime.keep_s * SECOND));
	if (target->warm_until > now) {
		if (now - target->probed_at > REPROBE_ON_TRIGGER)
			probe(target, false);
		return;
	}
	if (hold && target->hold_count < TARGET_HOLDS_MAX)
		*APPEND(target->holds, target->hold_count) = hold_share(hold);
	if (timer_running(&target->ready))
		return;
	usec remembered = recent_wait(&itr->prime->early, hash_prefix(map_seed(), host), now);

	if (remembered) {
		/* Our own look-up may have been by name, and so have begun before the router's. */
		usec fetching = client_round_trip(itr->client) - (EARLY_MEMORY - remembered);

		target->probed_at = now;
		timer_start(&target->ready, MAX(fetching, 0) + itr->conf->prime.margin_ms * MSEC);
	} else {
		probe(target, true);
	}
}

void prime_served(struct itr *itr, const struct addr *router, const struct prefix *host,
                  const struct record *record)
{
	/* A router's own misses are facts, but those for what is not LISP are without number. */
	struct target *target = obtain(itr, host, record->locator_count > 0);

	prime_learn_router(itr, router);
	if (!target)
		return;
	target->warm_until = itr_now(itr) + record->ttl * MINUTE;
	release_holds(target);
}

static void solicit(struct target *target)
{
	target->needs_smr = true;
	prime_enqueue(target, false);
}

static void check(struct target *target, bool withdrawn)
{
	const struct cache_entry *entry = cache_lookup(target->itr->cache, &target->host);

	/* That our own copy has expired says nothing against the router's. */
	if ((!entry && !withdrawn) || fingerprint(entry) == target->answer)
		return;
	target->answer = fingerprint(entry);
	solicit(target);
}

/* The router's entry may cover the new prefix, so what it knows of that entry no longer holds. */
static void check_around(struct itr *itr, const struct prefix *eid)
{
	struct target *around = tree_parent(&itr->prime->targets, eid);

	if (around && !prefix_covers(eid, &around->host) && around->warm_until > itr_now(itr))
		solicit(around);
	else if (around)
		check(around, false);
}

void prime_changed(struct itr *itr, const struct prefix *eid, const struct cache_entry *entry,
                   bool altered)
{
	struct prefix host = prefix_host(eid->iid, &eid->addr);
	struct tree_walk walk;
	bool tracked = false;

	if (!priming(itr) && !prime_serves(itr))
		return;
	TREE_EACH (struct target, target, &itr->prime->targets, eid, walk) {
		check(target, altered);
		tracked = true;
	}
	if (entry && !tracked)
		check_around(itr, eid);
	bool fed = priming(itr) && entry && entry->locators && site_is_remote(itr->conf, eid) &&
	           (entry->origin == ORIGIN_SUBSCRIPTION || entry->origin == ORIGIN_BULK);
	/* A router that asks elsewhere may have it without our doing. */
	bool untracked_change = altered && !tracked && !prime_serves(itr);

	if ((!fed && !untracked_change) || (entry && !cache_own_address(itr->cache, entry, &host)))
		return;
	struct target *target = obtain(itr, &host, false);

	if (target && untracked_change)
		solicit(target);
	if (!target || !fed)
		return;
	keep(target, NEVER);
	if (target->warm_until <= itr_now(itr))
		probe(target, false);
}

static void upkeep(struct itr *itr, struct target *target, usec now)
{
	struct cache_entry *entry = cache_lookup(itr->cache, &target->host);
	bool busy = list_linked(&target->in_queue) || timer_running(&target->ready);

	if (target->keep_until == NEVER && (!entry || !entry->locators)) {
		target->keep_until = 0;
		keep(target, 0);
	}
	if (busy)
		return;
	if (target->keep_until <= now) {
		if (target->warm_until <= now)
			target_free(target);
		return;
	}
	/* Our own copy is renewed too: it is what we serve, and how we learn of a change. */
	if (!entry)
		client_ask(itr->client, &target->host, NULL, ORIGIN_TRIGGER);
	if (!entry || !entry->locators)
		return;
	if (cache_remaining(itr->cache, entry) * SECOND < 2 * RENEW_LEAD)
		client_refresh(itr->client, entry, true);
	if (target->warm_until - now < RENEW_LEAD && target->warm_until < target->keep_until) {
		/* An SMR renews what the router has, and a probe fetches what it has not. */
		target->needs_smr = true;
		target->warm_until =
		        now + (prime_serves(itr) ? TRIGGER_REPEAT : entry->ttl * MINUTE);
		probe(target, false);
	} else if (now - target->probed_at > REPROBE_KEPT) {
		probe(target, false);
	}
}

static void on_tick(void *ctx)
{
	struct itr *itr = ctx;
	struct tree_walk walk;
	usec now = itr_now(itr);

	TREE_EACH (struct target, target, &itr->prime->targets, NULL, walk)
		upkeep(itr, target, now);
	timer_start(&itr->prime->ticker, SECOND);
}

void prime_open(struct itr *itr)
{
	itr->prime = NEW(struct prime);
	list_init(&itr->prime->by_age);
	list_init(&itr->prime->fed);
	timer_init(&itr->prime->ticker, itr->net->clock, on_tick, itr);
	prime_queue_open(itr);
}

void prime_configure(struct itr *itr)
{
	if (priming(itr) || prime_serves(itr))
		timer_hasten(&itr->prime->ticker, SECOND);
}

void prime_forget(struct itr *itr)
{
	struct tree_walk walk;

	TREE_EACH (struct target, target, &itr->prime->targets, NULL, walk)
		target_free(target);
	memset(&itr->prime->early, 0, sizeof(itr->prime->early));
}

void prime_close(struct itr *itr)
{
	prime_forget(itr);
	timer_stop(&itr->prime->ticker);
	timer_stop(&itr->prime->pacer);
	free(itr->prime);
}
