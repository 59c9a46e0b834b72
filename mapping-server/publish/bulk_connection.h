/* Bulk connections: admitting them, back-pressure and time-outs. */
#pragma once

#include "mapping-server/state.h"
#include "wire/bulk.h"

#define BULK_MESSAGE_MAX 8192 /* of a reply with records */

struct connection {
	struct link link; /* in server->connections */
	struct server *server;
	struct stream *stream;
	struct site *site;        /* NULL unless it is admitted */
	enum bulk_result refusal; /* then, the answer to each of its requests */
	struct timer timeout;
	bool paused;

	struct job job;
	struct link transactions; /* the one whose turn is next comes first */
	size_t transaction_count;
	struct subscriber *standing;
};

/* Each takes over the stream. */
void connection_open(struct server *server, struct stream *stream);
void connection_turn_away(struct server *server, struct stream *stream);
void connection_end(struct connection *connection);
/* While it is full, write nothing. The job and the standing subscriber are woken afterwards. */
bool connection_is_full(const struct connection *connection);
void connection_write(struct connection *connection, const struct writer *message);

/* After the sites changed: closes what is no longer allowed. */
void connections_configure(struct server *server);
void connections_clear(struct server *server);
/* Closes the streams that have not yet shown what they are. */
void arrivals_clear(struct server *server);
