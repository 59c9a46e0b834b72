/* The table of names, and of the owners' interests in them. */
#include <stdlib.h>

#include "base/mem.h"
#include "lisp/learnt/private.h"

/* A new name is written soon while the file is small, and after five minutes at 100,000 names. */
#define NEWS_WAIT (2 * SECOND)
#define NEWS_WAIT_EACH (3 * MSEC)
#define RENEWAL_WAIT (60 * MINUTE)

void known_changed(struct learnt *learnt, bool news)
{
	learnt->changed = true;
	state_changed(learnt->file,
	              news ? NEWS_WAIT + (usec)learnt->interests.count * NEWS_WAIT_EACH
	                   : RENEWAL_WAIT);
}

struct prefix known_scope(const struct prefix *client, unsigned len)
{
	return len ? prefix_cut(client, len) : (struct prefix){client->iid};
}

static uint64_t name_hash(const struct name *name, const struct prefix *scope)
{
	return hash_prefix(hash_bytes(map_seed(), name->wire, name->len), scope);
}

static struct known_name *name_find(const struct learnt *learnt, const struct name *name,
                                    const struct prefix *scope)
{
	MAP_EACH (struct known_name, known, &learnt->names, name_hash(name, scope), node) {
		if (known->len == name->len && !memcmp(known->wire, name->wire, name->len) &&
		    prefix_equal(&known->scope, scope))
			return known;
	}
	return NULL;
}

static struct known_name *name_obtain(struct learnt *learnt, const struct name *name,
                                      const struct prefix *scope)
{
	struct known_name *known = name_find(learnt, name, scope);

	if (known)
		return known;
	known = must_alloc(sizeof(*known) + name->len);
	known->scope = *scope;
	known->len = name->len;
	memcpy(known->wire, name->wire, name->len);
	list_init(&known->interests);
	map_insert(&learnt->names, &known->node, name_hash(name, scope));
	learnt->scopes[scope->addr.afi] |= (uint64_t)1 << scope->len;
	return known;
}

struct known_name *known_match(const struct learnt *learnt, const struct learnt_question *question)
{
	struct known_name *known = NULL;

	for (int len = question->client.len; len >= 0 && !known; len--) {
		if (len && !(learnt->scopes[question->client.addr.afi] >> len & 1))
			continue;
		struct prefix scope = known_scope(&question->client, (unsigned)len);

		known = name_find(learnt, &question->name, &scope);
	}
	return known;
}

struct interest *known_interest(const struct learnt *learnt, const struct learnt_question *question)
{
	const struct known_name *known = name_find(learnt, &question->name, &question->client);
	const struct owner_share *owner = share_find(learnt, question->owner);

	MAP_EACH (struct interest, interest, &learnt->interests, learnt_hash_pair(known, owner),
	          node) {
		if (interest->name == known && interest->owner == owner)
			return interest;
	}
	return NULL;
}

bool known_drop(struct learnt *learnt, struct interest *interest)
{
	struct known_name *known = interest->name;

	zone_leave(learnt, interest);
	share_leave(learnt, interest);
	map_remove(&learnt->interests, &interest->node);
	if (learnt->writing == &interest->by_age)
		learnt->writing = interest->by_age.next;
	list_remove(&interest->by_age);
	list_remove(&interest->of_name);
	free(interest);
	if (!list_empty(&known->interests))
		return false;
	known_changed(learnt, true);
	map_remove(&learnt->names, &known->node);
	free(known->addrs);
	free(known);
	return true;
}

void known_forget(struct learnt *learnt, struct known_name *known)
{
	LIST_EACH (struct interest, interest, &known->interests, of_name)
		if (known_drop(learnt, interest))
			return;
}

void known_expire(void *ctx)
{
	struct learnt *learnt = ctx;
	usec now = clock_now(learnt->clock);

	LIST_EACH (struct interest, interest, &learnt->by_age, by_age) {
		if (interest->expires > now) {
			timer_start(&learnt->expiry, MAX(interest->expires - now, SECOND));
			return;
		}
		known_drop(learnt, interest);
	}
}

void known_trim(struct learnt *learnt, enum standing standing, const char *owner)
{
	while (learnt->pools[standing].count > share_room(learnt, standing)) {
		known_drop(learnt, share_victim(learnt, standing, share_find(learnt, owner)));
		learnt->evicted++;
	}
}

bool known_leads_to(const struct known_name *known, const struct learnt_addrs *addrs)
{
	for (size_t i = 0; i < addrs->count; i++)
		if (!addrs_include(known->addrs, known->addr_count, &addrs->at[i]))
			return false;
	return true;
}

void known_store(struct learnt *learnt, const struct learnt_question *question,
                 const struct learnt_addrs *addrs, enum standing standing, usec expires)
{
	struct interest *old = known_interest(learnt, question), *interest = NEW(struct interest);
	struct known_name *known = name_obtain(learnt, &question->name, &question->client);

	if (!known_leads_to(known, addrs))
		known->gained_at = clock_now(learnt->clock);
	known->addrs = must_resize(known->addrs, addrs->count, sizeof(*known->addrs));
	known->addr_count = (uint8_t)addrs->count;
	memcpy(known->addrs, addrs->at, addrs->count * sizeof(*known->addrs));
	*interest = (struct interest){.name = known, .expires = expires, .standing = standing};
	share_join(learnt, interest, question->owner);
	zone_join(learnt, interest, &question->name);
	map_insert(&learnt->interests, &interest->node, learnt_hash_pair(known, interest->owner));
	list_append(&known->interests, &interest->of_name);
	list_append(&learnt->by_age, &interest->by_age);
	if (old)
		known_drop(learnt, old);
	known_trim(learnt, standing, question->owner);
	timer_hasten(&learnt->expiry, expires - clock_now(learnt->clock));
}
