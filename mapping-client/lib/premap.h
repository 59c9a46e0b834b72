/*
 * libpremap: ask a LISP Map-Resolver for mappings. Link with `pkg-config --libs premap`.
 *
 * Calls block. The library starts no thread, touches no signal and prints nothing. One thread at a
 * time may use a handle; different handles are independent.
 */
#ifndef PREMAP_H
#define PREMAP_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#ifdef __GNUC__
#pragma GCC visibility push(default)
#endif

enum premap_status {
	PREMAP_OK = 0,
	PREMAP_END = 1,        /* there are no more records, and none is missing */
	PREMAP_INVALID = -1,   /* a bad argument */
	PREMAP_FAILED = -2,    /* the system or the peer failed us */
	PREMAP_NO_ANSWER = -3, /* nobody answered in time */
	PREMAP_REFUSED = -4,   /* the peer refused all or part of it */
};

/* RFC 9301, 5.4. It matters only where a record has no locators. */
enum premap_action {
	PREMAP_NO_ACTION = 0,
	PREMAP_FORWARD_NATIVELY = 1,
	PREMAP_SEND_MAP_REQUEST = 2,
	PREMAP_DROP = 3,
	PREMAP_DROP_POLICY = 4,
	PREMAP_DROP_AUTH = 5,
};

/* The library owns these two, and a later version may add members at their ends. */
struct premap_locator {
	const char *address;
	uint8_t priority, weight, reachable;
};

struct premap_record {
	const char *eid; /* "10.2.0.0/24", or "[7]10.2.0.0/24" in instance 7 */
	uint32_t instance;
	uint32_t
	        ttl_minutes; /* 0: do not keep it; a server that has just started cannot tell yet */
	enum premap_action action;
	size_t locator_count;
	const struct premap_locator *const *locators;
};

struct premap;

const char *premap_version(void);

/* NULL without memory. */
struct premap *premap_new(void);
/* Safe on NULL. */
void premap_free(struct premap *handle);
/* Why the last call on the handle failed, in one line. Valid until the next call. */
const char *premap_error(const struct premap *handle);

/* An address, or a host name that is resolved now. Port 0 is 4342. */
enum premap_status premap_set_resolver(struct premap *handle, const char *host, uint16_t port);
/* The local address to send from. NULL, the default, lets the kernel choose. */
enum premap_status premap_set_source(struct premap *handle, const char *address);
/* For a whole look-up, and for each silence in a retrieval. 3000 by default. */
enum premap_status premap_set_timeout(struct premap *handle, unsigned milliseconds);

/*
 * Each of these two drops the records that were not read, and makes new ones ready.
 *
 * `subject` is an address, a prefix or a name; "[7]" before it is an instance. PREMAP_REFUSED means
 * that the server tells this address only to its sites.
 */
enum premap_status premap_lookup(struct premap *handle, const char *subject);
/*
 * At most 255 filters: prefixes, "AS64502" or names. None asks for everything. It checks them, and
 * premap_next() does the rest. A record can come twice if there are more than the peer takes at
 * once.
 */
enum premap_status premap_bulk(struct premap *handle, const char *const *filters, size_t count);

/* With PREMAP_OK, `*record` is valid until the next call on the handle. Otherwise it is NULL. */
enum premap_status premap_next(struct premap *handle, const struct premap_record **record);

#ifdef __GNUC__
#pragma GCC visibility pop
#endif

#ifdef __cplusplus
}
#endif

#endif
