/* The Map-Resolver or Map-Server that a subcommand talks to. */
#pragma once

#include "base/system_net.h"
#include "cli/cli.h"
#include "mapping-client/query.h"

struct peer {
	const char *host;
	uint32_t port; /* 0 is 4342 */
	struct addr source;
	usec timeout;
};

#define FLAGS_PEER(peer, help) \
	FLAG_HOST(&(peer)->host, help), FLAG_PORT(&(peer)->port), FLAG_SOURCE(&(peer)->source)

/* Exits if the host is unknown. */
struct query_peer peer_resolve(const struct peer *peer);
/* Reports what went wrong, if anything did, and returns the exit code. */
int peer_outcome(enum query_status status, const struct error *error);

/* An event loop and a net, for a subcommand that runs one of the daemons' state machines. */
struct runner {
	struct loop *loop;
	struct net *net;
	struct system_net *system; /* private, like the next */
	struct watch *signals[4];
};

/* Binds any port of the peer's source address, or exits. The usual signals stop the loop. */
void runner_open(struct runner *runner, const struct peer *peer,
                 void (*receive)(void *ctx, const struct datagram *datagram), void *ctx);
/* SIGHUP calls this instead. */
void runner_on_hangup(struct runner *runner, void (*hangup)(void *ctx), void *ctx);
void runner_close(struct runner *runner);

/* The operands as filters, for the caller to free. Exits on a bad one. */
struct filter *filters_from(const struct verb *verb, struct operands operands);
