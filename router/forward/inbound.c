#include "router/forward/inbound.h"

static void write_joined(void *ctx, const struct iovec *parts, size_t packets)
{
	const struct forward_env *env = ((struct inbound *)ctx)->env;

	if (env->io->write(env->ctx, parts, 1 + packets))
		env->counters->packets_decapsulated += packets;
	else
		env->counters->dropped.send_failed += packets;
}

void inbound_flush(void *ctx)
{
	struct inbound *inbound = ctx;

	coalesce_flush(&inbound->coalescer);
	inbound->accepted.admitted = false;
}

/* A host that has moved away is neither a destination here, nor a forged source. */
static bool is_for_us(struct inbound *inbound, const struct addr *outer_source, uint32_t iid,
                      const struct ip_header *ip)
{
	const struct forward_env *env = inbound->env;
	struct prefix source = prefix_host(iid, &ip->source);
	struct prefix destination = prefix_host(iid, &ip->destination);
	bool ours = tree_match(&env->site->mappings, &destination);
	struct ip_header inner = *ip;

	if (moves_has_left(inbound->xtr->moves, &source))
		inner.source = *outer_source;
	if ((!ours || control_plane_delivers(inbound->xtr, &destination)) &&
	    scope_accepts(env->site, outer_source, iid, &inner))
		return true;
	control_plane_misdelivered(inbound->xtr, outer_source, &source, &destination);
	return false;
}

static bool accepts(struct inbound *inbound, const struct addr *outer_source, uint32_t iid,
                    const struct ip_header *ip)
{
	struct arrival *last = &inbound->accepted;

	if (iid == last->iid && addr_equal(outer_source, &last->outer_source) &&
	    addr_equal(&ip->source, &last->source) &&
	    addr_equal(&ip->destination, &last->destination))
		return true;
	if (!is_for_us(inbound, outer_source, iid, ip))
		return false;
	*last = (struct arrival){*outer_source, ip->source, ip->destination, iid};
	return true;
}

/* Follows accepts(). The map-cache does not change within a batch. */
static bool admits(struct inbound *inbound, uint32_t iid, const struct packet *packet)
{
	if (inbound->env->site->builtin.check_source && !inbound->accepted.admitted)
		return inbound->accepted.admitted =
		               source_check_admit(&inbound->check, iid, packet);
	return true;
}

/* The kernel's own error would not find its way to a proxy ETR's client. */
static bool fits_site(struct inbound *inbound, const struct packet *packet, uint32_t iid)
{
	const struct forward_env *env = inbound->env;
	const struct ip_header *ip = &packet->ip;
	uint32_t mtu =
	        ip->dont_fragment ? env->io->site_mtu(env->ctx, &ip->destination, ip->len) : 0;

	if (!mtu || ip->len <= mtu)
		return true;
	struct prefix source = prefix_host(iid, &ip->source);
	struct icmp_report report;

	/* The error is a miss like any packet's, and a forged source must not cause one. */
	if (source_check_judge(&inbound->check, &source, &packet->sender, true) == SENDER_LISTED &&
	    icmp_make(inbound->outbound->icmp, packet, &ip->destination, IP_ERROR_TOO_BIG, mtu,
	              &report)) {
		icmp_adopt(env, &report.packet);
		outbound_route(inbound->outbound, &source, &report.packet);
	}
	return false;
}

void inbound_datagram(void *ctx, const struct outer *outer, uint8_t *data, size_t len)
{
	struct inbound *inbound = ctx;
	const struct forward_env *env = inbound->env;
	struct reader r = reader_of(data, len);
	struct packet packet = {.data = data + DATA_HEADER_SIZE, .sender = outer->source};
	uint32_t iid;
	uint8_t class;

	if (!data_header_parse(&r, &iid) || !ip_parse(packet.data, reader_left(&r), &packet.ip)) {
		env->counters->dropped.malformed++;
	} else if (!accepts(inbound, &outer->source, iid, &packet.ip)) {
		env->counters->dropped.foreign++;
	} else if (!data_inner_class(outer->class, packet.ip.class, &class)) {
		env->counters->dropped.congestion++;
	} else if (!fits_site(inbound, &packet, iid)) {
		env->counters->dropped.too_big++;
	} else {
		ip_rewrite(packet.data, &packet.ip, class, MIN(outer->ttl, packet.ip.ttl));
		if (admits(inbound, iid, &packet))
			coalesce_add(&inbound->coalescer, &packet);
		if (!env->site->builtin.offload)
			inbound_flush(inbound);
	}
}

void inbound_init(struct inbound *inbound, const struct forward_env *env, struct control_plane *xtr,
                  struct outbound *outbound)
{
	inbound->env = env;
	inbound->xtr = xtr;
	inbound->outbound = outbound;
	inbound->coalescer.write = write_joined;
	inbound->coalescer.ctx = inbound;
	source_check_init(&inbound->check, env, xtr->client);
}
