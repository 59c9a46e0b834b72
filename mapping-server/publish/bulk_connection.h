/* Bulk connections: admitting them, back-pressure and time-outs. */
#pragma once

#include "mapping-server/publish/publisher.h"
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

void connection_end(struct connection *connection);
/* While it is full, write nothing. The job and the standing subscriber are woken afterwards. */
bool connection_is_full(const struct connection *connection);
void connection_write(struct connection *connection, const struct writer *message);

/* bulk.c: the connection's transactions. */
void bulk_start(struct connection *connection);
void bulk_stop(struct connection *connection);
/* Call it only while the connection is not full. It never closes the connection. */
void bulk_receive(struct connection *connection, const struct bulk_request *request);
