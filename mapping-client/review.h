/*
 * Cached mappings that a server may have taken back. Each is marked as unreviewed, and doubted
 * until a Map-Resolver has answered for it; meanwhile it stays in force. Those that packets use are
 * doubted at once, and a walk finds the others. A working subscription needs no review.
 */
#pragma once

#include "mapping-client/doubt.h"

/* Marks what is cached for that prefix or, with NULL, every mapping. */
void client_review(struct client *client, const struct prefix *eid);
/* The entry is needed, so its review must not wait for the walk. */
void client_review_now(struct client *client, const struct cache_entry *entry);

/* The rest is for the mapping client alone. */

void review_init(struct client *client);
/* A server is back, or has restarted: the walk starts again now, if anything is still marked. */
void review_hasten(struct client *client);
