/* The transactions of one bulk connection (draft-bulk-07). */
#pragma once

#include "mapping-server/publish/bulk_connection.h"

void bulk_start(struct connection *connection);
void bulk_stop(struct connection *connection);
/* The connection is not full. This never closes it. */
void bulk_receive(struct connection *connection, const struct bulk_request *request);
