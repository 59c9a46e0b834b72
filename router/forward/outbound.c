#include "router/forward/outbound.h"

#include "base/log.h"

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
static void write_back(struct outbound *outbound, struct packet *packet)
{
	const struct forward_env *env = outbound->decider->env;
	usec now = clock_now(env->clock);

	if (recent_take(&outbound->written_back, fingerprint(packet), now, SECOND))
		ip_rewrite(packet->data, &packet->ip, packet->ip.class,
		           MIN(packet->ip.ttl + 1, UINT8_MAX));
	if (forward_write(env, packet))
		env->counters->packets_native++;
	else
		env->counters->dropped.send_failed++;
}

static void prohibit(struct outbound *outbound, const struct packet *packet)
{
	outbound->decider->env->counters->dropped.policy++;
	icmp_to_site(outbound->icmp, packet, IP_ERROR_PROHIBITED, 0);
}

static void hold(struct outbound *outbound, const struct prefix *destination,
                 const struct packet *packet)
{
	struct router_counters *counters = outbound->decider->env->counters;

	if (queue_add(&outbound->queue, destination, packet)) {
		counters->packets_queued++;
		return;
	}
	counters->dropped.queue_full++;
	if (!queue_find(&outbound->queue, destination))
		first_dropped(&outbound->first, destination);
}

static void send_natively(struct outbound *outbound, uint32_t iid, struct packet *packet,
                          bool guarded)
{
	const struct forward_env *env = outbound->decider->env;

	if (env->io->send_native(env->ctx, iid, packet, guarded))
		env->counters->packets_native++;
	else
		write_back(outbound, packet);
}

static bool may_leave(const struct outbound *outbound, const struct packet *packet)
{
	const struct forward_env *env = outbound->decider->env;

	return env->io->may_leave(env->ctx, &packet->ip);
}

static void warn_of_guard(const struct packet *packet)
{
	log_limited(
	        LEVEL_WARNING,
	        "%s may be another site's and has no usable mapping, so it takes no default route; "
	        "if it should, list it in eid-space-except, or set builtin { native = true }",
	        ADDR_TEXT(&packet->ip.destination));
}

static void carry_out(struct outbound *outbound, const struct prefix *destination,
                      const struct verdict *verdict, struct packet *packet)
{
	const struct forward_env *env = outbound->decider->env;

	switch (verdict->fate) {
	case FATE_WAIT:
		hold(outbound, destination, packet);
		break;
	case FATE_TUNNEL:
		encapsulate(outbound->decider, outbound->icmp, &outbound->batch, packet,
		            destination->iid, verdict);
		break;
	case FATE_NATIVE:
		send_natively(outbound, destination->iid, packet, false);
		break;
	case FATE_GUARDED:
		if (may_leave(outbound, packet)) {
			send_natively(outbound, destination->iid, packet, true);
			break;
		}
		if (verdict->no_locator) {
			env->counters->dropped.no_locator++;
		} else {
			env->counters->dropped.guarded++;
			warn_of_guard(packet);
		}
		icmp_to_site(outbound->icmp, packet, IP_ERROR_UNREACHABLE, 0);
		break;
	case FATE_PROHIBITED:
		prohibit(outbound, packet);
		break;
	case FATE_UNREACHABLE:
		env->counters->dropped.no_locator++;
		icmp_to_site(outbound->icmp, packet, IP_ERROR_UNREACHABLE, 0);
		break;
	}
}

static void send_waiting(void *ctx, const struct prefix *destination, struct packet *packet)
{
	struct outbound *outbound = ctx;
	struct decision decision;

	decide_packet(outbound->decider, destination, &packet->ip.source, &decision);
	carry_out(outbound, destination, &decision.verdict, packet);
}

/* Whether it can go without the mapping that is missing. */
static bool has_way(const struct outbound *outbound, const struct verdict *verdict,
                    const struct packet *packet)
{
	return verdict->fate == FATE_GUARDED ? may_leave(outbound, packet)
	                                     : verdict->fate != FATE_WAIT;
}

static void send_overdue(void *ctx, const struct prefix *destination, struct packet *packet)
{
	struct outbound *outbound = ctx;
	struct verdict verdict;

	decide_overdue(outbound->decider, destination, &packet->ip.source, &verdict);
	if (!verdict.missing || has_way(outbound, &verdict, packet)) {
		carry_out(outbound, destination, &verdict, packet);
		return;
	}
	outbound->decider->env->counters->dropped.no_mapping++;
	first_dropped(&outbound->first, destination);
	if (prefix_is_private(destination))
		icmp_to_site(outbound->icmp, packet, IP_ERROR_UNREACHABLE, 0);
	if (verdict.fate == FATE_GUARDED)
		warn_of_guard(packet);
}

static void on_expired(void *ctx, struct queue_line *line)
{
	struct outbound *outbound = ctx;

	queue_release(&outbound->queue, line, send_overdue, outbound);
}

static void release(struct outbound *outbound, struct queue_line *line, enum origin origin)
{
	struct prefix destination = line->destination;
	usec since = line->since;

	queue_release(&outbound->queue, line, send_waiting, outbound);
	first_waited(&outbound->first, &destination, origin, since);
}

void outbound_mapping_arrived(struct outbound *outbound, const struct prefix *eid)
{
	struct decision decision;
	struct tree_walk walk;

	TREE_EACH (struct queue_line, line, &outbound->queue.lines, eid, walk)
		if (decide_packet(outbound->decider, &walk.at, &line->source, &decision))
			release(outbound, line, decision.origin);
}

void outbound_route(struct outbound *outbound, const struct prefix *destination,
                    struct packet *packet)
{
	const struct forward_env *env = outbound->decider->env;
	struct decision decision;

	if (!decide_packet(outbound->decider, destination, &packet->ip.source, &decision) &&
	    !has_way(outbound, &decision.verdict, packet)) {
		hold(outbound, destination, packet);
		return;
	}
	struct queue_line *line = queue_find(&outbound->queue, destination);

	if (line)
		release(outbound, line, decision.origin);
	carry_out(outbound, destination, &decision.verdict, packet);
	if (!line && decision.first)
		first_found(&outbound->first, destination, decision.origin);
	env->io->passed(env->ctx, destination, &packet->ip.source);
}

/* As proxy ITR (RFC 6832, 5). Our own tunnel's packets must never enter it again. */
static bool is_attracted(const struct decider *decider, const struct packet *packet, bool own_error,
                         struct prefix *destination)
{
	const struct router_conf *site = decider->env->site;

	return scope_proxies_to(site, &destination->addr, &destination->iid) &&
	       (own_error || !site_is_rloc(site, &packet->ip.source)) &&
	       (!tree_match(&site->mappings, destination) ||
	        decider_is_remote(decider, destination));
}

void outbound_packet(struct outbound *outbound, struct packet *packet)
{
	const struct decider *decider = outbound->decider;
	const struct forward_env *env = decider->env;
	struct prefix destination = prefix_host(0, &packet->ip.destination);
	bool own_error = icmp_is_own_error(env, packet);

	if (!addr_is_unicast(&destination.addr))
		return; /* the kernel's own neighbour and multicast discovery */
	if (own_error)
		icmp_adopt(env, packet);
	bool ours = site_instance_of(env->site, &packet->ip.source, &destination.iid);

	/*
	 * A rule may be wider than the site's prefixes, and so bring us other hosts' packets. What
	 * is not for the tunnel goes back to the host, except that instances stay apart.
	 */
	if (ours ? decider_is_remote(decider, &destination)
	         : is_attracted(decider, packet, own_error, &destination))
		outbound_route(outbound, &destination, packet);
	else if (ours && !own_error &&
	         scope_is_foreign(env->site, destination.iid, &destination.addr))
		prohibit(outbound, packet);
	else
		write_back(outbound, packet);
}

void outbound_init(struct outbound *outbound, const struct decider *decider,
                   struct icmp_sender *icmp)
{
	outbound->decider = decider;
	outbound->icmp = icmp;
	outbound->first.env = decider->env;
	queue_init(&outbound->queue, decider->env->clock, on_expired, outbound);
}
