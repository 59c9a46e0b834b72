/* The options that `trigger` and `tap` share, and the sender that they describe. */
#pragma once

#include "cli/cli.h"
#include "lisp/trigger/sockets.h"

struct cli_sender {
	struct trigger_conf conf;
	struct addr groups[TRIGGER_GROUPS_MAX];
	const char *interface;
	/* Set by cli_sender_open(). */
	struct trigger_sockets sockets;
	struct trigger_senders *all;
	struct trigger_sender *sender;
};

const char *flag_group(const char *text, void *out); /* struct cli_sender */

/* clang-format off */
#define FLAGS_SENDER(s) \
	{'g', "group", "ADDRESS", "a group or a router (" TRIGGER_GROUP "); repeatable", flag_group, s}, \
	FLAG_PORT(&(s)->conf.port), \
	{'o', "out-interface", "NAME", "the interface to send on", flag_text, &(s)->interface}, \
	{0, "ttl", "HOPS", "the TTL of a multicast trigger (1)", flag_hops, &(s)->conf.ttl}, \
	FLAG_SOURCE(&(s)->conf.source), \
	FLAG_KEY(&(s)->conf.key, false)
/* clang-format on */

/* Options left zero get their defaults. A failure is reported, and leaves nothing to close. */
bool cli_sender_open(struct cli_sender *out, void (*warn)(const char *text));
void cli_sender_close(struct cli_sender *out);
