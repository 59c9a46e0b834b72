/* The stored state: registrations, and the nonces and addresses of ETRs and subscribers. */
#pragma once

#include "mapping-server/publish/publisher.h"
#include "mapping-server/register/stored.h"

struct store {
	struct server_env *env;
	struct registration *registration;
	struct publisher *publisher;
	struct stored_queue peers;
	struct stored_walk walk;
	bool loaded;
};

/* Sets env->state. */
void server_store_init(struct store *store, struct server_env *env,
                       struct registration *registration, struct publisher *publisher);
void server_store_clear(struct store *store);
/* After all other parts are configured. The first call loads the state. */
void server_store_configure(struct store *store);
