#include "router/forward/encapsulate.h"

#include <errno.h>

/* False if the source must send less. Else it decides whether the outer packet may fragment. */
static bool fit_to_path(struct icmp_sender *icmp, const struct packet *packet,
                        struct envelope *envelope)
{
	const struct forward_env *env = icmp->env;
	size_t mtu = env->io->path_mtu(env->ctx, envelope->locator);
	size_t overhead = data_overhead(envelope->locator->afi), size = segment_size(packet);

	if (mtu <= overhead || size + overhead <= mtu)
		return true;
	size_t limit = MAX(mtu - overhead, packet->ip.source.afi == AFI_IPV6 ? IPV6_MTU_MIN : 0);

	envelope->fragment = !packet->ip.dont_fragment || size <= limit;
	if (!envelope->fragment) {
		env->counters->dropped.too_big++;
		icmp_to_site(icmp, packet, IP_ERROR_TOO_BIG, limit);
	}
	return envelope->fragment;
}

static int send_segments(struct icmp_sender *icmp, struct batch *batch, const struct packet *packet,
                         uint32_t iid, struct envelope *envelope)
{
	const struct forward_env *env = icmp->env;

	if (!fit_to_path(icmp, packet, envelope))
		return 0;
	for (size_t done = 0; segment_batch(packet, iid, done, batch); done += batch->count) {
		int failure = env->io->send(env->ctx, envelope, batch);

		if (failure)
			return failure;
		env->counters->packets_encapsulated += batch->count;
	}
	return 0;
}

void encapsulate(const struct decider *decider, struct icmp_sender *icmp, struct batch *batch,
                 struct packet *packet, uint32_t iid, const struct verdict *verdict)
{
	const struct forward_env *env = decider->env;
	uint64_t flow = ip_flow_hash(map_seed(), packet->data, &packet->ip);
	const struct share *share = verdict_choose(verdict, (uint32_t)flow);

	if (!segment_prepare(packet)) {
		env->counters->dropped.malformed++;
		return;
	}
	struct envelope envelope = {
	        .source = share->source,
	        .locator = share->locator,
	        .flow = (uint32_t)(flow >> 32),
	        .class = packet->ip.class,
	        .ttl = packet->ip.ttl,
	        .whole = probes_is_premap(decider->probes, share->locator),
	};
	int failure = send_segments(icmp, batch, packet, iid, &envelope);

	if (failure == EMSGSIZE)
		failure = send_segments(icmp, batch, packet, iid, &envelope);
	env->counters->dropped.send_failed += failure != 0;
}
