/* What the sidecar believes that the router has, and when it must act. */
#include "itr-listener/sidecar/prime.h"

#include <stdlib.h>

#include "itr-listener/sidecar/private.h"
#include "wire/trigger.h"

#define RENEW_LEAD (15 * SECOND)
/* We cannot see the router restart, so we prime again what it should have. */
#define REPRIME_ON_TRIGGER SECOND
#define REPRIME_KEPT (30 * SECOND)
/* A served router that does not ask in this time had the mapping already. */
#define REQUEST_WAIT SECOND
#define EARLY_MEMORY (3 * SECOND)

static bool priming(const struct prime *prime)
{
	return prime->env->conf->site.router == ROUTER_PRIME;
}

static uint64_t fingerprint(const struct cache_entry *entry)
{
	return !entry ? 0 : entry->locators ? entry->locators->node.hash : 1U + entry->action;
}

static void release_holds(struct target *target)
{
	timer_stop(&target->ready);
	target->served = false;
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
	tree_remove(&target->prime->targets, &target->node);
	free(target);
}

static void on_ready(void *ctx)
{
	struct target *target = ctx;
	struct prime *prime = target->prime;
	const struct cache_entry *entry = cache_lookup(prime->cache, &target->host);
	bool fetched = entry && !prime_serves(prime);

	/* An entry that the router had before may be near its end, so that one is renewed soon. */
	if (!target->served)
		target->warm_until =
		        env_now(prime->env) + (fetched ? entry->ttl * MINUTE : TRIGGER_REPEAT);
	release_holds(target);
}

/* `displace` lets it take the place of the target that was wanted longest ago. */
static struct target *obtain(struct prime *prime, const struct prefix *host, bool displace)
{
	struct prefix uniform = tree_uniform(&prime->cache->tree, host);
	struct target *target = tree_find(&prime->targets, &uniform);

	if (target)
		return target;
	if (prime->targets.count >= prime->env->conf->prime.limit) {
		prime->env->counters->primes_dropped++;
		if (!displace)
			return NULL;
		target_free(
		        LIST_HEAD_OF(list_empty(&prime->by_age) ? &prime->synced : &prime->by_age,
		                     struct target, by_age));
	}
	target = NEW(struct target);
	target->prime = prime;
	target->host = *host;
	target->answer = fingerprint(cache_lookup(prime->cache, host));
	timer_init(&target->ready, prime->env->net->clock, on_ready, target);
	tree_insert(&prime->targets, &target->node, &uniform);
	list_append(&prime->by_age, &target->by_age);
	return target;
}

static void keep(struct target *target, usec until)
{
	struct prime *prime = target->prime;

	target->keep_until = MAX(target->keep_until, until);
	list_append(target->keep_until == NEVER ? &prime->synced : &prime->by_age, &target->by_age);
}

static void send_prime_soon(struct target *target, bool urgent)
{
	target->needs_prime = true;
	prime_enqueue(target, urgent);
}

static void target_primed(struct target *target, bool sent)
{
	struct prime *prime = target->prime;
	usec fetch = client_round_trip(prime->client) + prime->env->conf->prime.margin_ms * MSEC;

	target->primed_at = env_now(prime->env);
	if (!sent)
		release_holds(target);
	else if (target->warm_until <= target->primed_at)
		timer_hasten(&target->ready, prime_serves(prime) ? REQUEST_WAIT : fetch);
}

/* A router that has another Map-Resolver can look the host up while we do. */
void prime_early(void *ctx, const struct prefix *host)
{
	struct prime *prime = ctx;
	uint64_t key = hash_prefix(map_seed(), host);

	if (priming(prime) && !prime_serves(prime) &&
	    !recent_wait(&prime->early, key, env_now(prime->env)) && prime_send_now(prime, host))
		recent_mark(&prime->early, key, env_now(prime->env) + EARLY_MEMORY);
}

void prime_want(void *ctx, const struct prefix *host, const struct cache_entry *entry,
                uint32_t dns_ttl, struct hold *hold)
{
	struct prime *prime = ctx;

	/* The router would forward a prime for a non-LISP host natively, towards that host. */
	if (!priming(prime) || !entry->locators)
		return;
	struct target *target = obtain(prime, host, true);
	usec now = env_now(prime->env);
	usec span = MAX(dns_ttl * SECOND, TRIGGER_REPEAT);

	keep(target, now + MIN(span, prime->env->conf->prime.keep_s * SECOND));
	if (target->warm_until > now && !target->served) {
		if (now - target->primed_at > REPRIME_ON_TRIGGER)
			send_prime_soon(target, false);
		return;
	}
	if (hold && target->hold_count < TARGET_HOLDS_MAX)
		*APPEND(target->holds, target->hold_count) = hold_share(hold);
	if (timer_running(&target->ready))
		return;
	usec remembered = recent_wait(&prime->early, hash_prefix(map_seed(), host), now);

	if (remembered) {
		/* Our own look-up may have been by name, and so have begun before the router's. */
		usec fetching = client_round_trip(prime->client) - (EARLY_MEMORY - remembered);

		target->primed_at = now;
		timer_start(&target->ready,
		            MAX(fetching, 0) + prime->env->conf->prime.margin_ms * MSEC);
	} else {
		send_prime_soon(target, true);
	}
}

void prime_served(void *ctx, const struct addr *router, const struct prefix *host,
                  const struct record *record)
{
	struct prime *prime = ctx;
	/* Only a positive answer may displace another target: negative ones are countless. */
	struct target *target = obtain(prime, host, record_kind(record) == RECORD_MAPPING);

	prime_learn_router(prime, router);
	if (!target)
		return;
	/* The reply has only just left, and a client's packet must not overtake it. */
	if (target->warm_until <= env_now(prime->env) && !target->served) {
		target->served = true;
		timer_start(&target->ready, prime->env->conf->prime.margin_ms * MSEC);
	}
	target->warm_until = env_now(prime->env) + record->ttl * MINUTE;
}

static void solicit(struct target *target)
{
	target->needs_smr = true;
	prime_enqueue(target, false);
}

static void check(struct target *target, bool withdrawn)
{
	const struct cache_entry *entry = cache_lookup(target->prime->cache, &target->host);

	/* That our own copy has expired says nothing against the router's. */
	if ((!entry && !withdrawn) || fingerprint(entry) == target->answer)
		return;
	target->answer = fingerprint(entry);
	solicit(target);
}

/* The router may have a wider entry, which would hide this new prefix from it. */
static void check_around(struct prime *prime, const struct prefix *eid)
{
	struct target *around = tree_parent(&prime->targets, eid);

	if (around && !prefix_covers(eid, &around->host) &&
	    around->warm_until > env_now(prime->env))
		solicit(around);
	else if (around)
		check(around, false);
}

void prime_changed(struct prime *prime, const struct prefix *eid, const struct cache_entry *entry,
                   bool altered)
{
	struct prefix host = prefix_host(eid->iid, &eid->addr);
	struct tree_walk walk;
	bool tracked = false;

	if (!priming(prime) && !prime_serves(prime))
		return;
	TREE_EACH (struct target, target, &prime->targets, eid, walk) {
		check(target, altered);
		tracked = true;
	}
	if (entry && !tracked)
		check_around(prime, eid);
	bool synced = priming(prime) && entry && entry->locators &&
	              site_is_remote(&prime->env->conf->site, eid) &&
	              (entry->origin == ORIGIN_SUBSCRIPTION || entry->origin == ORIGIN_BULK);
	/* A router that asks elsewhere may have it without our doing. */
	bool untracked_change = altered && !tracked && !prime_serves(prime);

	if ((!synced && !untracked_change) ||
	    (entry && !cache_own_address(prime->cache, entry, &host)))
		return;
	struct target *target = obtain(prime, &host, false);

	if (target && untracked_change)
		solicit(target);
	if (!target || !synced)
		return;
	keep(target, NEVER);
	if (target->warm_until <= env_now(prime->env))
		send_prime_soon(target, false);
}

static void upkeep(struct prime *prime, struct target *target, usec now)
{
	struct cache_entry *entry = cache_lookup(prime->cache, &target->host);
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
		client_ask(prime->client, &target->host, NULL, ORIGIN_TRIGGER);
	if (!entry || !entry->locators)
		return;
	if (cache_remaining(prime->cache, entry) * SECOND < 2 * RENEW_LEAD)
		client_doubt_entry(prime->client, entry, DOUBT_EXPIRING);
	if (target->warm_until - now < RENEW_LEAD && target->warm_until < target->keep_until) {
		/* An SMR renews what the router has, and a prime fetches what it has not. */
		target->needs_smr = true;
		target->warm_until =
		        now + (prime_serves(prime) ? TRIGGER_REPEAT : entry->ttl * MINUTE);
		send_prime_soon(target, false);
	} else if (now - target->primed_at > REPRIME_KEPT) {
		send_prime_soon(target, false);
	}
}

static void on_tick(void *ctx)
{
	struct prime *prime = ctx;
	struct tree_walk walk;
	usec now = env_now(prime->env);

	TREE_EACH (struct target, target, &prime->targets, NULL, walk)
		upkeep(prime, target, now);
	timer_start(&prime->ticker, SECOND);
}

struct prime *prime_new(const struct itr_env *env, struct client *client)
{
	struct prime *prime = NEW(struct prime);

	*prime = (struct prime){env, client, client_cache(client)};
	list_init(&prime->by_age);
	list_init(&prime->synced);
	timer_init(&prime->ticker, env->net->clock, on_tick, prime);
	prime->primed = target_primed;
	prime_queue_open(prime);
	return prime;
}

void prime_configure(struct prime *prime)
{
	if (priming(prime) || prime_serves(prime))
		timer_hasten(&prime->ticker, SECOND);
}

void prime_forget(struct prime *prime)
{
	struct tree_walk walk;

	TREE_EACH (struct target, target, &prime->targets, NULL, walk)
		target_free(target);
	memset(&prime->early, 0, sizeof(prime->early));
}

void prime_free(struct prime *prime)
{
	prime_forget(prime);
	timer_stop(&prime->ticker);
	timer_stop(&prime->pacer);
	free(prime);
}
