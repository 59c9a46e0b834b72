/*
 * A simulated world behind base/net/net.h: hosts, datagrams and streams on one fake clock. Nothing
 * happens except within sim_run(), and one seed always gives the same run.
 *
 *	struct sim *sim = sim_new(1);
 *	struct sim_host *itr = sim_host(sim, "192.0.2.11"), *server = sim_host(sim, "192.0.2.1");
 *
 *	start_the_part_under_test(&itr->net);
 *	sim_run(sim, SECOND);
 *	assert_int_equal(server->inbox.count, 1);
 *	sim_free(sim);
 *
 * A test may change the fields above "private" at any time.
 */
#pragma once

#include "base/containers/list.h"
#include "base/net/net.h"
#include "tests/unit/support/prng.h"

#define SIM_PORT 4342
#define SIM_START ((usec)1700000000 * SECOND)
#define SIM_CONNECT_TIMEOUT (10 * SECOND)
/* How long a stream's peer may be out of reach before the stream goes down. */
#define SIM_KEEPALIVE (30 * SECOND)
#define SIM_SPLIT_RANDOM SIZE_MAX

struct sim_packet {
	usec time; /* of sending, or in an inbox of arrival */
	struct endpoint from, to;
	uint8_t *data;
	size_t len;
};

struct sim_packets {
	struct sim_packet *items;
	size_t count;
};

/* The link behind one address. Unless it is up, nothing leaves from that address or comes to it. */
enum sim_link {
	SIM_LINK_UP,
	SIM_LINK_NO_CARRIER, /* the host can see that */
	SIM_LINK_SILENT,     /* broken further on: it looks usable */
};

struct sim_host;

struct sim {
	struct clock clock;
	struct prng prng;
	usec delay;    /* one way; 1 ms at first */
	usec jitter;   /* a datagram takes up to this much longer, and so may be overtaken */
	unsigned loss; /* of datagrams, in percent */
	size_t split;  /* input() gets this many new bytes at a time; 0 for all; SIM_SPLIT_RANDOM */
	size_t window; /* what a stream's kernel buffers, and moves in one delay; 64 KiB at first */
	/* Sees each datagram as it is sent, and may change its bytes. False drops it. */
	bool (*tap)(void *ctx, struct sim_packet *packet);
	/* Sees each write to a stream. */
	void (*stream_tap)(void *ctx, const struct addr *from, const struct addr *to,
	                   const uint8_t *data, size_t len);
	/* True while nothing passes between those two. */
	bool (*apart)(void *ctx, const struct sim_host *a, const struct sim_host *b);
	void *tap_ctx; /* for all three */
	/* The host whose receiver or stream handler was called last. */
	struct sim_host *called;

	/* private */
	struct link hosts, flights, streams;
	struct timer landing;
	struct sim_name *names;
	size_t name_count;
};

struct sim_host {
	struct net net;
	struct sim *sim;
	uint16_t port;  /* for datagrams and for listening; SIM_PORT at first */
	usec delay;     /* added to whatever it sends or receives */
	bool isolated;  /* a partition: nothing comes in or gets out */
	size_t sent;    /* datagrams, lost ones included */
	size_t dialled; /* calls of connect() */
	/* The datagrams that came while it had no receiver. */
	struct sim_packets inbox;
	/* If set, a connection must share a key with it, or it times out. */
	const struct tcp_auth *auth;

	/* private */
	struct link link;
	usec killed;
	struct addr addrs[4];
	enum sim_link links[4];
	size_t addr_count;
	void (*receive)(void *ctx, const struct datagram *datagram);
	void (*accepted)(void *ctx, struct stream *stream);
	void *receive_ctx, *accepted_ctx;
};

struct sim *sim_new(uint64_t seed);
/* Stop the parts first. A stream that was never closed is left for LeakSanitizer to report. */
void sim_free(struct sim *sim);
void sim_run(struct sim *sim, usec span);
/* Runs until the condition holds, and tells whether it did within the span. */
#define SIM_UNTIL(sim, condition, span)                        \
	({                                                     \
		usec end_ = clock_now(&(sim)->clock) + (span); \
		while (!(condition) && sim_step(sim, end_))    \
			;                                      \
		(bool)(condition);                             \
	})
/* Moves to the next timer. False, with the clock at `end`, if there is none until then. */
bool sim_step(struct sim *sim, usec end);

/* It lives as long as the sim. Hosts may share an address if their ports differ. */
struct sim_host *sim_host(struct sim *sim, const char *address);
/* It sends from its first address of each family. A group's address makes it a member. */
void sim_add_address(struct sim_host *host, const char *address);
/* The host keeps the address, and net->local() still gives it, as with real sockets. */
void sim_set_link(struct sim_host *host, const struct addr *addr, enum sim_link state);
/* What net->host() answers for a name; a NULL address makes it unknown again. */
void sim_name(struct sim *sim, const char *name, const char *address);

void sim_receive(struct sim_host *host, void (*receive)(void *ctx, const struct datagram *datagram),
                 void *ctx);
/* To SIM_PORT of that address. */
void sim_send(struct sim_host *host, const char *to, const uint8_t *data, size_t len);
void sim_clear_inbox(struct sim_host *host);

/* accepted() must set the stream's handler, or close it. With NULL, connections are refused. */
void sim_listen(struct sim_host *host, void (*accepted)(void *ctx, struct stream *stream),
                void *ctx);
/* The host's streams that it has not closed. */
size_t sim_stream_count(const struct sim_host *host);
/* Resets the host's connections: what is under way is lost, and both ends go down. */
void sim_break(struct sim_host *host);
/*
 * As kill -9: the receiver and the listener go, and peers see their connections reset. Free the
 * host's parts next; what they send before the clock moves again is lost. It can then start anew.
 */
void sim_kill(struct sim_host *host);

/* These abort on bad text. */
struct addr sim_addr(const char *text);
struct prefix sim_prefix(const char *text);
struct endpoint sim_endpoint(const char *address, uint16_t port);
