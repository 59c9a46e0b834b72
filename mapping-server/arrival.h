/* Bulk clients and reliable sessions share a TCP port. This tells them apart. */
#pragma once

#include "mapping-server/publish/bulk_connection.h"
#include "mapping-server/register/reliable.h"

struct arrivals {
	struct server_env *env;
	struct registration *registration;
	struct publisher *publisher;
	struct link undecided;
	size_t count;
};

void arrivals_init(struct arrivals *arrivals, struct server_env *env,
                   struct registration *registration, struct publisher *publisher);
void arrivals_clear(struct arrivals *arrivals);
void arrivals_accept(struct arrivals *arrivals, struct stream *stream, uint16_t port);
