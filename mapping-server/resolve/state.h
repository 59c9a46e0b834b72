/* What the parts of the Map-Resolver share. */
#pragma once

#include "base/containers/limit.h"
#include "mapping-server/not_yet_known.h"
#include "mapping-server/table/names.h"
#include "wire/request.h"

struct map_resolver {
	struct server_env *env;
	const struct sites *sites;
	const struct table *table;
	const struct names *names;
	const struct startup *startup;
	struct mirrors *mirrors;
	struct dns *dns; /* may be NULL */
	/* Gets each request with an xTR-ID, and returns true if it has answered all of it. */
	bool (*subscribe)(void *ctx, const struct datagram *datagram,
	                  const struct map_request *request, uint16_t port);
	void *subscribe_ctx;
	struct link waiting; /* the Map-Requests that wait for DNS */
	size_t waiting_count;
	struct link held; /* those that wait for sites to register */
	size_t held_count;
	struct recall *recall;
	struct buckets reply_buckets;
	struct forwarded {
		uint32_t hash;  /* of a request's nonce and EID */
		uint32_t tries; /* how often it came before */
	} forwarded[4096];
};
