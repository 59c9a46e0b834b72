/* The ITR: what becomes of a packet from the site. */
#include "router/router.h"
#include "router/scope.h"

#define FINGERPRINT_BYTES 64

/* The same each time that one packet comes by. */
static uint64_t fingerprint(const struct packet *packet)
{
	const struct ip_header *ip = &packet->ip;
	uint64_t hash = ip_flow_hash(map_seed() + ip->id, packet->data, ip);

	return hash_bytes(hash, packet->data + ip->transport,
	                  MIN(ip->len - ip->transport, FINGERPRINT_BYTES));
}

/*
 * The kernel forwards it a second time, but it is one hop, so we give that back. Only once: a
 * route of the operator's may lead into the device again, and then the TTL has to run out.
 */
static void write_back(struct builtin *builtin, struct packet *packet)
{
	usec now = clock_now(&builtin->daemon->loop->clock);

	if (recent_take(&builtin->written_back, fingerprint(packet), now, SECOND))
		ip_rewrite(packet->data, &packet->ip, packet->ip.class,
		           MIN(packet->ip.ttl + 1, UINT8_MAX));
	if (router_write_packet(builtin, packet))
		builtin->counters.packets_native++;
	else
		builtin->counters.dropped.send_failed++;
}

static void prohibit(struct builtin *builtin, const struct packet *packet)
{
	builtin->counters.dropped.policy++;
	icmp_to_site(builtin, packet, IP_ERROR_PROHIBITED, 0);
}

/* What the host would have done without us, except that instances stay apart. */
static void forward_natively(struct builtin *builtin, struct packet *packet, uint32_t iid)
{
	if (scope_is_foreign(&builtin->site, iid, &packet->ip.destination))
		prohibit(builtin, packet);
	else
		write_back(builtin, packet);
}

static void unreachable(struct builtin *builtin, const struct packet *packet)
{
	builtin->counters.dropped.no_locator++;
	icmp_to_site(builtin, packet, IP_ERROR_UNREACHABLE, 0);
}

/* A proxy ITR's packet has nowhere else to go: the network that it came from routes it to us. */
static bool is_stranded(const struct builtin *builtin, const struct packet *packet)
{
	uint32_t iid;

	return builtin->site.conf->proxy_to.count &&
	       !scope_instance_of(&builtin->site, &packet->ip.source, &iid);
}

static void tunnel(struct builtin *builtin, struct packet *packet, uint32_t iid,
                   const struct locset *locators)
{
	const struct builtin_conf *conf = builtin->site.conf;

	if (locators && encapsulate(builtin, packet, iid, locators->at, locators->count))
		return;
	/* A proxy ETR also reaches the locators of a family that we lack (RFC 6832, 6). */
	if (encapsulate(builtin, packet, iid, conf->proxy_etrs.at, conf->proxy_etrs.count))
		return;
	unreachable(builtin, packet);
}

struct decision {
	struct builtin *builtin;
	uint32_t iid;
	struct verdict verdict;
};

static void carry_out(void *ctx, struct packet *packet)
{
	const struct decision *decision = ctx;
	const struct verdict *verdict = &decision->verdict;
	struct builtin *builtin = decision->builtin;

	if (!verdict->locators && verdict->action >= ACTION_DROP)
		prohibit(builtin, packet);
	else if (!verdict->locators && is_stranded(builtin, packet))
		unreachable(builtin, packet);
	else if (verdict->locators || builtin->site.conf->proxy_etrs.count)
		tunnel(builtin, packet, decision->iid, verdict->locators);
	else if (!scope_is_foreign(&builtin->site, decision->iid, &packet->ip.destination) &&
	         native_send(builtin->native, decision->iid, packet))
		builtin->counters.packets_native++;
	else
		forward_natively(builtin, packet, decision->iid);
}

static bool decide(struct builtin *builtin, const struct prefix *destination,
                   const struct addr *source, struct decision *decision)
{
	struct verdict *verdict = &decision->verdict;

	*decision = (struct decision){builtin, destination->iid};
	return builtin->ops->resolve(builtin->ctx, destination, source, verdict) &&
	       (verdict->locators || verdict->action != ACTION_SEND_MAP_REQUEST);
}

/* False if nothing waited. */
static bool release(struct decision *decision, const struct prefix *destination)
{
	struct builtin *builtin = decision->builtin;
	struct queue_line *line = queue_find(&builtin->queue, destination);

	if (!line)
		return false;
	usec since = line->since;

	queue_release(&builtin->queue, line, carry_out, decision);
	first_waited(&builtin->first, destination, decision->verdict.origin, since);
	return true;
}

void builtin_mapping_arrived(struct builtin *builtin, const struct prefix *eid)
{
	struct tree_walk walk;

	strangers_mapping_arrived(builtin, eid);
	TREE_EACH (struct queue_line, line, &builtin->queue.lines, eid, walk) {
		struct addr source = line->source;
		struct decision decision;

		if (decide(builtin, &walk.at, &source, &decision))
			release(&decision, &walk.at);
	}
}

static void hold(struct builtin *builtin, const struct prefix *destination,
                 const struct packet *packet)
{
	if (queue_add(&builtin->queue, destination, packet)) {
		builtin->counters.packets_queued++;
		return;
	}
	builtin->counters.dropped.queue_full++;
	if (!queue_find(&builtin->queue, destination))
		first_dropped(&builtin->first, destination);
}

void outbound_expired(void *ctx, const struct queue_line *line)
{
	struct builtin *builtin = ctx;

	builtin->counters.dropped.no_mapping += line->count;
	first_dropped(&builtin->first, &line->destination);
}

void outbound_route(struct builtin *builtin, const struct prefix *destination,
                    struct packet *packet)
{
	struct decision decision;

	if (!decide(builtin, destination, &packet->ip.source, &decision)) {
		hold(builtin, destination, packet);
		return;
	}
	bool waited = release(&decision, destination);

	carry_out(&decision, packet);
	if (!waited && decision.verdict.first)
		first_found(&builtin->first, destination, decision.verdict.origin);
	kernel_learn(builtin->kernel, destination, &packet->ip.source);
}

static bool is_remote(const struct builtin *builtin, const struct prefix *destination)
{
	const struct builtin_site *site = &builtin->site;

	if (tree_match(site->eids, destination))
		return builtin->ops->is_away(builtin->ctx, destination);
	return scope_in_eid_space(site->eid_space, site->eid_space_count, destination);
}

/* As proxy ITR (RFC 6832, 5). Our own tunnel's packets must never enter it again. */
static bool is_attracted(const struct builtin *builtin, const struct packet *packet, bool own_error,
                         struct prefix *destination)
{
	const struct builtin_site *site = &builtin->site;

	return scope_proxies_to(site, &destination->addr, &destination->iid) &&
	       (own_error || !scope_is_rloc(site, &packet->ip.source)) &&
	       (!tree_match(site->eids, destination) || is_remote(builtin, destination));
}

void outbound_packet(void *ctx, struct packet *packet)
{
	struct builtin *builtin = ctx;
	struct prefix destination = prefix_host(0, &packet->ip.destination);
	bool own_error = icmp_is_own_error(builtin, packet);

	if (kernel_unwrap(builtin->kernel, packet))
		return;
	if (!addr_is_unicast(&destination.addr))
		return; /* the kernel's own neighbour and multicast discovery */
	if (own_error)
		icmp_adopt(builtin, packet);
	bool ours = scope_instance_of(&builtin->site, &packet->ip.source, &destination.iid);

	/* A rule may be wider than the site's prefixes, and so bring us other hosts' packets. */
	if (ours ? is_remote(builtin, &destination)
	         : is_attracted(builtin, packet, own_error, &destination))
		outbound_route(builtin, &destination, packet);
	else if (ours && !own_error)
		forward_natively(builtin, packet, destination.iid);
	else
		write_back(builtin, packet);
}
