/* Taking a server's Review notice (wire/notice.h), for a router or a mirror. */
#pragma once

#include "base/net/net.h"
#include "wire/notice.h"

/* For one server. */
struct review_guard {
	usec started; /* we hold nothing from before this that is not under review already */
	uint64_t id;  /* of the last review; 0 before the first */
	usec taken_at;
};

enum review_scope {
	REVIEW_FORGED, /* it is no Review notice, or has another key */
	REVIEW_NOTHING,
	REVIEW_LISTED,
	REVIEW_ALL, /* and the listed prefixes first */
};

/* Answers the notice, and tells what must be looked up again. */
enum review_scope review_take(struct review_guard *guard, struct net *net,
                              const struct datagram *datagram, const struct secret *key,
                              struct review *review);
