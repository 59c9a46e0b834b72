/* The part of premap-itr's configuration that describes the site and its router. */
#pragma once

#include <net/if.h>

#include "base/containers/tree.h"
#include "base/net/net.h"
#include "lisp/locset.h"
#include "lisp/peer_conf.h"

#define INSTANCES_MAX 256

enum router_kind {
	ROUTER_NONE,
	ROUTER_BUILTIN,
	ROUTER_PRIME,
};

enum forwarding {
	FORWARDING_AUTO,
	FORWARDING_KERNEL,
	FORWARDING_DAEMON,
};

/* The section `builtin { }`. */
struct builtin_conf {
	char device[CONF_TEXT_SIZE];
	uint32_t table, rule_priority; /* the first of each that it uses */
	uint32_t mtu;                  /* of the locators' network */
	uint32_t queue_packets;        /* for each destination; 0 drops on a miss */
	uint32_t queue_total_kib, queue_ms;
	uint32_t forwarding;
	bool offload, check_source;
	bool native; /* a packet without a mapping may take a default route, wherever it is for */
	bool own_traffic; /* this host's programs use the tunnel without binding to an EID */
	CONF_LIST(struct locator) proxy_etrs; /* get what would be forwarded natively */
	CONF_LIST(struct prefix) proxy_for;   /* source EIDs for which we are the proxy ETR */
	CONF_LIST(struct prefix) proxy_to;    /* destination EIDs for which we are the proxy ITR */
	CONF_LIST(struct prefix) proxy_itrs;  /* they and `proxy_etrs` may send for any source */
};

extern const struct conf_key builtin_conf_keys[];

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

struct router_conf {
	uint32_t router, port;
	CONF_LIST(struct rloc_conf) listed_rlocs;
	CONF_LIST(struct addr) public_addresses;
	CONF_LIST(struct prefix) eids;
	CONF_LIST(struct prefix) eid_space; /* an instance without any has all destinations */
	CONF_LIST(struct prefix) eid_space_except;
	char eids_file[CONF_PATH_SIZE];
	uint32_t ttl_min, reply_rate, probe_ms;
	struct builtin_conf builtin;
	CONF_LIST(struct resolver_conf) resolvers;
	CONF_LIST(struct server_conf) servers;

	/* Made from the above. */
	CONF_LIST(struct locator) rlocs; /* with their local addresses; see rlocs_bind() */
	struct locator bound[LOCATORS_MAX];
	struct nat_pair nat[LOCATORS_MAX];
	size_t nat_count;
	struct tree mappings; /* of struct site_mapping: `eids` and `eids-file` */
	size_t in_eids_file;  /* how many of them */
	struct map sets;
	uint32_t instances[INSTANCES_MAX];
	size_t instance_count;
};
