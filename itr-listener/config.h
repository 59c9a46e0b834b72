/* premap-itr's configuration file. */
#pragma once

#include <net/if.h>

#include "base/net/net.h"
#include "lisp/peer_conf.h"
#include "router/builtin.h"

#define INSTANCES_MAX 256
#define TRIGGER_GROUPS_MAX 8

enum router_kind {
	ROUTER_NONE,
	ROUTER_BUILTIN,
	ROUTER_PRIME,
};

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

/* One of this site's own mappings. */
struct site_mapping {
	struct tree_node node;
	struct locset *locators;
	uint32_t ttl;
	bool has_rlocs; /* it is one of `eids`, and not of `eids-file` */
};

/* One of `rlocs` as the file has it: an address, or else an interface. */
struct rloc_conf {
	struct locator locator;
	char interface[IFNAMSIZ];
};

struct itr_conf {
	struct daemon_conf daemon;
	uint32_t router, port;
	CONF_LIST(struct rloc_conf) listed_rlocs;
	CONF_LIST(struct addr) public_addresses;
	CONF_LIST(struct prefix) eids, eid_space, serve_from;
	char eids_file[CONF_PATH_SIZE];
	CONF_LIST(struct addr) serve;
	uint32_t ttl_min, itr_id, cache_size, etr_widest[2], reply_rate, probe_ms;
	uint32_t learnt_names;
	struct triggers_conf triggers;
	struct builtin_conf builtin;
	struct prime_conf prime;
	CONF_LIST(struct resolver_conf) resolvers;
	CONF_LIST(struct server_conf) servers;

	/* Made from the above. */
	CONF_LIST(struct locator) rlocs; /* with their local addresses; see rlocs_bind() */
	struct locator bound[LOCATORS_MAX];
	struct nat_pair nat[LOCATORS_MAX];
	size_t nat_count;
	struct tree site; /* of struct site_mapping: `eids` and `eids-file` */
	struct map sets;
	uint32_t instances[INSTANCES_MAX];
	size_t instance_count;
	char path[CONF_PATH_SIZE];
};

extern const struct conf_schema itr_schema;
