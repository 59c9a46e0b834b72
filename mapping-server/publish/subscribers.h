/*
 * How subscribers come and go. One without filters is kept as a former subscriber, so that its old
 * messages cannot be played again.
 */
#pragma once

#include "mapping-server/publish/subscriber.h"

/* A new one has no filters. */
struct subscriber *subscriber_new(struct publisher *publisher, struct site *site, uint32_t itr_id);
/* Puts its filters into force. This may forget the site's oldest former subscriber. */
void subscriber_commit(struct subscriber *subscriber);
/* After a reload has configured the mirrors: ends the subscriptions that are no longer allowed. */
void subscribers_configure(struct publisher *publisher, bool tags_changed);
void subscribers_clear(struct publisher *publisher);
