/* One packet's way into the tunnel, and what happens when it is too big (RFC 9300, 7). */
#include <errno.h>

#include "router/router.h"

/* False if the source must send less. Else it decides whether the outer packet may fragment. */
static bool fit_to_path(struct builtin *builtin, const struct packet *packet,
                        struct envelope *envelope)
{
	size_t mtu = path_known(&builtin->paths, envelope->locator)->mtu;
	size_t overhead = data_overhead(envelope->locator->afi), size = segment_size(packet);

	if (mtu <= overhead || size + overhead <= mtu)
		return true;
	size_t limit = MAX(mtu - overhead, packet->ip.source.afi == AFI_IPV6 ? IPV6_MTU_MIN : 0);

	envelope->fragment = !packet->ip.dont_fragment || size <= limit;
	if (!envelope->fragment) {
		builtin->counters.dropped.too_big++;
		icmp_to_site(builtin, packet, IP_ERROR_TOO_BIG, limit);
	}
	return envelope->fragment;
}

static int send_segments(struct builtin *builtin, const struct packet *packet, uint32_t iid,
                         struct envelope *envelope)
{
	struct batch *batch = &builtin->batch;

	if (!fit_to_path(builtin, packet, envelope))
		return 0;
	for (size_t done = 0; segment_batch(packet, iid, done, batch); done += batch->count) {
		int failure = tunnel_sender_send(builtin->sender, envelope, batch);

		if (failure)
			return failure;
		builtin->counters.packets_encapsulated += batch->count;
	}
	return 0;
}

bool encapsulate(struct builtin *builtin, struct packet *packet, uint32_t iid,
                 const struct locator *locators, size_t count)
{
	uint64_t flow = ip_flow_hash(map_seed(), packet->data, &packet->ip);
	struct choice choice;

	if (!choose_locator(&builtin->chooser, locators, count, (uint32_t)flow, &choice))
		return false;
	if (!segment_prepare(packet)) {
		builtin->counters.dropped.malformed++;
		return true;
	}
	struct envelope envelope = {
	        .source = choice.source,
	        .locator = choice.locator,
	        .flow = (uint32_t)(flow >> 32),
	        .class = packet->ip.class,
	        .ttl = packet->ip.ttl,
	        .whole = choice.state == LOCATOR_UP_PREMAP,
	};
	int failure = send_segments(builtin, packet, iid, &envelope);

	if (failure == EMSGSIZE)
		failure = send_segments(builtin, packet, iid, &envelope);
	builtin->counters.dropped.send_failed += failure != 0;
	return true;
}
