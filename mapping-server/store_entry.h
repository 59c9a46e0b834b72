/*
 * The entries of the server's stored state. Each starts with its kind, in 8 bits, and then names
 * its site.
 */
#pragma once

#include "base/daemon/state.h"
#include "mapping-server/sites.h"

/* Stored files have these numbers, so they must not change. */
enum stored_kind {
	STORED_ETR = 1,
	STORED_CLAIM,
	STORED_SUBSCRIBER,
	STORED_NONCE_FLOOR,
	STORED_REVIEW, /* its site has the empty name */
};

/* How soon the file is written after a change of the table, and after a mere refresh. */
#define STORE_SOON SECOND
#define STORE_LATER (5 * SECOND)

/* Starts an entry that holds for as long as the site has the key with that tag. */
void stored_begin(struct writer *w, enum stored_kind kind, const struct site *site, uint8_t tag);
/* Reads what follows the kind. NULL if the site has gone, or no longer has that key. */
struct site *stored_site(struct reader *r, const struct sites *sites, uint8_t *tag);
/* A peer's address and port, and the local address that it wrote to. */
void stored_put_path(struct writer *w, const struct endpoint *peer, const struct addr *local);
void stored_get_path(struct reader *r, struct endpoint *peer, struct addr *local);

/* Entries that were all made at one moment, and wait to be written. A zeroed one is empty. */
struct stored_queue {
	uint8_t *bytes;
	size_t len, size, at;
};

void stored_enqueue(struct stored_queue *queue, const struct writer *entry);
