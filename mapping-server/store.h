/*
 * The server's stored state (base/daemon/state.h): registrations, and the nonces and addresses of
 * ETRs and subscribers. Each entry starts with its kind, in 8 bits, and then names its site.
 */
#pragma once

#include "base/daemon/state.h"
#include "mapping-server/sites.h"

/* The numbers are in the files. */
enum stored_kind {
	STORED_ETR = 1,
	STORED_CLAIM,
	STORED_SUBSCRIBER,
	STORED_NONCE_FLOOR,
};

/* How soon a write follows: a change of the table, and what only extends a lifetime. */
#define STORE_SOON SECOND
#define STORE_LATER (5 * SECOND)

/* Starts an entry. */
void stored_begin(struct writer *w, enum stored_kind kind, struct site *site);
/* What follows the kind. NULL if the site has gone, or its key has changed. */
struct site *stored_site(struct reader *r, const struct sites *sites);
/* A peer's address and port, and the local address that it wrote to. */
void stored_put_path(struct writer *w, const struct endpoint *peer, const struct addr *local);
void stored_get_path(struct reader *r, struct endpoint *peer, struct addr *local);

/* Entries that were all made at one moment, and wait to be written. A zeroed one is empty. */
struct stored_queue {
	uint8_t *bytes;
	size_t len, size, at;
};

void stored_enqueue(struct stored_queue *queue, const struct writer *entry);

struct store {
	struct state_file *file;

	/* Private. */
	const struct sites *sites;
	struct registration *registration;
	struct publisher *publisher;
	struct stored_queue peers;
	struct stored_walk {
		struct tree_walk mappings;
		size_t claims_left; /* of the mapping at which that is */
	} walk;
	bool loaded;
};

/* The other parts get `file` after this. */
void server_store_init(struct store *store, struct clock *clock, const struct sites *sites);
void server_store_clear(struct store *store);
/* After all other parts are configured. The first call loads the state. */
void server_store_configure(struct store *store, const char *folder,
                            struct registration *registration, struct publisher *publisher);
