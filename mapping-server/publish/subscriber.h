/*
 * The ITRs that have subscribed, and their filters. One without filters is kept as a former
 * subscriber, so that its old messages cannot be played again.
 */
#pragma once

#include "mapping-server/publish/push.h"
#include "wire/subscribe.h"

struct subscriber {
	struct map_node node;
	struct link link; /* in publisher->subscribers, or in site->former */
	struct publisher *publisher;
	struct site *site;
	uint32_t itr_id;
	bool active; /* it is in publisher->subscribers */

	/* Of its last accepted Map-Subscribe. */
	struct endpoint from;
	struct addr local;
	uint64_t nonce;
	bool unsolicited;
	uint8_t *ack; /* NULL if that was before our start */
	size_t ack_len;

	struct filter *filters; /* none covers another */
	usec *expiries;
	size_t count;
	struct timer expiry;
	struct view view;
	struct push push;
};

struct subscriber *subscriber_find(const struct publisher *publisher, const struct site *site,
                                   uint32_t itr_id);
/* A new one has no filters. */
struct subscriber *subscriber_new(struct publisher *publisher, struct site *site, uint32_t itr_id);

/* After any of these three, call subscriber_commit(). */
void subscriber_remove_all(struct subscriber *subscriber);
void subscriber_remove(struct subscriber *subscriber, const struct filter *filter);
/* Returns the filter that now stands for it, which may be a wider one; NULL at a limit. */
const struct filter *subscriber_add(struct subscriber *subscriber, const struct filter *filter,
                                    usec until);
/* Puts the filters into force. It may forget the site's oldest former subscriber. */
void subscriber_commit(struct subscriber *subscriber);
/* Until its first filter expires; 0 without filters. */
uint32_t subscriber_seconds_left(const struct subscriber *subscriber);
/* After each accepted Map-Subscribe, and before it is answered. */
void subscriber_store(const struct subscriber *subscriber);

void subscribers_clear(struct publisher *publisher);
