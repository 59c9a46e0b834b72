/* The Map-Resolver: answers Map-Requests for EIDs (RFC 9301, 8.3 and 8.4) and for names. */
#pragma once

#include "base/containers/limit.h"
#include "mapping-server/mirror/mirror.h"
#include "mapping-server/startup.h"
#include "mapping-server/table/names.h"
#include "mapping-server/table/table.h"
#include "wire/request.h"

struct map_resolver {
	struct server_env *env;
	const struct sites *sites;
	const struct table *table;
	const struct names *names;
	const struct startup *startup;
	struct mirrors *mirrors;
	struct dns *dns; /* may be NULL */
	/* Is offered each request with an xTR-ID, and returns whether that needs no other answer.
	 */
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
	} forwarded[HASHED(4096)];
};

void map_resolver_init(struct map_resolver *resolver, struct server_env *env,
                       const struct sites *sites, const struct table *table,
                       const struct names *names, const struct startup *startup,
                       struct mirrors *mirrors, struct dns *dns);
/* Answers the held requests that have nothing more to wait for. */
void map_resolver_release(struct map_resolver *resolver);
/* Drops the requests that wait. */
void map_resolver_clear(struct map_resolver *resolver);
void map_resolver_preview(const struct map_resolver *resolver, const struct datagram *datagrams,
                          size_t count);
/* A datagram whose type is Map-Request or Encapsulated Control Message. */
void map_resolver_receive(struct map_resolver *resolver, const struct datagram *datagram);
