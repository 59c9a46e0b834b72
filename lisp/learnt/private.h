/* Inside the memory of names. */
#pragma once

#include "base/containers/list.h"
#include "base/containers/map.h"
#include "base/daemon/state.h"
#include "lisp/learnt/question.h"

/*
 * Three quarters of the room is for settled names, and the rest for names on trial. Once the first
 * is full, a new name goes on trial, and settles only when it is asked for again. So a flood of
 * names that never repeat pushes out nothing that has settled.
 */
enum standing {
	ON_TRIAL,
	SETTLED,
	STANDINGS,
};

/* Where a name leads for the clients in `scope`. It lasts while any owner has an interest in it. */
struct known_name {
	struct map_node node;
	struct link interests;
	struct prefix scope; /* AFI_NONE for all clients */
	struct addr *addrs;
	usec gained_at; /* its latest new address */
	uint8_t addr_count, len;
	uint8_t wire[];
};

/* One owner has asked for one name. This is what the limit counts. */
struct interest {
	struct map_node node;
	struct known_name *name;
	struct owner_share *owner;
	struct zone_part *part; /* may be NULL */
	struct link by_age, of_name, of_owner, of_part;
	usec expires;
	enum standing standing;
};

struct owner_share {
	struct map_node node;
	struct {
		struct link link;      /* among the owners that have any of this standing */
		struct link interests; /* the oldest first */
		size_t count;
	} queues[STANDINGS];
	char text[];
};

struct learnt {
	struct clock *clock;
	struct timer expiry;
	size_t most;
	bool neighbours;
	struct map names, interests, owners, zones, parts;
	struct link by_age;
	struct {
		struct link owners;
		size_t owner_count, count;
	} pools[STANDINGS];
	uint64_t scopes[AFI_IPV6 + 1]; /* a bit for each length that a scope has had */
	uint64_t evicted;

	struct state_file *file;
	bool loaded, changed;
	struct link *writing; /* in `by_age`: the next to go into the file */
	size_t writes_left;
};

static inline uint64_t learnt_hash_pair(const void *a, const void *b)
{
	return hash_u64(hash_u64(map_seed(), (uintptr_t)a), (uintptr_t)b);
}

static inline struct name known_name_copy(const struct known_name *known)
{
	struct name name = {known->len};

	memcpy(name.wire, known->wire, known->len);
	return name;
}

/* known.c */
struct prefix known_scope(const struct prefix *client, unsigned len);
/* The entry with the narrowest scope that holds the question's client, or NULL. */
struct known_name *known_match(const struct learnt *learnt, const struct learnt_question *question);
bool known_leads_to(const struct known_name *known, const struct learnt_addrs *addrs);
/* For these two, the question's client is the scope. Nothing stored earlier may expire later. */
struct interest *known_interest(const struct learnt *learnt,
                                const struct learnt_question *question);
void known_store(struct learnt *learnt, const struct learnt_question *question,
                 const struct learnt_addrs *addrs, enum standing standing, usec expires);
/* True if that was the last interest in its name, which has then gone too. */
bool known_drop(struct learnt *learnt, struct interest *interest);
void known_forget(struct learnt *learnt, struct known_name *known);
void known_expire(void *ctx);
void known_trim(struct learnt *learnt, enum standing standing, const char *owner);
/* The file is out of date. `news` is false if only the time when a name expires has changed. */
void known_changed(struct learnt *learnt, bool news);

/* file.c */
extern const struct state_format learnt_format;

/* shares.c */
struct owner_share *share_find(const struct learnt *learnt, const char *owner);
void share_join(struct learnt *learnt, struct interest *interest, const char *owner);
void share_leave(struct learnt *learnt, struct interest *interest);
size_t share_room(const struct learnt *learnt, enum standing standing);
/*
 * What to evict: the oldest interest of an owner that has at least the average number. The owner
 * `first`, which may be NULL, is tried first.
 */
struct interest *share_victim(struct learnt *learnt, enum standing standing,
                              const struct owner_share *first);

/* zones.c */
void zone_join(struct learnt *learnt, struct interest *interest, const struct name *name);
void zone_leave(struct learnt *learnt, struct interest *interest);
