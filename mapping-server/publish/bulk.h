/* The transactions of one bulk connection (draft-bulk-07). */
#pragma once

#include "mapping-server/publish/subscriber.h"
#include "wire/bulk.h"

#define BULK_MESSAGE_MAX 8192 /* of a reply with records */

struct connection {
	struct link link; /* in publisher->connections */
	struct publisher *publisher;
	struct stream *stream;
	struct site *site;        /* NULL unless it is admitted */
	enum bulk_result refusal; /* without a site, the answer to each of its requests */
	struct timer timeout;
	bool paused;

	struct job job;
	struct link transactions; /* the one whose turn is next comes first */
	size_t transaction_count;
	struct subscriber *standing; /* whose pushes it carries, or NULL */
};

/* While it is full, write nothing. The job and the standing subscriber are woken afterwards. */
bool connection_is_full(const struct connection *connection);
void connection_write(struct connection *connection, const struct writer *message);

/* Starts its time-out afresh. */
void connection_note_progress(struct connection *connection);

void bulk_start(struct connection *connection);
void bulk_stop(struct connection *connection);
/* Opens a transaction, or says why not. Call it only while the connection is not full. */
enum bulk_result bulk_retrieve(struct connection *connection, const struct bulk_request *request);
/* Sends a reply that has no records, and that many refused filters. */
void bulk_send_empty(struct connection *connection, const struct bulk_reply *reply,
                     const struct bulk_refusal *refusals, size_t count);
