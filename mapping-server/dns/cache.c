#include "mapping-server/dns/cache.h"

#include <stdlib.h>

#include "base/mem.h"

struct cached {
	struct map_node node;
	struct link link;
	usec expires;
	struct prefix scope;
	struct name name;
	bool failed;
	size_t count;
	struct addr addrs[];
};

static uint64_t hash_of(const struct name *name, const struct prefix *subnet)
{
	return hash_prefix(hash_bytes(map_seed(), name->wire, name->len), subnet);
}

uint64_t dns_question_hash(const struct dns_question *question)
{
	return hash_of(&question->name, &question->subnet);
}

static struct cached *find(const struct dns_cache *cache, const struct name *name,
                           const struct prefix *scope)
{
	MAP_EACH (struct cached, entry, &cache->map, hash_of(name, scope), node) {
		if (name_equal(&entry->name, name) && prefix_equal(&entry->scope, scope))
			return entry;
	}
	return NULL;
}

static void drop(struct dns_cache *cache, struct cached *entry)
{
	map_remove(&cache->map, &entry->node);
	list_remove(&entry->link);
	free(entry);
}

void dns_cache_clear(struct dns_cache *cache)
{
	LIST_EACH (struct cached, entry, &cache->by_use, link)
		drop(cache, entry);
}

bool dns_cache_get(struct dns_cache *cache, const struct dns_question *question, usec now,
                   struct dns_result *result)
{
	for (int len = question->subnet.len; len >= 0; len--) {
		if (!(cache->scopes[question->subnet.addr.afi] >> len & 1))
			continue;
		struct prefix scope = prefix_cut(&question->subnet, (unsigned)len);
		struct cached *entry = find(cache, &question->name, &scope);

		if (!entry || entry->expires <= now)
			continue;
		list_append(&cache->by_use, &entry->link);
		result->failed = entry->failed;
		result->scope = entry->scope.len;
		result->count = entry->count;
		memcpy(result->addrs, entry->addrs, entry->count * sizeof(*entry->addrs));
		return true;
	}
	return false;
}

void dns_cache_put(struct dns_cache *cache, const struct dns_question *question, usec now,
                   const struct dns_result *result)
{
	struct prefix scope = prefix_cut(&question->subnet, result->scope);
	struct cached *old = find(cache, &question->name, &scope);
	size_t size = result->count * sizeof(*result->addrs);
	struct cached *entry = must_alloc(sizeof(*entry) + size);

	if (old)
		drop(cache, old);
	else if (cache->map.count >= DNS_CACHE_MAX)
		drop(cache, LIST_HEAD_OF(&cache->by_use, struct cached, link));
	entry->expires = now + MIN(MAX(result->ttl * SECOND, DNS_KEEP_MIN), DNS_KEEP_MAX);
	entry->scope = scope;
	entry->name = question->name;
	entry->failed = result->failed;
	entry->count = result->count;
	memcpy(entry->addrs, result->addrs, size);
	map_insert(&cache->map, &entry->node, hash_of(&entry->name, &scope));
	list_append(&cache->by_use, &entry->link);
	cache->scopes[scope.addr.afi] |= (uint64_t)1 << scope.len;
}
