/* An ITR that has subscribed as the subscription draft describes, and its filters. */
#pragma once

#include "mapping-server/publish/changes.h"
#include "wire/subscribe.h"

/* What is to be pushed to a subscriber, and how. */
struct push {
	struct job job;
	struct timer pace; /* while it runs, nothing is sent over UDP */
	struct changes changes;
	bool resync;

	bool retrieving; /* the whole view is being pushed, as the I bit asks */
	struct view_cursor cursor;

	struct connection *standing; /* pushes go over this bulk connection; NULL is UDP */
	uint64_t counter;            /* of the last push over UDP */
	struct timer tail;           /* sends empty pushes after it, so that its loss shows */
	unsigned tails_sent;

	bool partial; /* we have said that the table is partial, and owe an all-clear */
	struct timer all_clear;
};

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
	uint8_t key; /* its tag; see site_keys.h */
	bool unsolicited;
	uint8_t *ack; /* our answer; NULL if that was before our start */
	size_t ack_len;

	struct filter *filters; /* none covers another */
	usec *expiries;
	size_t count;
	struct timer expiry;
	struct view view;
	struct push push;
};

uint64_t subscriber_hash(const struct site *site, uint32_t itr_id);
struct subscriber *subscriber_find(const struct publisher *publisher, const struct site *site,
                                   uint32_t itr_id);

/* After any of these four, call subscriber_commit(). */
void subscriber_remove_all(struct subscriber *subscriber);
void subscriber_remove_expired(struct subscriber *subscriber);
void subscriber_remove(struct subscriber *subscriber, const struct filter *filter);
/* Returns the filter that now covers it, which may be a wider one; NULL at a limit. */
const struct filter *subscriber_add(struct subscriber *subscriber, const struct filter *filter,
                                    usec until);
/* Until its first filter expires; 0 without filters. */
uint32_t subscriber_seconds_left(const struct subscriber *subscriber);
