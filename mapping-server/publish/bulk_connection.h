/* Bulk connections: admitting them, reading their requests, and ending them. */
#pragma once

#include "mapping-server/publish/bulk.h"

/* Each takes over the stream: the first serves a bulk client, the second counts and closes. */
void connection_open(struct publisher *publisher, struct stream *stream);
void connection_turn_away(struct publisher *publisher, struct stream *stream);
/* After a reload: ends those that are no longer allowed. */
void connections_configure(struct publisher *publisher);
void connection_end(struct connection *connection);
