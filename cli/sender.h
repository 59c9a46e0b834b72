/* Sends triggers, as the resolver module does. */
#pragma once

#include "cli/cli.h"
#include "wire/trigger.h"

struct sender {
	struct addr group, source;
	uint32_t port, hops;
	const char *interface;
	struct secret key;
	int fd; /* private */
};

/* clang-format off */
#define FLAGS_SENDER(s) \
	{'g', "group", "ADDRESS", "the group, or one router (" TRIGGER_GROUP ")", flag_addr, &(s)->group}, \
	FLAG_PORT(&(s)->port), \
	{'o', "out-interface", "NAME", "the interface to send on", flag_text, &(s)->interface}, \
	{0, "ttl", "HOPS", "the TTL of a multicast trigger (1)", flag_hops, &(s)->hops}, \
	FLAG_SOURCE(&(s)->source), \
	FLAG_KEY(&(s)->key, false)
/* clang-format on */

/* Fields left zero get their defaults. */
bool sender_open(struct sender *sender, struct error *error);
/* In as many datagrams as its addresses need, each sealed if there is a key. */
bool sender_send(struct sender *sender, const struct trigger *trigger, struct error *error);
void sender_close(struct sender *sender);
