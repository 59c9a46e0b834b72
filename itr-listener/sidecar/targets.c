#include "itr-listener/sidecar/targets.h"

#include <stdlib.h>

/* Open Overlay Router loses what comes in larger bursts than its socket holds. */
#define BURST 64
/* How long a served router has to ask after its prime; less once another has shown that it can. */
#define REQUEST_WAIT SECOND
#define LAGGARD_MARGINS 5
#define MARGIN_LEAST (10 * MSEC)
/* A sidecar that subscribes may never have asked its Map-Resolver. */
#define ROUND_TRIP_GUESS (50 * MSEC)

static usec now_of(const struct target *target)
{
	return env_now(target->targets->env);
}

static usec margin_of(const struct target *target)
{
	return target->targets->env->conf->prime.margin_ms * MSEC;
}

static void release_holds(struct target *target)
{
	timer_stop(&target->ready);
	while (target->hold_count)
		hold_release(target->holds[--target->hold_count]);
	free(target->holds);
	target->holds = NULL;
}

static void set_until(struct target *target, router_set set, uint32_t ttl)
{
	EACH_ROUTER_IN (i, set)
		target->until[i] = (uint32_t)(now_of(target) / SECOND) + 60 * ttl;
}

static router_set waited_for(const struct target *target)
{
	return (target->awaited | target->needs_prime) & routers_well(target->targets->routers);
}

/*
 * A served router that does not ask may have the mapping already, from before we started. An SMR
 * makes it ask in that case too. Of any other router we can only assume that it has fetched it.
 */
static void on_ready(void *ctx)
{
	struct target *target = ctx;
	struct targets *targets = target->targets;
	router_set again = target->prime_twice;

	target->prime_twice = 0;
	if (again) {
		target_prime(target, again, true);
		return;
	}
	if (!targets_served(targets)) {
		const struct cache_entry *entry =
		        cache_lookup(client_cache(targets->client), &target->host);

		set_until(target, target->awaited, entry ? entry->ttl : 0);
		target->awaited = 0;
	} else if (target->awaited & waited_for(target) && now_of(target) < target->give_up_at) {
		target_solicit(target, target->awaited);
		timer_start(&target->ready, target->give_up_at - now_of(target));
		return;
	} else {
		routers_did_not_ask(targets->routers, target->awaited & waited_for(target));
		/*
		 * Holds may have run out while we waited for a router that is now left out. The
		 * others have fetched the mapping, so the resolvers can wait for us again.
		 */
		targets->fetched += target->served_at >= target->primed_at && target->awaited &&
		                    !(target->awaited & waited_for(target));
	}
	if (!(target->needs_prime & waited_for(target)))
		release_holds(target);
}

void target_primed(struct target *target, router_set set, usec ago)
{
	struct targets *targets = target->targets;
	router_set lacking = target_lacking(target, set, now_of(target));

	target->primed_at = now_of(target);
	target->awaited |= lacking;
	if (lacking && !targets_served(targets)) {
		usec measured = client_round_trip(targets->client);
		usec fetch = measured ? measured : ROUND_TRIP_GUESS;

		timer_start(&target->ready, MAX(fetch - ago, 0) + margin_of(target));
	} else if (lacking & routers_well(targets->routers)) {
		target->give_up_at = now_of(target) + REQUEST_WAIT;
		timer_start(&target->ready, 2 * MAX(margin_of(target), MARGIN_LEAST));
	} else if (!timer_running(&target->ready)) {
		release_holds(target);
	}
}

void target_served(struct target *target, router_set set, uint32_t ttl)
{
	usec patience = LAGGARD_MARGINS * MAX(margin_of(target), MARGIN_LEAST);
	router_set fetched = target_lacking(target, set, now_of(target)) &
	                     routers_primed(target->targets->routers);

	set_until(target, set, ttl);
	target->served_at = now_of(target);
	target->targets->fetched += (target->awaited & set) != 0;
	target->awaited &= (router_set)~set;
	if (!fetched)
		return;
	if (timer_running(&target->ready) && target->awaited & waited_for(target)) {
		target->give_up_at = MIN(target->give_up_at, now_of(target) + patience);
		timer_hasten(&target->ready, patience);
		return;
	}
	/* The reply has only just left, and a client's packet must not overtake it. */
	target->awaited &= (router_set)~routers_well(target->targets->routers);
	timer_start(&target->ready, margin_of(target));
}

static bool pace_allows(struct targets *targets)
{
	uint32_t rate = targets->env->conf->prime.rate;

	return bucket_take_every(&targets->pace, env_now(targets->env), rate, SECOND,
	                         MIN(rate, BURST));
}

bool targets_may_send(struct targets *targets)
{
	return list_empty(&targets->urgent) && pace_allows(targets);
}

/* An SMR goes first: after the prime, it would make the router ask a second time. */
static void drain(void *ctx)
{
	struct targets *targets = ctx;

	while (!list_empty(&targets->urgent) || !list_empty(&targets->later)) {
		struct link *queue =
		        list_empty(&targets->urgent) ? &targets->later : &targets->urgent;
		struct target *target = LIST_HEAD_OF(queue, struct target, in_queue);
		router_set smr = target->needs_smr, prime = smr ? 0 : target->needs_prime;

		if (!pace_allows(targets)) {
			timer_start(&targets->pacer,
			            MAX(SECOND / targets->env->conf->prime.rate, MSEC));
			return;
		}
		target->needs_smr = 0;
		target->needs_prime &= (router_set)~prime;
		if (!target->needs_prime)
			list_remove(&target->in_queue);
		if (smr)
			routers_solicit(targets->routers, smr, &target->host);
		else
			target_primed(target,
			              routers_prime(targets->routers, prime, &target->host.addr),
			              0);
	}
}

static void enqueue(struct target *target, bool urgent)
{
	struct targets *targets = target->targets;

	if (urgent || !list_linked(&target->in_queue))
		list_append(urgent ? &targets->urgent : &targets->later, &target->in_queue);
	if (!timer_running(&targets->pacer))
		timer_start(&targets->pacer, 0);
}

/*
 * A prime does nothing while the router's entry lasts, and an SMR nothing once it has ended. Near
 * its end the router gets both, and another prime in case the entry ended while it was asking.
 */
void target_prime(struct target *target, router_set set, bool urgent)
{
	router_set ending = target_ending(target, set);

	EACH_ROUTER_IN (i, ending)
		target->until[i] = 0;
	target->needs_smr |= ending;
	target->prime_twice |= ending;
	target->needs_prime |= set;
	if (set)
		enqueue(target, urgent);
}

void target_solicit(struct target *target, router_set set)
{
	target->needs_smr |= set;
	if (set)
		enqueue(target, target->hold_count > 0);
}

bool target_is_busy(const struct target *target)
{
	return list_linked(&target->in_queue) || timer_running(&target->ready);
}

void target_hold(struct target *target, struct hold *hold)
{
	bool fetching =
	        timer_running(&target->ready) ||
	        target_lacking(target, target->needs_prime & waited_for(target), now_of(target));

	if (hold && fetching && target->hold_count < TARGET_HOLDS_MAX)
		*APPEND(target->holds, target->hold_count) = hold_share(hold);
}

router_set target_lacking(const struct target *target, router_set set, usec when)
{
	router_set lacking = 0;

	EACH_ROUTER_IN (i, set)
		lacking |= target->until[i] * SECOND <= when ? 1U << i : 0;
	return lacking;
}

router_set target_ending(const struct target *target, router_set set)
{
	return target_lacking(target, set, now_of(target) + TARGET_END_MARGIN) &
	       (router_set)~target_lacking(target, set, now_of(target) - TARGET_END_MARGIN);
}

void target_keep(struct target *target, usec until)
{
	struct targets *targets = target->targets;

	target->keep_until = MAX(target->keep_until, until);
	list_append(target->keep_until == NEVER ? &targets->synced : &targets->by_age,
	            &target->by_age);
}

void target_free(struct target *target)
{
	release_holds(target);
	list_remove(&target->by_age);
	list_remove(&target->in_queue);
	tree_remove(&target->targets->tree, &target->node);
	free(target);
}

struct target *target_obtain(struct targets *targets, const struct prefix *host, bool displace)
{
	struct prefix uniform = tree_uniform(&client_cache(targets->client)->tree, host);
	struct target *target = tree_find(&targets->tree, &uniform);

	if (target)
		return target;
	if (targets->tree.count >= targets->env->conf->prime.limit) {
		targets->env->counters->primes_dropped++;
		if (!displace)
			return NULL;
		target_free(LIST_HEAD_OF(list_empty(&targets->by_age) ? &targets->synced
		                                                      : &targets->by_age,
		                         struct target, by_age));
	}
	target = NEW(struct target);
	target->targets = targets;
	target->host = *host;
	timer_init(&target->ready, targets->env->net->clock, on_ready, target);
	tree_insert(&targets->tree, &target->node, &uniform);
	list_append(&targets->by_age, &target->by_age);
	return target;
}

void targets_init(struct targets *targets, const struct itr_env *env, struct client *client,
                  struct routers *routers)
{
	*targets = (struct targets){env, client, routers};
	list_init(&targets->by_age);
	list_init(&targets->synced);
	list_init(&targets->urgent);
	list_init(&targets->later);
	timer_init(&targets->pacer, env->net->clock, drain, targets);
}

void targets_clear(struct targets *targets)
{
	struct tree_walk walk;

	TREE_EACH (struct target, target, &targets->tree, NULL, walk)
		target_free(target);
	timer_stop(&targets->pacer);
}
