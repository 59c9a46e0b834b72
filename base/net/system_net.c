#include "base/net/system_net.h"

#include <stdlib.h>

#include "base/mem.h"
#include "base/net/tcp.h"
#include "base/random.h"

static struct system_net *system_of(struct net *net)
{
	return CONTAINER_OF(net, struct system_net, net);
}

static uint64_t system_random(UNUSED struct net *net)
{
	return random_u64();
}

static void system_send(struct net *net, const struct endpoint *to, const struct addr *from,
                        const uint8_t *data, size_t len)
{
	udp_send(system_of(net)->udp, to, from ? from : &net->source[to->addr.afi], data, len);
}

static struct endpoint system_local(struct net *net, const struct addr *peer)
{
	struct endpoint local = udp_local(system_of(net)->udp, peer);

	if (local.port && net->source[peer->afi].afi)
		local.addr = net->source[peer->afi];
	return local;
}

static enum link_state system_link(UNUSED struct net *net, const struct addr *local)
{
	return interfaces_link_state(local);
}

static struct stream *system_connect(struct net *net, const struct endpoint *to,
                                     const struct tcp_auth *auth,
                                     const struct stream_handler *handler, void *ctx)
{
	struct endpoint local = system_local(net, &to->addr);
	struct egress *egress = system_of(net)->egress;
	unsigned link = egress ? egress_link(egress, &local.addr, &to->addr) : 0;

	return tcp_connect(system_of(net)->loop, to, &local.addr, link, auth, handler, ctx);
}

static bool system_host(struct net *net, const char *host, struct addr *addr)
{
	return hosts_find(system_of(net)->hosts, host, addr);
}

static void system_silent(struct net *net, const struct addr *server)
{
	hosts_silent(system_of(net)->hosts, server);
}

struct system_net *system_net_new(struct loop *loop,
                                  void (*receive)(void *ctx, const struct datagram *datagram),
                                  void (*hosts_changed)(void *ctx), void *ctx)
{
	struct system_net *net = NEW(struct system_net);

	net->net = (struct net){&loop->clock,   system_random, system_send, system_local,
	                        system_connect, system_host,   system_link, system_silent};
	net->loop = loop;
	net->udp = udp_new(loop, receive, ctx);
	net->hosts = hosts_new(loop, net->udp, hosts_changed, ctx);
	return net;
}

void system_net_pin(struct system_net *net, const struct addr *locators, size_t count)
{
	if (!net->egress)
		net->egress = egress_new();
	egress_set(net->egress, host_view(), locators, count);
	udp_pin(net->udp, net->egress);
}

void system_net_free(struct system_net *net)
{
	if (!net)
		return;
	hosts_free(net->hosts);
	udp_free(net->udp);
	egress_free(net->egress);
	free(net);
}
