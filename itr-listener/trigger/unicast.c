/*
 * A socket on one address takes its datagrams from a program that listens on all, as a router or
 * premap-ms on this host does. Once such a program shows itself, we therefore close our sockets and
 * read copies of what it gets.
 */
#include "itr-listener/trigger/unicast.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/log.h"
#include "base/mem.h"
#include "base/net/host_view.h"
#include "base/net/socket.h"
#include "base/net/udp_copies.h"
#include "router/site.h"
#include "wire/trigger.h"

struct unicast {
	struct loop *loop;
	struct udp *control;
	void (*receive)(void *ctx, const struct datagram *datagram);
	void *ctx;
	const struct itr_conf *conf; /* NULL while it takes no such triggers */
	struct udp *udp;
	struct udp_copies *copies;
	bool crowded; /* another program uses the port */
	struct timer rebind;
	size_t count;
	struct addr addrs[UDP_BINDINGS_MAX]; /* those that no other socket of ours has */
};

static bool is_own(const struct itr_conf *conf, const struct addr *addr)
{
	return site_holds(&conf->site, addr) ||
	       (conf->site.router == ROUTER_BUILTIN && site_is_rloc(&conf->site, addr));
}

bool unicast_is_trigger(const struct unicast *unicast, const struct datagram *datagram)
{
	const struct itr_conf *conf = unicast->conf;

	return conf && conf->triggers.port == conf->site.port &&
	       trigger_is_unlike_lisp(datagram->data, datagram->len) && is_own(conf, &datagram->to);
}

static bool has_other_socket(const struct unicast *unicast, const struct addr *addr)
{
	const struct itr_conf *conf = unicast->conf;
	struct endpoint control = udp_local(unicast->control, addr);

	return conf->triggers.port == conf->site.port &&
	       (addrs_include(conf->serve.at, conf->serve.count, addr) ||
	        (control.port == conf->site.port &&
	         (addr_equal(&control.addr, addr) || site_is_rloc(&conf->site, addr))));
}

/* Only a socket on all addresses keeps us from a loopback address that nobody else would choose. */
static bool port_is_taken(uint32_t port)
{
	int fd = socket_open(AFI_IPV4, SOCK_DGRAM);

	if (fd < 0)
		return false;
	bool taken =
	        !socket_bind(fd, &(struct endpoint){{AFI_IPV4, {127, 43, 42, 1}}, (uint16_t)port},
	                     0) &&
	        errno == EADDRINUSE;

	close(fd);
	return taken;
}

static void make_way(struct unicast *unicast)
{
	if (!unicast->crowded && !unicast->copies)
		log_line(LEVEL_INFO,
		         "another program uses port %u, so triggers sent to this host's own "
		         "addresses "
		         "are not taken; set another triggers.port%s",
		         unicast->conf->triggers.port,
		         unicast->conf->site.router == ROUTER_BUILTIN
		                 ? ""
		                 : ", or start with CAP_NET_RAW");
	unicast->crowded = true;
}

static void on_copy(void *ctx, const struct datagram *datagram)
{
	const struct unicast *unicast = ctx;

	if (addrs_include(unicast->addrs, unicast->count, &datagram->to) &&
	    trigger_is_unlike_lisp(datagram->data, datagram->len))
		unicast->receive(unicast->ctx, datagram);
}

static void on_datagram(void *ctx, const struct datagram *datagram)
{
	struct unicast *unicast = ctx;

	if (trigger_is_unlike_lisp(datagram->data, datagram->len)) {
		unicast->receive(unicast->ctx, datagram);
	} else if (unicast->copies || port_is_taken(unicast->conf->triggers.port)) {
		make_way(unicast);
		timer_start(&unicast->rebind, 0);
	}
}

static void list_addresses(struct unicast *unicast)
{
	const struct host_view *view = host_view();

	unicast->count = 0;
	for (size_t i = 0; unicast->conf && i < view->address_count; i++) {
		const struct addr *addr = &view->addresses[i].addr;

		if (unicast->count < UDP_BINDINGS_MAX && view->addresses[i].global &&
		    is_own(unicast->conf, addr) && !has_other_socket(unicast, addr))
			unicast->addrs[unicast->count++] = *addr;
	}
}

static void rebind(void *ctx)
{
	struct unicast *unicast = ctx;

	list_addresses(unicast);
	uint16_t port = unicast->count ? (uint16_t)unicast->conf->triggers.port : 0;

	if (port && !unicast->crowded) {
		if (!unicast->udp)
			unicast->udp = udp_new(unicast->loop, on_datagram, unicast);
		if (!port_is_taken(port) && udp_bind(unicast->udp, unicast->addrs, unicast->count,
		                                     port, NULL, &(struct error){0}))
			udp_share(unicast->udp);
		else
			make_way(unicast);
	}
	if (!port || unicast->crowded) {
		udp_free(unicast->udp);
		unicast->udp = NULL;
	}
	if (unicast->copies)
		udp_copies_set_port(unicast->copies, unicast->crowded ? port : 0);
}

struct unicast *unicast_new(struct loop *loop, struct udp *control,
                            void (*receive)(void *ctx, const struct datagram *datagram), void *ctx)
{
	struct unicast *unicast = NEW(struct unicast);

	*unicast = (struct unicast){loop, control, receive, ctx};
	timer_init(&unicast->rebind, &loop->clock, rebind, unicast);
	return unicast;
}

void unicast_free(struct unicast *unicast)
{
	timer_stop(&unicast->rebind);
	udp_free(unicast->udp);
	udp_copies_free(unicast->copies);
	free(unicast);
}

void unicast_configure(struct unicast *unicast, const struct itr_conf *conf)
{
	bool wanted = conf->triggers.enable;

	CONF_EACH (const struct addr, group, conf->triggers.groups)
		wanted &= addr_is_multicast(group);
	unicast->conf = wanted ? conf : NULL;
	/* Raw sockets would cost a builtin router a copy of each packet from the tunnel. */
	if (wanted && !unicast->copies && conf->site.router != ROUTER_BUILTIN)
		unicast->copies = udp_copies_new(unicast->loop, on_copy, unicast);
	rebind(unicast);
}

void unicast_interfaces_changed(struct unicast *unicast)
{
	rebind(unicast);
}
