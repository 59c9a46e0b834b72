/*
 * The world as a state machine sees it: a clock, datagrams and streams. The programs supply the
 * real one (base/net/udp.h, base/net/tcp.h); the unit tests supply a simulated one.
 */
#pragma once

#include "base/addr.h"
#include "base/daemon/clock.h"
#include "base/net/tcp_auth.h"

struct datagram {
	const uint8_t *data;
	size_t len;
	struct endpoint from;
	struct addr to; /* the local address that it came to */
	unsigned link;  /* the index of the interface that it came by; 0 if that is not known */
};

struct stream;

/* Never called from within a stream_*() function or connect(), and never after stream_close(). */
struct stream_handler {
	void (*up)(void *ctx); /* an outgoing connection is open; may be NULL */
	/* Returns how many bytes it took. Called again while it takes some and more are left. */
	size_t (*input)(void *ctx, const uint8_t *data, size_t len);
	void (*drained)(void *ctx); /* the backlog fell to STREAM_LOW_WATER; may be NULL */
	/* The connection failed or ended. The handler still has to call stream_close(). */
	void (*down)(void *ctx, const char *why);
};

/* A writer stops when the backlog reaches STREAM_HIGH_WATER, and goes on at drained(). */
#define STREAM_LOW_WATER ((size_t)32 * 1024)
#define STREAM_HIGH_WATER ((size_t)128 * 1024)
/* A stream goes down when its handler leaves this much input untaken. */
#define STREAM_INPUT_MAX ((size_t)512 * 1024)

struct stream {
	const struct stream_ops {
		void (*write)(struct stream *stream, const uint8_t *data, size_t len);
		size_t (*backlog)(const struct stream *stream);
		void (*pause)(struct stream *stream, bool paused);
		bool (*rekey)(struct stream *stream, const struct tcp_auth *auth);
		void (*close)(struct stream *stream);
	} * ops;
	struct addr peer;
	/* The owner may change these at any time, to pass the stream to a new owner. */
	const struct stream_handler *handler;
	void *ctx;
};

static inline void stream_write(struct stream *stream, const uint8_t *data, size_t len)
{
	stream->ops->write(stream, data, len);
}

/* Bytes written that the kernel has not taken yet. */
static inline size_t stream_backlog(const struct stream *stream)
{
	return stream->ops->backlog(stream);
}

/* While paused, input() is not called. What waited is offered again after it resumes. */
static inline void stream_pause(struct stream *stream, bool paused)
{
	stream->ops->pause(stream, paused);
}

/* Changes the keys of a live connection. False if it has to be opened anew. */
static inline bool stream_rekey(struct stream *stream, const struct tcp_auth *auth)
{
	return stream->ops->rekey(stream, auth);
}

/* Sends what the kernel takes at once, and frees the stream. Safe within its own handler. */
static inline void stream_close(struct stream *stream)
{
	stream->ops->close(stream);
}

/* Of a local address, or of the routes to a prefix. */
enum link_state {
	LINK_ABSENT, /* this host has no such address or route */
	LINK_DOWN,   /* it has, on a link that is down, has no carrier or leads nowhere */
	LINK_UP,
};

/* One-to-one NAT in front of a local address. */
struct nat_pair {
	struct addr local, outside;
};

struct net {
	struct clock *clock;
	uint64_t (*random)(struct net *net);
	/* Never blocks; may lose the datagram. A NULL `from` lets the net choose the source. */
	void (*send)(struct net *net, const struct endpoint *to, const struct addr *from,
	             const uint8_t *data, size_t len);
	/* Where a reply from that peer reaches us. AFI_NONE if we cannot reach the peer. */
	struct endpoint (*local)(struct net *net, const struct addr *peer);
	/* Never NULL: a failure comes through down(). `auth` may be NULL, and is copied. */
	struct stream *(*connect)(struct net *net, const struct endpoint *to,
	                          const struct tcp_auth *auth, const struct stream_handler *handler,
	                          void *ctx);
	/*
	 * The address of a host, given as a name or a literal. False while it is unknown; the
	 * program configures its parts again whenever an answer comes or changes.
	 */
	bool (*host)(struct net *net, const char *host, struct addr *addr);
	enum link_state (*link)(struct net *net, const struct addr *local);
	/* A server does not answer there, so host() should try another address of its name. */
	void (*silent)(struct net *net, const struct addr *server);
	/* By AFI. Where the owner sets one, local(), connect() and send() without `from` use it. */
	struct addr source[AFI_IPV6 + 1];
	/* Set by the owner too. */
	const struct nat_pair *nat;
	size_t nat_count;
};

/* The address under which peers know a local one. */
static inline struct addr net_outside(const struct net *net, const struct addr *local)
{
	for (size_t i = 0; i < net->nat_count; i++)
		if (addr_equal(&net->nat[i].local, local))
			return net->nat[i].outside;
	return *local;
}

/* Between 75% and 100% of the span. */
static inline usec net_jitter(struct net *net, usec span)
{
	return span - (usec)(net->random(net) % (uint64_t)(span / 4 + 1));
}

/* The wait after that many earlier failures: `first`, doubled for each, and at most `max`. */
static inline usec backoff(usec first, usec max, unsigned failures)
{
	return MIN(first << MIN(failures, 16), max);
}
