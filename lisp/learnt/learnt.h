/*
 * Where names have led: a few addresses for each, kept long after their DNS TTL. What it gives is
 * good for a prefetch and nothing else. It holds no locators, which always come from a live table.
 */
#pragma once

#include "base/cursor.h"
#include "base/daemon/control.h"
#include "base/daemon/stats.h"
#include "base/name.h"

#define LEARNT_FAMILY_MAX 16 /* addresses of one name, in each family */
#define LEARNT_ADDRS_MAX (2 * (size_t)LEARNT_FAMILY_MAX)
#define LEARNT_KEEP (MINUTE * 60 * 24 * 7)
#define LEARNT_OWNER_MAX UINT8_MAX

/* One row of a key table. */
#define LEARNT_CONF_KEY(parent, member)                                                      \
	{                                                                                    \
		"learnt-names", offsetof(parent, member), .type = &conf_number,              \
		                                          .preset = "100000", .max = 1000000 \
	}

/* Who asked for what. */
struct learnt_question {
	struct name name;
	struct prefix client; /* its /24 or /56, or AFI_NONE; it gives the instance either way */
	/* Whose share of the memory it takes, so that nobody can push out another's names. */
	char owner[LEARNT_OWNER_MAX + 1];
};

struct learnt_addrs {
	size_t count;
	struct addr at[LEARNT_ADDRS_MAX];
};

/* Leaves out a repeat, and what is over its family's limit. */
void learnt_addrs_add(struct learnt_addrs *addrs, const struct addr *addr);

struct learnt;

/* It starts with no room. Without `neighbours` it is smaller, and knows no zones. */
struct learnt *learnt_new(struct clock *clock, bool neighbours);
void learnt_free(struct learnt *learnt);
/*
 * A name counts towards `most` once for each owner that has asked for it; 0 forgets all. The
 * memory keeps itself in `state_dir`, unless that is "", and the first call loads it from there.
 */
void learnt_configure(struct learnt *learnt, size_t most, const char *state_dir);
/* Stores it now, for a daemon that stops. */
void learnt_flush(struct learnt *learnt);

/*
 * The answer to the question, which holds for all clients that share the first `scope` bits with
 * its own. Many names take turns among addresses, so earlier ones of its families stay behind it,
 * until no answer has brought a new one for a day. Without addresses, the name is forgotten.
 */
void learnt_put(struct learnt *learnt, const struct learnt_question *question, unsigned scope,
                const struct learnt_addrs *addrs);
/* The answer with the narrowest scope that holds the client, whoever asked. False if none. */
bool learnt_get(const struct learnt *learnt, const struct learnt_question *question,
                struct learnt_addrs *addrs);

/* A name's zone is its parent. False if that is a top-level domain, whose names are unrelated. */
bool learnt_zone_of(const struct name *name, struct name *zone);
bool learnt_knows_zone(const struct learnt *learnt, const struct learnt_question *question);
/* Tells places apart: the same pointer for hosts in the same one, or NULL for nowhere. */
typedef const void *learnt_place(const void *ctx, const struct prefix *host);
/* An address in each place that three other names of the zone have led to. False if none. */
bool learnt_get_neighbours(const struct learnt *learnt, const struct learnt_question *question,
                           learnt_place *place, const void *ctx, struct learnt_addrs *addrs);

/* A row of `show names`, or NULL. A row may come twice if the memory grows meanwhile. */
json_t *learnt_show(const struct learnt *learnt, struct control_cursor *cursor);
void learnt_stats(const struct learnt *learnt, struct stats *stats);
