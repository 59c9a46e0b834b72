/* premap-itr's configuration file. */
#pragma once

#include "base/daemon/daemon.h"
#include "router/config.h"

#define PRIME_ROUTERS_MAX 8
#define LISTENER_GROUPS_MAX 8

struct triggers_conf {
	bool enable;
	CONF_LIST(struct addr) groups;
	uint32_t port;
	char interface[CONF_TEXT_SIZE];
	CONF_LIST(struct prefix) from;
	struct secret key;
	uint32_t instance, rate;
	bool return_path;
};

struct prime_conf {
	CONF_LIST(struct addr) from, routers;
	uint32_t hops; /* 0: by the route */
	uint32_t rate, margin_ms, keep_s, limit;
};

struct itr_conf {
	struct daemon_conf daemon;
	struct router_conf site;
	CONF_LIST(struct addr) serve;
	CONF_LIST(struct prefix) serve_from;
	uint32_t itr_id, cache_size, etr_widest[2], learnt_names;
	struct triggers_conf triggers;
	struct prime_conf prime;
	char path[CONF_PATH_SIZE]; /* of this file */
};

extern const struct conf_schema itr_schema;
