/* Review notices from any of our servers, by which a site that has been deleted is shut out. */
#pragma once

#include "mapping-client/review_notice.h"
#include "router/env.h"

#define REVIEW_SERVERS_MAX 32

/* Set the first three members, and zero the rest. */
struct reviews {
	const struct router_env *env;
	struct client *client;
	usec started;
	struct review_server {
		struct addr addr;
		struct review_guard guard;
	} servers[REVIEW_SERVERS_MAX];
	size_t added;
};

/* False unless it is an authentic Review notice. */
bool reviews_take_notice(struct reviews *reviews, const struct datagram *datagram);
