#include "itr-listener/sidecar/prime.h"

#include <stdlib.h>

#include "itr-listener/sidecar/targets.h"
#include "wire/trigger.h"

#define RENEW_LEAD (15 * SECOND)
/* Without `serve` we cannot see that a prime has worked, so it is repeated. */
#define REPRIME_ON_TRIGGER SECOND
#define REPRIME_KEPT (30 * SECOND)
#define EARLY_MEMORY (3 * SECOND)
/* With `serve`, one target is primed again this often. A router that asks for it has restarted. */
#define CHECK_EVERY (500 * MSEC)
#define CHECK_TRIES 256
/* Within this time of an answer, a second request for it may have been under way. */
#define REQUEST_REPEATS_WITHIN (300 * MSEC)
#define ALL_ROUTERS UINT16_MAX

struct prime {
	const struct itr_env *env;
	struct client *client;
	struct cache *cache;
	struct routers *routers;
	struct targets targets;
	struct timer ticker, checker;
	struct recent early;   /* hosts that were primed along with our own look-up */
	struct prefix checked; /* the target with which the routers were last checked */
};

static bool priming(const struct prime *prime)
{
	return prime->env->conf->site.router == ROUTER_PRIME;
}

static bool serving(const struct prime *prime)
{
	return targets_served(&prime->targets);
}

static uint64_t fingerprint(const struct cache_entry *entry)
{
	return !entry ? 0 : entry->locators ? entry->locators->node.hash : 1U + entry->action;
}

static void note_answer(struct target *target, const struct cache_entry *entry)
{
	target->answer = fingerprint(entry);
	target->positive = entry && entry->locators;
}

static struct target *obtain(struct prime *prime, const struct prefix *host, bool displace)
{
	const struct cache_entry *entry = cache_lookup(prime->cache, host);

	if (priming(prime))
		routers_find(prime->routers, &host->addr);
	struct target *target = target_obtain(&prime->targets, host, displace);

	if (target && !target->answer)
		note_answer(target, entry);
	return target;
}

static router_set having(const struct target *target, router_set set, usec when)
{
	return set & (router_set)~target_lacking(target, set, when);
}

/* A router that has another Map-Resolver can look the host up while we do. */
void prime_early(void *ctx, const struct prefix *host)
{
	struct prime *prime = ctx;
	uint64_t key = hash_prefix(map_seed(), host);
	usec now = env_now(prime->env);

	if (!priming(prime) || serving(prime) || recent_wait(&prime->early, key, now) ||
	    !targets_may_send(&prime->targets))
		return;
	routers_find(prime->routers, &host->addr);
	router_set all = routers_primed(prime->routers);

	if (routers_prime(prime->routers, all, &host->addr) == all)
		recent_mark(&prime->early, key, now + EARLY_MEMORY);
}

void prime_want(void *ctx, const struct prefix *host, const struct cache_entry *entry,
                uint32_t dns_ttl, struct hold *hold)
{
	struct prime *prime = ctx;

	/* The router would forward a prime for a non-LISP host natively, towards that host. */
	if (!priming(prime) || !entry->locators)
		return;
	struct target *target = obtain(prime, host, true);
	usec now = env_now(prime->env), span = MAX(dns_ttl * SECOND, TRIGGER_REPEAT);
	router_set all = routers_primed(prime->routers);
	router_set lacking = target_lacking(target, all, now + TARGET_END_MARGIN);
	/* Our own look-up may have been by name, and so have begun before the routers'. */
	usec early = recent_wait(&prime->early, hash_prefix(map_seed(), host), now);

	target_keep(target, now + MIN(span, prime->env->conf->prime.keep_s * SECOND));
	if (timer_running(&target->ready))
		lacking &= (router_set)~target->awaited;
	else if (!(lacking & routers_well(prime->routers)) &&
	         now - target->primed_at <= REPRIME_ON_TRIGGER)
		lacking = 0;
	if (lacking && early && !target_ending(target, lacking))
		target_primed(target, lacking, EARLY_MEMORY - early);
	else if (lacking)
		target_prime(target, lacking, true);
	else if (!serving(prime) && now - target->primed_at > REPRIME_ON_TRIGGER)
		target_prime(target, all, false);
	target_hold(target, hold);
}

bool prime_is_waited_for(void *ctx)
{
	const struct prime *prime = ctx;

	return !routers_primed(prime->routers) || routers_well(prime->routers);
}

/* Where the routers do not ask us, our own look-ups stand for theirs. */
uint64_t prime_fetched(void *ctx)
{
	const struct prime *prime = ctx;

	return priming(prime) && serving(prime) ? prime->targets.fetched
	                                        : client_counters(prime->client)->replies_received;
}

void prime_served(void *ctx, const struct addr *router, const struct prefix *host,
                  const struct record *record, bool solicited)
{
	struct prime *prime = ctx;
	/* Only a positive answer may displace another target: negative ones are countless. */
	struct target *target = obtain(prime, host, record->locator_count > 0);
	router_set asker = routers_asking(prime->routers, router, target ? target->awaited : 0);
	usec now = env_now(prime->env);

	if (!target)
		return;
	if (!solicited && target->positive && now - target->served_at > REQUEST_REPEATS_WITHIN)
		routers_restarted(prime->routers, having(target, asker, now + RENEW_LEAD));
	target->needs_prime &= (router_set)~asker;
	target_served(target, asker, record->ttl);
}

static void prime_again(struct link *list, router_set set, bool restarted, usec now)
{
	for (struct link *at = list->prev; at != list; at = at->prev) {
		struct target *target = CONTAINER_OF(at, struct target, by_age);
		bool wanted = target->keep_until > now || having(target, ALL_ROUTERS, now) ||
		              target_is_busy(target);

		EACH_ROUTER_IN (i, restarted ? set : 0)
			target->until[i] = 0;
		if (target->positive && wanted)
			target_prime(target, target_lacking(target, set, now), false);
	}
}

/* They get back what was primed, the most recently wanted first. */
static void on_routers_need(void *ctx, router_set set, bool restarted)
{
	struct prime *prime = ctx;

	if (restarted)
		memset(&prime->early, 0, sizeof(prime->early));
	prime_again(&prime->targets.by_age, set, restarted, env_now(prime->env));
	prime_again(&prime->targets.synced, set, restarted, env_now(prime->env));
}

static void check(struct target *target, bool withdrawn)
{
	const struct cache_entry *entry =
	        cache_lookup(client_cache(target->targets->client), &target->host);

	/* That our own copy has expired says nothing against the router's. */
	if ((!entry && !withdrawn) || fingerprint(entry) == target->answer)
		return;
	note_answer(target, entry);
	target_solicit(target, ALL_ROUTERS);
}

/* The router may have a wider entry, which would hide this new prefix from it. */
static void check_around(struct prime *prime, const struct prefix *eid)
{
	struct target *around = tree_parent(&prime->targets.tree, eid);

	if (around && !prefix_covers(eid, &around->host) &&
	    having(around, ALL_ROUTERS, env_now(prime->env)))
		target_solicit(around, ALL_ROUTERS);
	else if (around)
		check(around, false);
}

static void keep_primed(struct prime *prime, struct target *target, usec until)
{
	target_keep(target, until);
	target_prime(target,
	             target_lacking(target, routers_primed(prime->routers), env_now(prime->env)),
	             false);
}

static bool is_worth_priming(const struct prime *prime, const struct prefix *eid,
                             const struct cache_entry *entry)
{
	return priming(prime) && entry && entry->locators &&
	       site_is_remote(&prime->env->conf->site, eid);
}

void prime_changed(struct prime *prime, const struct prefix *eid, const struct cache_entry *entry,
                   bool altered)
{
	struct prefix host = prefix_host(eid->iid, &eid->addr);
	struct tree_walk walk;
	bool tracked = false;

	if (!priming(prime) && !serving(prime))
		return;
	TREE_EACH (struct target, target, &prime->targets.tree, eid, walk) {
		check(target, altered);
		tracked = true;
	}
	if (entry && !tracked)
		check_around(prime, eid);
	bool synced = is_worth_priming(prime, eid, entry) &&
	              (entry->origin == ORIGIN_SUBSCRIPTION || entry->origin == ORIGIN_BULK);
	/* A router that asks elsewhere may have it without our doing. */
	bool untracked_change = altered && !tracked && !serving(prime);

	if ((!synced && !untracked_change) ||
	    (entry && !cache_own_address(prime->cache, entry, &host)))
		return;
	struct target *target = obtain(prime, &host, false);

	if (target && untracked_change)
		target_solicit(target, ALL_ROUTERS);
	if (target && synced)
		keep_primed(prime, target, NEVER);
}

void prime_restored(struct prime *prime)
{
	struct tree_walk walk;
	struct prefix host;

	TREE_EACH (const struct cache_entry, entry, &prime->cache->tree, NULL, walk) {
		if (!priming(prime) || prime->targets.tree.count >= prime->env->conf->prime.limit)
			return;
		if (is_worth_priming(prime, &walk.at, entry) &&
		    cache_own_address(prime->cache, entry, &host))
			keep_primed(prime, obtain(prime, &host, false),
			            env_now(prime->env) + TRIGGER_REPEAT);
	}
}

static void upkeep(struct prime *prime, struct target *target, router_set well, usec now)
{
	if (target_is_busy(target))
		return;
	if (target->keep_until <= now) {
		if (!having(target, ALL_ROUTERS, now - TARGET_END_MARGIN))
			target_free(target);
		return;
	}
	struct cache_entry *entry = cache_lookup(prime->cache, &target->host);

	if (target->keep_until == NEVER && (!entry || !entry->locators)) {
		target->keep_until = 0;
		target_keep(target, 0);
		return;
	}
	/* Our own copy is renewed too: it is what we serve, and how we learn of a change. */
	if (!entry)
		client_ask(prime->client, &target->host, NULL, ORIGIN_TRIGGER);
	if (!entry || !entry->locators)
		return;
	if (cache_remaining(prime->cache, entry) * SECOND < 2 * RENEW_LEAD)
		client_doubt_entry(prime->client, entry, DOUBT_EXPIRING);
	router_set ending = target_lacking(target, well, MIN(now + RENEW_LEAD, target->keep_until));

	/* An SMR renews what a router has, and a prime fetches what it has not. */
	target_solicit(target, having(target, ending, now));
	EACH_ROUTER_IN (i, serving(prime) ? 0 : having(target, ending, now))
		target->until[i] = (uint32_t)(now / SECOND) + 60U * entry->ttl;
	target_prime(target,
	             !serving(prime) && now - target->primed_at > REPRIME_KEPT ? well : ending,
	             false);
}

static void on_tick(void *ctx)
{
	struct prime *prime = ctx;
	router_set well = routers_well(prime->routers);
	usec now = env_now(prime->env);
	struct tree_walk walk;

	TREE_EACH (struct target, target, &prime->targets.tree, NULL, walk)
		upkeep(prime, target, well, now);
	timer_start(&prime->ticker, SECOND);
}

/*
 * Primes those of `left` that should have the target. A router that is not well gets an SMR too, so
 * that it has to ask if it can. Returns those that got nothing.
 */
static router_set check_with(struct prime *prime, struct target *target, router_set left)
{
	router_set sick = left & (router_set)~routers_well(prime->routers);
	usec now = env_now(prime->env);

	if (!target || !target->positive || target_is_busy(target) ||
	    now - target->served_at <= REQUEST_REPEATS_WITHIN)
		return left;
	router_set set = having(target, left, now + 2 * RENEW_LEAD) | sick;

	if (set && left == routers_primed(prime->routers))
		prime->checked = tree_prefix(&target->node);
	target_solicit(target, sick);
	target_prime(target, set, true);
	return left & (router_set)~set;
}

static router_set check_with_oldest(struct prime *prime, struct link *list, router_set left)
{
	struct link *at = list->next;

	for (int tries = 0; left && at != list && tries < CHECK_TRIES; at = at->next, tries++)
		left = check_with(prime, CONTAINER_OF(at, struct target, by_age), left);
	return left;
}

/* A target that was fetched since a restart would hide it, so the same one is used again. */
static void on_checker(void *ctx)
{
	struct prime *prime = ctx;
	router_set left = routers_primed(prime->routers);

	if (!serving(prime))
		return;
	if (prime->checked.addr.afi)
		left = check_with(prime, tree_find(&prime->targets.tree, &prime->checked), left);
	left = check_with_oldest(prime, &prime->targets.by_age, left);
	check_with_oldest(prime, &prime->targets.synced, left);
	timer_start(&prime->checker, CHECK_EVERY);
}

struct prime *prime_new(const struct itr_env *env, struct client *client)
{
	struct prime *prime = NEW(struct prime);

	*prime = (struct prime){env, client, client_cache(client),
	                        routers_new(env, client, on_routers_need, prime)};
	targets_init(&prime->targets, env, client, prime->routers);
	timer_init(&prime->ticker, env->net->clock, on_tick, prime);
	timer_init(&prime->checker, env->net->clock, on_checker, prime);
	return prime;
}

void prime_configure(struct prime *prime)
{
	routers_configure(prime->routers);
	if (priming(prime) || serving(prime))
		timer_hasten(&prime->ticker, SECOND);
	if (priming(prime))
		timer_hasten(&prime->checker, CHECK_EVERY);
}

void prime_stats(const struct prime *prime, struct stats *stats)
{
	routers_stats(prime->routers, stats);
}

void prime_forget(struct prime *prime)
{
	targets_clear(&prime->targets);
	memset(&prime->early, 0, sizeof(prime->early));
}

void prime_free(struct prime *prime)
{
	prime_forget(prime);
	routers_free(prime->routers);
	timer_stop(&prime->ticker);
	timer_stop(&prime->checker);
	free(prime);
}
