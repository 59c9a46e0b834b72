/* The ICMP errors that the router sends, and those of the host that pass through it. */
#pragma once

#include "base/containers/limit.h"
#include "router/forward/env.h"

/* Zeroed but for `env` at first. */
struct icmp_sender {
	const struct forward_env *env;
	struct bucket rate;
};

struct icmp_report {
	struct packet packet;
	uint8_t bytes[IPV6_MTU_MIN];
};

/*
 * An error for the offender's source, from our address on the way to `host`, which is the
 * offender's end that is not in the tunnel. False if the rules or the rate forbid one.
 */
bool icmp_make(struct icmp_sender *icmp, const struct packet *offender, const struct addr *host,
               enum ip_error error, size_t mtu, struct icmp_report *report);
/* Makes one for a packet from the site, and sends it. */
void icmp_to_site(struct icmp_sender *icmp, const struct packet *offender, enum ip_error error,
                  size_t mtu);
/* An ICMP error that this host's kernel has made. */
bool icmp_is_own_error(const struct forward_env *env, const struct packet *packet);
/* If it is about a packet for the site, gives it a source in that packet's instance. */
void icmp_adopt(const struct forward_env *env, struct packet *error);
