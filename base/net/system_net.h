/* The real `struct net`: one UDP port, TCP from that port's addresses, host names by c-ares. */
#pragma once

#include "base/net/hosts.h"
#include "base/net/udp.h"

struct system_net {
	struct net net;
	struct loop *loop;
	struct udp *udp;       /* the owner binds it */
	struct hosts *hosts;   /* the owner calls hosts_reload() at a reload */
	struct egress *egress; /* private */
};

/*
 * hosts_changed() is called from the loop when net->host() would now answer differently; it may
 * be NULL.
 */
struct system_net *system_net_new(struct loop *loop,
                                  void (*receive)(void *ctx, const struct datagram *datagram),
                                  void (*hosts_changed)(void *ctx), void *ctx);
/* What is sent from one of these leaves by its link. Call it again when the host changes. */
void system_net_pin(struct system_net *net, const struct addr *locators, size_t count);
void system_net_free(struct system_net *net);
