#include <stdlib.h>

#include "base/mem.h"
#include "lisp/learnt/private.h"

/* A repeat that comes sooner is part of the same look-up: its other family, or a retry. */
#define SETTLE_AFTER (10 * SECOND)
#define TURNS_END (MINUTE * 60 * 24)

void learnt_addrs_add(struct learnt_addrs *addrs, const struct addr *addr)
{
	size_t alike = 0;

	for (size_t i = 0; i < addrs->count; i++)
		alike += addrs->at[i].afi == addr->afi;
	if (addr->afi && alike < LEARNT_FAMILY_MAX && !addrs_include(addrs->at, addrs->count, addr))
		addrs->at[addrs->count++] = *addr;
}

static struct prefix scope_of(const struct prefix *client, unsigned len)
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

static struct known_name *name_match(const struct learnt *learnt,
                                     const struct learnt_question *question)
{
	struct known_name *known = NULL;

	for (int len = question->client.len; len >= 0 && !known; len--) {
		if (len && !(learnt->scopes[question->client.addr.afi] >> len & 1))
			continue;
		struct prefix scope = scope_of(&question->client, (unsigned)len);

		known = name_find(learnt, &question->name, &scope);
	}
	return known;
}

/* The question's client is the scope. */
static struct interest *interest_find(const struct learnt *learnt,
                                      const struct learnt_question *question)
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

/* True if its name has gone with it. */
static bool interest_drop(struct learnt *learnt, struct interest *interest)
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
	learnt_changed(learnt, true);
	map_remove(&learnt->names, &known->node);
	free(known->addrs);
	free(known);
	return true;
}

static void name_forget(struct learnt *learnt, struct known_name *known)
{
	LIST_EACH (struct interest, interest, &known->interests, of_name)
		if (interest_drop(learnt, interest))
			return;
}

static void expire(void *ctx)
{
	struct learnt *learnt = ctx;
	usec now = clock_now(learnt->clock);

	LIST_EACH (struct interest, interest, &learnt->by_age, by_age) {
		if (interest->expires > now) {
			timer_start(&learnt->expiry, MAX(interest->expires - now, SECOND));
			return;
		}
		interest_drop(learnt, interest);
	}
}

static void trim(struct learnt *learnt, enum standing standing, const char *owner)
{
	while (learnt->pools[standing].count > share_room(learnt, standing)) {
		interest_drop(learnt, share_victim(learnt, standing, share_find(learnt, owner)));
		learnt->evicted++;
	}
}

static bool name_leads_to(const struct known_name *known, const struct learnt_addrs *addrs)
{
	for (size_t i = 0; i < addrs->count; i++)
		if (!addrs_include(known->addrs, known->addr_count, &addrs->at[i]))
			return false;
	return true;
}

void learnt_store(struct learnt *learnt, const struct learnt_question *question,
                  const struct learnt_addrs *addrs, enum standing standing, usec expires)
{
	struct interest *old = interest_find(learnt, question), *interest = NEW(struct interest);
	struct known_name *known = name_obtain(learnt, &question->name, &question->client);

	if (!name_leads_to(known, addrs))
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
		interest_drop(learnt, old);
	trim(learnt, standing, question->owner);
	timer_hasten(&learnt->expiry, expires - clock_now(learnt->clock));
}

static enum standing standing_of(const struct learnt *learnt, const struct interest *old,
                                 usec expires)
{
	if (old && (old->standing == SETTLED || expires - old->expires >= SETTLE_AFTER))
		return SETTLED;
	return learnt->pools[SETTLED].count < share_room(learnt, SETTLED) ? SETTLED : ON_TRIAL;
}

static void add_earlier(const struct known_name *known, usec now, struct learnt_addrs *addrs)
{
	bool has[AFI_IPV6 + 1] = {false};

	if (name_leads_to(known, addrs) && now - known->gained_at >= TURNS_END)
		return;
	for (size_t i = 0; i < addrs->count; i++)
		has[addrs->at[i].afi] = true;
	for (size_t i = 0; i < known->addr_count; i++)
		if (has[known->addrs[i].afi])
			learnt_addrs_add(addrs, &known->addrs[i]);
}

void learnt_put(struct learnt *learnt, const struct learnt_question *question, unsigned scope,
                const struct learnt_addrs *addrs)
{
	usec expires = clock_now(learnt->clock) + LEARNT_KEEP;
	struct learnt_question scoped = *question;
	struct known_name *known;

	scoped.client = scope_of(&question->client, MIN(scope, question->client.len));
	/* An older answer with a narrower scope would hide this one from its own client. */
	while ((known = name_match(learnt, question)) && known->scope.len > scoped.client.len)
		name_forget(learnt, known);
	if (known && known->scope.len != scoped.client.len)
		known = NULL;
	if (!addrs->count || !learnt->most) {
		if (known)
			name_forget(learnt, known);
		return;
	}
	const struct interest *old = interest_find(learnt, &scoped);
	struct learnt_addrs all = *addrs;

	if (known)
		add_earlier(known, clock_now(learnt->clock), &all);
	learnt_changed(learnt, !old || !name_leads_to(old->name, addrs));
	learnt_store(learnt, &scoped, &all, standing_of(learnt, old, expires), expires);
}

bool learnt_get(const struct learnt *learnt, const struct learnt_question *question,
                struct learnt_addrs *addrs)
{
	const struct known_name *known = name_match(learnt, question);

	addrs->count = known ? known->addr_count : 0;
	if (known)
		memcpy(addrs->at, known->addrs, addrs->count * sizeof(*addrs->at));
	return known != NULL;
}

struct learnt *learnt_new(struct clock *clock, bool neighbours)
{
	struct learnt *learnt = NEW(struct learnt);

	learnt->clock = clock;
	learnt->neighbours = neighbours;
	timer_init(&learnt->expiry, clock, expire, learnt);
	learnt->file = state_new(clock, &learnt_format, learnt);
	list_init(&learnt->by_age);
	list_init(&learnt->pools[ON_TRIAL].owners);
	list_init(&learnt->pools[SETTLED].owners);
	return learnt;
}

void learnt_configure(struct learnt *learnt, size_t most, const char *state_dir)
{
	learnt->most = most;
	state_configure(learnt->file, state_dir);
	if (!learnt->loaded)
		state_load(learnt->file, NULL);
	learnt->loaded = true;
	trim(learnt, ON_TRIAL, "");
	trim(learnt, SETTLED, "");
}

void learnt_free(struct learnt *learnt)
{
	LIST_EACH (struct interest, interest, &learnt->by_age, by_age)
		interest_drop(learnt, interest);
	timer_stop(&learnt->expiry);
	state_free(learnt->file);
	free(learnt);
}
