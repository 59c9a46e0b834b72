#include "tests/unit/support/sim_router.h"

#include <netinet/in.h>
#include <stdlib.h>

#define PROTOCOL 253 /* for experiments (RFC 3692) */
#define LAN_TTL 64
#define TUNNEL_TTL 32 /* it tells what came out of the tunnel from what was written back */
#define ICMP_HEADER_SIZE 8

struct bytes {
	uint8_t data[DATA_HEADER_SIZE + IPV6_HEADER_SIZE + LAN_PAYLOAD_SIZE];
	struct packet packet; /* after the LISP header */
};

static void encode(const struct lan_packet *packet, uint32_t iid, struct bytes *bytes)
{
	struct writer w = WRITER_OF(bytes->data);
	uint8_t *start = bytes->data + DATA_HEADER_SIZE;

	data_header_put(&w, iid);
	ip_header_put(&w, &(struct ip_header){packet->source, packet->destination, .ttl = LAN_TTL,
	                                      .protocol = PROTOCOL});
	put_bytes(&w, packet->payload, sizeof(packet->payload));
	ip_set_length(start, w.len - DATA_HEADER_SIZE);
	bytes->packet = (struct packet){.data = start};
	ip_parse(start, w.len - DATA_HEADER_SIZE, &bytes->packet.ip);
}

static struct lan_packet decode(const uint8_t *data, size_t len)
{
	struct lan_packet packet;
	struct ip_header ip;

	if (!ip_parse(data, len, &ip) || ip.len - ip.transport != sizeof(packet.payload))
		abort();
	packet.source = ip.source;
	packet.destination = ip.destination;
	memcpy(packet.payload, data + ip.transport, sizeof(packet.payload));
	return packet;
}

static bool io_write(void *ctx, const struct iovec *parts, UNUSED size_t count)
{
	const struct sim_router *router = ctx;
	const uint8_t *data = parts[1].iov_base;
	struct ip_header ip;

	ip_parse(data, parts[1].iov_len, &ip);
	size_t skip = ip.protocol == PROTOCOL ? 0 : ip.transport + ICMP_HEADER_SIZE;
	struct lan_packet packet = decode(data + skip, ip.len - skip);

	if (skip)
		router->ways->refused(router->ctx, &packet);
	else if (ip.ttl == TUNNEL_TTL)
		router->ways->delivered(router->ctx, &packet);
	else
		router->ways->native(router->ctx, &packet);
	return true;
}

static int io_send(void *ctx, const struct envelope *envelope, struct batch *batch)
{
	const struct sim_router *router = ctx;
	const struct iovec *parts = batch->parts[0];
	struct reader header = reader_of(parts[0].iov_base, parts[0].iov_len);
	struct lan_packet packet = decode(parts[1].iov_base, parts[1].iov_len);
	uint32_t iid;

	data_header_parse(&header, &iid);
	router->ways->tunnelled(router->ctx, envelope->source, envelope->locator, iid, &packet);
	return 0;
}

/* So the packet is written back, as on a host where no route can lead past the device. */
static bool io_send_native(UNUSED void *ctx, UNUSED uint32_t iid, UNUSED struct packet *packet,
                           UNUSED bool guarded)
{
	return false;
}

static bool io_may_leave(void *ctx, UNUSED const struct ip_header *ip)
{
	return ((const struct sim_router *)ctx)->has_route;
}

static uint32_t io_path_mtu(UNUSED void *ctx, UNUSED const struct addr *locator)
{
	return 0;
}

static uint32_t io_site_mtu(UNUSED void *ctx, UNUSED const struct addr *host, UNUSED size_t len)
{
	return 0;
}

static struct addr io_source_for(UNUSED void *ctx, const struct addr *host)
{
	return *host;
}

static void io_passed(void *ctx, const struct prefix *remote, const struct addr *local)
{
	struct sim_router *router = ctx;

	if (router->kernel)
		entries_learn(&router->entries, remote, local);
}

static void on_changed(void *ctx, const struct prefix *eid)
{
	struct sim_router *router = ctx;

	if (router->kernel && eid)
		entries_review(&router->entries, eid);
	else if (router->kernel)
		entries_disturb(&router->entries);
}

static void on_mapping_arrived(void *ctx, const struct prefix *eid)
{
	forwarder_mapping_arrived(((struct sim_router *)ctx)->forwarder, eid);
}

static void on_site_changed(void *ctx)
{
	struct sim_router *router = ctx;

	forwarder_site_changed(router->forwarder);
	if (router->kernel)
		places_update(&router->places, router->xtr, &router->kernel->io);
	on_changed(router, NULL);
}

static void on_moved(UNUSED void *ctx, UNUSED const struct prefix *eid, UNUSED bool away)
{
}

static enum link_state lan_state(void *ctx, UNUSED const struct prefix *eid)
{
	return ((struct sim_router *)ctx)->lan;
}

static bool takes_gpe(UNUSED void *ctx)
{
	return false;
}

static void on_tick(void *ctx)
{
	struct sim_router *router = ctx;

	entries_tick(&router->entries);
	timer_start(&router->tick, SECOND);
}

static void on_expired(void *ctx, struct queue_line *line)
{
	const struct outbound *outbound = ctx;
	const struct sim_router *router = outbound->decider->env->ctx;
	struct prefix destination = line->destination;

	router->count_expired(ctx, line);
	if (router->ways->expired)
		router->ways->expired(router->ctx, &destination);
}

struct sim_router *sim_router_new(struct control_plane *xtr, struct sim_kernel *kernel,
                                  const struct sim_ways *ways, void *ctx)
{
	static const struct forward_io io = {io_write,    io_send,     io_send_native, io_may_leave,
	                                     io_path_mtu, io_site_mtu, io_source_for,  io_passed};
	static const struct data_plane plane = {on_changed, on_mapping_arrived, on_site_changed,
	                                        on_moved,   lan_state,          takes_gpe};
	struct sim_router *router = NEW(struct sim_router);

	*router = (struct sim_router){xtr,
	                              forwarder_new(xtr, &router->view, &io, router),
	                              ways,
	                              ctx,
	                              LINK_ABSENT,
	                              .kernel = kernel,
	                              .link.up = true};
	router->count_expired = router->forwarder->outbound.queue.expired;
	router->forwarder->outbound.queue.expired = on_expired;
	xtr->plane = &plane;
	xtr->plane_ctx = router;
	if (kernel) {
		entries_init(&router->entries, router->forwarder, &kernel->io);
		timer_init(&router->tick, xtr->env.net->clock, on_tick, router);
		timer_start(&router->tick, SECOND);
	}
	return router;
}

void sim_router_free(struct sim_router *router)
{
	router->xtr->plane = NULL;
	if (router->kernel) {
		timer_stop(&router->tick);
		entries_release(&router->entries);
		places_release(&router->places);
	}
	forwarder_free(router->forwarder);
	free(router);
}

void sim_router_configure(struct sim_router *router, const struct router_conf *site)
{
	router->view = (struct host_view){.addresses = router->addresses,
	                                  .address_count = site->rlocs.count};
	for (size_t i = 0; i < site->rlocs.count; i++)
		router->addresses[i] = (struct interface_address){.addr = site->rlocs.at[i].addr,
		                                                  .interface = &router->link};
	forwarder_configure(router->forwarder, site);
	if (router->kernel)
		router->kernel->check_source = site->builtin.check_source;
}

uint32_t lan_packet_flow(const struct lan_packet *packet)
{
	struct bytes bytes;

	encode(packet, 0, &bytes);
	return (uint32_t)ip_flow_hash(map_seed(), bytes.packet.data, &bytes.packet.ip);
}

void sim_router_send_by_daemon(struct sim_router *router, const struct lan_packet *packet)
{
	struct bytes bytes;

	encode(packet, 0, &bytes);
	outbound_packet(&router->forwarder->outbound, &bytes.packet);
}

bool sim_router_send(struct sim_router *router, struct lan_packet *packet)
{
	struct ip_header ip = {packet->source, packet->destination};
	uint32_t iid;
	const struct kernel_locator *to =
	        router->kernel
	                ? sim_kernel_encapsulate(router->kernel, &ip, lan_packet_flow(packet), &iid)
	                : NULL;

	if (!to) {
		sim_router_send_by_daemon(router, packet);
		return false;
	}
	struct addr source = addr_make(to->source.afi, to->source.words),
	            locator = addr_make(to->addr.afi, to->addr.words);

	router->ways->tunnelled(router->ctx, &source, &locator, iid, packet);
	return true;
}

void sim_router_receive(struct sim_router *router, const struct addr *sender, uint32_t iid,
                        const struct lan_packet *packet)
{
	struct ip_header ip = {packet->source, packet->destination};
	struct bytes bytes;

	if (router->kernel && sim_kernel_decapsulate(router->kernel, sender, iid, &ip)) {
		router->ways->delivered(router->ctx, packet);
		return;
	}
	encode(packet, iid, &bytes);
	inbound_datagram(&router->forwarder->inbound, &(struct outer){*sender, .ttl = TUNNEL_TTL},
	                 bytes.data, DATA_HEADER_SIZE + bytes.packet.ip.len);
	inbound_flush(&router->forwarder->inbound);
}
