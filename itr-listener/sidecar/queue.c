/* What the sidecar sends to the router, and how fast. */
#include "itr-listener/sidecar/private.h"
#include "router/control/direct.h"

/* Open Overlay Router loses what comes in larger bursts than its socket holds. */
#define BURST 64

void prime_learn_router(struct prime *prime, const struct addr *router)
{
	if (addrs_include(prime->routers, MIN(prime->router_count, PRIME_ROUTERS_MAX), router))
		return;
	prime->routers[prime->router_count++ % PRIME_ROUTERS_MAX] = *router;
}

static bool pace_allows(struct prime *prime)
{
	uint32_t rate = prime->env->conf->prime.rate;

	return bucket_take_every(&prime->pace, env_now(prime->env), rate, SECOND, MIN(rate, BURST));
}

static bool send_prime(struct prime *prime, const struct prefix *host)
{
	struct addr gateway = {0};

	if (!prime->env->ports->send_prime(prime->env->ctx, &host->addr, &gateway)) {
		prime->env->counters->primes_dropped++;
		return false;
	}
	if (gateway.afi != AFI_NONE && !prime_serves(prime))
		prime_learn_router(prime, &gateway);
	prime->env->counters->primes_sent++;
	ENV_EVENT(prime->env, "primed", "{ss}", "address", ADDR_TEXT(&host->addr));
	return true;
}

bool prime_send_now(struct prime *prime, const struct prefix *host)
{
	return list_empty(&prime->urgent) && pace_allows(prime) && send_prime(prime, host);
}

static void send_smr(struct prime *prime, const struct prefix *host)
{
	const struct itr_conf *conf = prime->env->conf;
	struct prefix family = {host->iid, {.afi = host->addr.afi}, 0};
	const struct site_mapping *own = site_overlapping(&conf->site, &family);
	struct prefix own_eid = own ? tree_prefix(&own->node) : *host;
	const struct addr *routers = conf->prime.routers.at;
	size_t count = conf->prime.routers.count;

	if (!count) {
		routers = prime->routers;
		count = MIN(prime->router_count, PRIME_ROUTERS_MAX);
	}
	/* With no other in sight, the router is on this host. */
	if (!count) {
		struct addr here = direct_own_locator(prime->env->router);

		if (here.afi != AFI_NONE)
			direct_solicit(prime->env->router, &here, host, &own_eid);
	}
	for (size_t i = 0; i < count; i++)
		direct_solicit(prime->env->router, &routers[i], host, &own_eid);
}

static void drain(void *ctx)
{
	struct prime *prime = ctx;

	while (!list_empty(&prime->urgent) || !list_empty(&prime->later)) {
		struct link *queue = list_empty(&prime->urgent) ? &prime->later : &prime->urgent;
		struct target *target = LIST_HEAD_OF(queue, struct target, in_queue);

		if (!pace_allows(prime)) {
			timer_start(&prime->pacer,
			            MAX(SECOND / prime->env->conf->prime.rate, MSEC));
			return;
		}
		if (target->needs_smr) {
			target->needs_smr = false;
			send_smr(prime, &target->host);
		} else if (target->needs_prime) {
			target->needs_prime = false;
			prime->primed(target, send_prime(prime, &target->host));
		}
		if (!target->needs_prime)
			list_remove(&target->in_queue);
	}
}

void prime_enqueue(struct target *target, bool urgent)
{
	struct prime *prime = target->prime;

	if (urgent || !list_linked(&target->in_queue))
		list_append(urgent ? &prime->urgent : &prime->later, &target->in_queue);
	if (!timer_running(&prime->pacer))
		timer_start(&prime->pacer, 0);
}

void prime_queue_open(struct prime *prime)
{
	list_init(&prime->urgent);
	list_init(&prime->later);
	timer_init(&prime->pacer, prime->env->net->clock, drain, prime);
}
