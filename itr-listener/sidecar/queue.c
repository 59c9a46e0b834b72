/* What the sidecar sends to the router, and how fast. */
#include "itr-listener/sidecar/private.h"
#include "itr-listener/xtr/direct.h"

/* Open Overlay Router loses what comes in larger bursts than its socket holds. */
#define BURST 64

void prime_learn_router(struct itr *itr, const struct addr *router)
{
	struct prime *prime = itr->prime;

	if (addrs_include(prime->routers, MIN(prime->router_count, PRIME_ROUTERS_MAX), router))
		return;
	prime->routers[prime->router_count++ % PRIME_ROUTERS_MAX] = *router;
}

static bool pace_allows(struct itr *itr)
{
	uint32_t rate = itr->conf->prime.rate;

	return bucket_take_every(&itr->prime->pace, itr_now(itr), rate, SECOND, MIN(rate, BURST));
}

static bool send_probe(struct itr *itr, const struct prefix *host)
{
	struct addr gateway = {0};

	if (!itr->ports->send_prime(itr->ctx, &host->addr, &gateway)) {
		itr->counters.primes_dropped++;
		return false;
	}
	if (gateway.afi != AFI_NONE && !prime_serves(itr))
		prime_learn_router(itr, &gateway);
	itr->counters.primes_sent++;
	ITR_EVENT(itr, "primed", "{ss}", "address", ADDR_TEXT(&host->addr));
	return true;
}

bool prime_probe_now(struct itr *itr, const struct prefix *host)
{
	return list_empty(&itr->prime->urgent) && pace_allows(itr) && send_probe(itr, host);
}

static void send_smr(struct itr *itr, const struct prefix *host)
{
	const struct itr_conf *conf = itr->conf;
	const struct prime *prime = itr->prime;
	struct prefix family = {host->iid, {.afi = host->addr.afi}, 0};
	const struct site_mapping *own = site_overlapping(conf, &family);
	struct prefix own_eid = own ? tree_prefix(&own->node) : *host;
	const struct addr *routers = conf->prime.routers.at;
	size_t count = conf->prime.routers.count;

	if (!count) {
		routers = prime->routers;
		count = MIN(prime->router_count, PRIME_ROUTERS_MAX);
	}
	/* With no other in sight, the router is on this host. */
	if (!count) {
		struct addr here = itr_own_locator(itr);

		if (here.afi != AFI_NONE)
			direct_solicit(itr, &here, host, &own_eid);
	}
	for (size_t i = 0; i < count; i++)
		direct_solicit(itr, &routers[i], host, &own_eid);
}

static void drain(void *ctx)
{
	struct itr *itr = ctx;
	struct prime *prime = itr->prime;

	while (!list_empty(&prime->urgent) || !list_empty(&prime->later)) {
		struct link *queue = list_empty(&prime->urgent) ? &prime->later : &prime->urgent;
		struct target *target = LIST_HEAD_OF(queue, struct target, in_queue);

		if (!pace_allows(itr)) {
			timer_start(&prime->pacer, MAX(SECOND / itr->conf->prime.rate, MSEC));
			return;
		}
		if (target->needs_smr) {
			target->needs_smr = false;
			send_smr(itr, &target->host);
		} else if (target->needs_probe) {
			target->needs_probe = false;
			target_probed(target, send_probe(itr, &target->host));
		}
		if (!target->needs_probe)
			list_remove(&target->in_queue);
	}
}

void prime_enqueue(struct target *target, bool urgent)
{
	struct prime *prime = target->itr->prime;

	if (urgent || !list_linked(&target->in_queue))
		list_append(urgent ? &prime->urgent : &prime->later, &target->in_queue);
	if (!timer_running(&prime->pacer))
		timer_start(&prime->pacer, 0);
}

void prime_queue_open(struct itr *itr)
{
	list_init(&itr->prime->urgent);
	list_init(&itr->prime->later);
	timer_init(&itr->prime->pacer, itr->net->clock, drain, itr);
}
