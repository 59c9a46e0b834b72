/*
 * One question to one Map-Resolver, for the CLI and the public library. These calls block. They
 * use no event loop, signal or log, and fail rather than stop when memory runs out.
 */
#pragma once

#include "base/net/tcp_auth.h"
#include "wire/bulk.h"
#include "wire/request.h"

enum query_status {
	QUERY_OK,
	QUERY_END, /* of a retrieval, with everything there */
	QUERY_FAILED,
	QUERY_NO_ANSWER,
	QUERY_REFUSED,
};

struct query_peer {
	struct endpoint to;
	struct addr source; /* or AFI_NONE */
	usec timeout;       /* for a whole look-up, and for each silence in a retrieval */
};

/* A literal or a host name. Of a name's addresses it takes one in `afi`, unless that is 0. */
bool host_resolve(const char *host, enum afi afi, struct addr *addr, struct error *error);
/* An address, a prefix or a name; "[IID]" before it sets eid.iid. Returns NULL, or why not. */
const char *question_parse(const char *text, struct question *question);

struct query_answer {
	struct addr from;
	usec time; /* since the try that was answered */
	unsigned tries;
	struct records records; /* they point into data */
	uint8_t data[UINT16_MAX];
};

/* `client` is the Source-EID, and gives a name its instance. Makes up to three tries. */
enum query_status query_lookup(const struct query_peer *peer, const struct question *question,
                               const struct prefix *client, struct query_answer *answer,
                               struct error *error);

/*
 * At most 255 filters. `auth` may be NULL, and must stay valid. Connects at the first
 * query_bulk_next(). NULL without memory.
 */
struct query_bulk *query_bulk_new(const struct query_peer *peer, const struct tcp_auth *auth,
                                  const struct filter *filters, size_t count);
/*
 * QUERY_OK with a record; any other status is final. A refused filter gives QUERY_REFUSED after the
 * others' records. Filters past the server's limit are asked for again, so a record can come twice.
 */
enum query_status query_bulk_next(struct query_bulk *bulk, struct record *record,
                                  struct error *error);
void query_bulk_free(struct query_bulk *bulk);

/* Private to query*.c. */
/* A socket that does not block, bound to that address unless it is AFI_NONE; or -1. */
int query_socket(enum afi afi, int type, const struct addr *source, struct error *error);
/* Straight from the kernel: the caller may fork, and its children must not share nonces. */
uint64_t query_random(void);
/* Monotonic. */
usec query_now(void);
/* Waits for poll()'s events. False at the deadline. */
bool query_wait(int fd, short events, usec deadline);
