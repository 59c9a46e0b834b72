/* premap's own messages between a Map-Server and its sites. docs/protocol.md draws them. */
#pragma once

#include "wire/register.h"

enum notice_kind {
	NOTICE_RESTART = 1, /* to a router: register and subscribe again */
	NOTICE_DISCLAIM,    /* to a server: withdraw whatever I registered around this host */
	NOTICE_NONCE,       /* to an ETR: your nonces must exceed the stamp */
	NOTICE_REVIEW,      /* to a router: look these prefixes up again */
	NOTICE_REVIEWED,    /* to a server: the answer to that */
};

#define REVIEW_PREFIXES_MAX 32

struct review {
	uint64_t id;       /* when it began, in microseconds since 1970 */
	uint64_t previous; /* the review whose takers need only `prefixes`; else its own `id` */
	uint8_t hops;      /* how many mirrors have passed it on */
	size_t count;
	struct prefix prefixes[REVIEW_PREFIXES_MAX];
};

struct site_notice {
	enum notice_kind kind;
	uint64_t stamp;       /* the sender's time, in microseconds since 1970 */
	uint32_t uptime_ms;   /* Restart: how long ago the server started; UINT32_MAX is long ago */
	struct xtr_id id;     /* Disclaim, Nonce */
	struct prefix host;   /* Disclaim */
	struct review review; /* Review; Reviewed has only its `id` */
};

/* Takes a whole datagram. It checks no key, and leaves `stamp` to site_notice_verify(). */
bool site_notice_parse(const uint8_t *data, size_t len, struct site_notice *notice);
bool site_notice_verify(const uint8_t *data, size_t len, const struct secret *key,
                        struct site_notice *notice);
/* Must start the writer. Seals it. */
void site_notice_put(struct writer *w, const struct site_notice *notice, const struct secret *key);
