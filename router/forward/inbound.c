/* The ETR: from the tunnel to the site. */
#include "router/router.h"
#include "router/scope.h"

void inbound_write(void *ctx, const struct iovec *parts, size_t packets)
{
	struct builtin *builtin = ctx;

	if (router_write(builtin, parts, 1 + packets))
		builtin->counters.packets_decapsulated += packets;
	else
		builtin->counters.dropped.send_failed += packets;
}

static void done(void *ctx)
{
	struct builtin *builtin = ctx;

	coalesce_flush(&builtin->coalescer);
	builtin->accepted.admitted = false;
}

/* A host that has moved away is neither a destination here, nor a forged source. */
static bool is_for_us(struct builtin *builtin, const struct addr *outer_source, uint32_t iid,
                      const struct ip_header *ip)
{
	const struct builtin_ops *ops = builtin->ops;
	struct prefix source = prefix_host(iid, &ip->source);
	struct prefix destination = prefix_host(iid, &ip->destination);
	bool ours = tree_match(builtin->site.eids, &destination);
	struct ip_header inner = *ip;

	if (ops->is_away(builtin->ctx, &source))
		inner.source = *outer_source;
	if ((!ours || ops->delivers(builtin->ctx, &destination)) &&
	    scope_accepts(&builtin->site, outer_source, iid, &inner))
		return true;
	ops->misdelivered(builtin->ctx, outer_source, &source, &destination);
	return false;
}

static bool accepts(struct builtin *builtin, const struct addr *outer_source, uint32_t iid,
                    const struct ip_header *ip)
{
	struct arrival *last = &builtin->accepted;

	if (iid == last->iid && addr_equal(outer_source, &last->outer_source) &&
	    addr_equal(&ip->source, &last->source) &&
	    addr_equal(&ip->destination, &last->destination))
		return true;
	if (!is_for_us(builtin, outer_source, iid, ip))
		return false;
	*last = (struct arrival){*outer_source, ip->source, ip->destination, iid};
	return true;
}

/* Follows accepts(). The map-cache does not change within a batch. */
static bool admits(struct builtin *builtin, uint32_t iid, const struct packet *packet)
{
	if (builtin->site.conf->check_source && !builtin->accepted.admitted)
		return builtin->accepted.admitted = strangers_admit(builtin, iid, packet);
	return true;
}

/* The kernel's own error would not find its way to a proxy ETR's client. */
static bool fits_site(struct builtin *builtin, const struct packet *packet, uint32_t iid)
{
	const struct ip_header *ip = &packet->ip;

	if (ip->len <= builtin->narrowest_mtu || !ip->dont_fragment)
		return true;
	const struct path *path = path_known(&builtin->paths, &ip->destination);

	if (!path->until)
		path = path_learn(&builtin->paths, NULL, &ip->destination);
	if (!path->mtu || ip->len <= path->mtu)
		return true;
	struct prefix source = prefix_host(iid, &ip->source);

	/* An error costs a look-up of the first rank, which a stranger may not cause. */
	if (strangers_judge(builtin, &source, &packet->sender, true) == SENDER_LISTED)
		icmp_to_tunnel(builtin, packet, iid, path->mtu);
	return false;
}

static void decapsulate(void *ctx, const struct outer *outer, uint8_t *data, size_t len)
{
	struct builtin *builtin = ctx;
	struct reader r = reader_of(data, len);
	struct packet packet = {.data = data + DATA_HEADER_SIZE, .sender = outer->source};
	uint32_t iid;
	uint8_t class;

	if (!data_header_parse(&r, &iid) || !ip_parse(packet.data, reader_left(&r), &packet.ip)) {
		builtin->counters.dropped.malformed++;
	} else if (!accepts(builtin, &outer->source, iid, &packet.ip)) {
		builtin->counters.dropped.foreign++;
	} else if (!data_inner_class(outer->class, packet.ip.class, &class)) {
		builtin->counters.dropped.congestion++;
	} else if (!fits_site(builtin, &packet, iid)) {
		builtin->counters.dropped.too_big++;
	} else {
		ip_rewrite(packet.data, &packet.ip, class, MIN(outer->ttl, packet.ip.ttl));
		if (admits(builtin, iid, &packet))
			coalesce_add(&builtin->coalescer, &packet);
		if (!builtin->site.conf->offload)
			done(builtin);
	}
}

const struct tunnel_receiver_handler inbound_handler = {decapsulate, done};
