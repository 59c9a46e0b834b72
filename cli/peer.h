/* The Map-Resolver or Map-Server that a subcommand talks to. */
#pragma once

#include "base/net/system_net.h"
#include "cli/cli.h"
#include "mapping-client/lib/query.h"

struct peer {
	const char *host;
	uint32_t port; /* 0 is 4342 */
	struct addr source;
	usec timeout;
};

#define FLAGS_PEER(peer, help) \
	FLAG_HOST(&(peer)->host, help), FLAG_PORT(&(peer)->port), FLAG_SOURCE(&(peer)->source)

bool flag_choice(const char *text, const char *const *names, uint32_t *index);
const char *flag_algorithm(const char *text, void *out); /* uint32_t, as in a configuration */
/* Both fill a struct tcp_auth, and exit if the kernel lacks that kind. */
const char *flag_tcp_ao(const char *text, void *out);
const char *flag_tcp_md5(const char *text, void *out);

/* clang-format off */
#define FLAG_ALGORITHM(out) \
	{0, "algorithm", "NAME", "hmac-sha1, hmac-sha256 (the default) or hmac-sha256-hkdf", \
	 flag_algorithm, out}
#define FLAGS_TCP_AUTH(out) \
	{0, "tcp-ao", "ID:FILE", "protect TCP with this TCP-AO key (hmac-sha1)", flag_tcp_ao, out}, \
	{0, "tcp-md5", "FILE", "or with this TCP-MD5 key", flag_tcp_md5, out}
/* clang-format on */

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
