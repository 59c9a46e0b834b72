/* What look-ups have found, by name and by the part of the subnet that the answer depends on. */
#pragma once

#include "base/containers/list.h"
#include "base/containers/map.h"
#include "mapping-server/dns/backend.h"

#define DNS_CACHE_MAX 16384
/* Failures and TTL 0 are kept this long too, which ends a loop through a resolver that triggers. */
#define DNS_KEEP_MIN (5 * SECOND)
#define DNS_KEEP_MAX (60 * MINUTE)

struct dns_cache {
	struct map map;
	struct link by_use;
	uint64_t scopes[AFI_IPV6 + 1]; /* a bit for each length that an entry has had */
};

/* A question's subnet is in instance 0, and at most a /56. */
uint64_t dns_question_hash(const struct dns_question *question);

void dns_cache_clear(struct dns_cache *cache);
/* Sets `failed`, `scope` and the addresses, from the narrowest entry that applies. */
bool dns_cache_get(struct dns_cache *cache, const struct dns_question *question, usec now,
                   struct dns_result *result);
void dns_cache_put(struct dns_cache *cache, const struct dns_question *question, usec now,
                   const struct dns_result *result);
