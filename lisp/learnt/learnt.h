/*
 * Where names have led: a few addresses for each, kept long after their DNS TTL. What it gives is
 * good for a prefetch and nothing else. It holds no locators, which always come from a live table.
 */
#pragma once

#include "base/cursor.h"
#include "base/daemon/control.h"
#include "base/daemon/stats.h"
#include "lisp/learnt/zones.h"

/* One row of a key table. */
#define LEARNT_CONF_KEY(parent, member)                                                      \
	{                                                                                    \
		"learnt-names", offsetof(parent, member), .type = &conf_number,              \
		                                          .preset = "100000", .max = 1000000 \
	}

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

/* A row of `show names`, or NULL. A row may come twice if the memory grows meanwhile. */
json_t *learnt_show(const struct learnt *learnt, struct control_cursor *cursor);
void learnt_stats(const struct learnt *learnt, struct stats *stats);
