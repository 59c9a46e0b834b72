/*
 * The xTRs that have subscribed by RFC 9437. Each has one view, whose scopes are its subscriptions.
 * Unlike a filter, one may lie inside another.
 */
#pragma once

#include "mapping-server/publish/changes.h"
#include "wire/register.h"
#include "wire/request.h"

#define XTR_RLOCS_MAX 4
#define XTR_PREFIXES_MAX 2000000 /* of all xTRs */
/* Requests are not signed, so a forged nonce must not count for long. */
#define NONCE_LIFE MINUTE

/* With this many Map-Notifies queued or unacknowledged, publications wait. */
#define XTR_PUBLICATIONS_MAX 256
/* With this many, a request is answered as a look-up. */
#define XTR_NOTIFIES_MAX 512
#define SITE_NOTIFIES_MAX 8192

struct xtr_prefix {
	struct tree_node node; /* in the view's scopes, or in `ended` */
	struct xtr *xtr;
	struct timer expiry;
	struct link notifies; /* only the first is under way, so that they arrive in order */
	uint64_t nonce;       /* the last, of a request or a Map-Notify */
	usec asked_at;
	uint64_t request;    /* which of the publisher's `xtr_requests` last named it */
	struct prefix asked; /* what the request named; it lies within the node's prefix */
	enum xtr_prefix_state {
		PREFIX_SUBSCRIBED,
		PREFIX_REMOVED,  /* kept for its nonce */
		PREFIX_EXCLUDED, /* from a wider subscription */
	} state;
	bool temporary; /* nothing has been mapped there */
	bool mapped;    /* when last sent, it was a mapping's own prefix */
};

struct xtr {
	struct map_node node;
	struct link link;
	struct publisher *publisher;
	struct site *site;
	struct xtr_id id;
	bool is_unsigned; /* lispers.net's form */

	/* Of its last accepted request. */
	struct addr rlocs[XTR_RLOCS_MAX], local;
	size_t rloc_count;
	uint16_t port;
	size_t rloc; /* the one to try first */

	/* Requests are not signed, so only an Ack shows which of the site's keys it has. */
	uint8_t key;   /* the tag of the last Ack's; 0 before the first */
	bool key_sure; /* it has not since renewed a subscription, or missed a Map-Notify */

	struct view view;
	struct tree ended;
	struct changes changes;
	struct job job;
	struct timer pace, reaper;
	struct bucket requests;
	size_t notifies;
};

uint64_t xtr_hash(const struct site *site, const struct xtr_id *id);
struct xtr *xtr_find(const struct publisher *publisher, const struct site *site,
                     const struct map_request *request);
/* What we hold for exactly that prefix, in any state, or NULL. */
struct xtr_prefix *xtr_prefix_find(const struct xtr *xtr, const struct prefix *eid);
/* The subscription under whose nonce a change of that prefix goes out, or NULL. */
struct xtr_prefix *xtr_subscription_for(const struct xtr *xtr, const struct prefix *eid);

/* Goes on publishing for that xTR, if something waits and there is room. */
void xtr_wake(void *ctx);
