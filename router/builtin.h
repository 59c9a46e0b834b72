/*
 * The builtin router: a TUN device, its routes, encapsulation, and the queue for misses. It knows
 * neither the cache nor the mapping protocol, only the questions below.
 */
#pragma once

#include "base/conf/conf.h"
#include "base/containers/tree.h"
#include "base/daemon/daemon.h"
#include "base/net/net.h"
#include "base/net/routing.h"
#include "lisp/locset.h"
#include "mapping-client/cache/origin.h"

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
	bool own_traffic; /* this host's programs use the tunnel without binding to an EID */
	CONF_LIST(struct locator) proxy_etrs; /* get what would be forwarded natively */
	CONF_LIST(struct prefix) proxy_for;   /* source EIDs for which we are the proxy ETR */
	CONF_LIST(struct prefix) proxy_to;    /* destination EIDs for which we are the proxy ITR */
	CONF_LIST(struct prefix) proxy_itrs;  /* may send for any source */
};

extern const struct conf_key builtin_conf_keys[];

/* All of it stays valid until the next successful builtin_configure(). */
struct builtin_site {
	const struct builtin_conf *conf;
	const struct tree *eids; /* no two instances' prefixes overlap */
	const struct locator *rlocs;
	size_t rloc_count;
	const struct prefix *eid_space; /* an instance without any has all destinations */
	size_t eid_space_count;
};

/* What the map-cache says of a destination. Valid until the next call of resolve(). */
struct verdict {
	const struct locset *locators; /* NULL for a negative entry */
	enum action action;
	enum origin origin;
	bool first; /* no packet has used this mapping lately */
};

/* What resolve() will say for some time. Valid until the next call of either. */
struct outlook {
	struct prefix piece; /* all of whose addresses have the same answer */
	bool known;          /* the map-cache has something there, if only a hole */
	bool steady;         /* the answer will hold though the control plane sees no packet */
	uint32_t seconds;    /* until it expires; 0 without one */
	const struct locset *listed, *usable; /* NULL for a negative entry */
	enum action action;
};

enum locator_state {
	LOCATOR_UP, /* or not known to be down */
	LOCATOR_DOWN,
	LOCATOR_UP_PREMAP, /* runs premap, so it can take a GSO batch even over a virtual link */
};

/* What the mapping of a packet's source says of the router that encapsulated it. */
enum sender_state {
	SENDER_LISTED,
	SENDER_STRANGER,
	SENDER_PENDING, /* a look-up is under way; builtin_mapping_arrived() may follow */
	SENDER_UNKNOWN, /* there is no mapping, and no look-up */
};

struct builtin_ops {
	/* Counts as use. False on a miss, which it has then asked for. */
	bool (*resolve)(void *ctx, const struct prefix *destination, const struct addr *source,
	                struct verdict *verdict);
	enum locator_state (*locator_state)(void *ctx, const struct addr *locator);
	/* Whether one of our own `rlocs` may be the source of a tunnel. */
	bool (*locator_works)(void *ctx, const struct addr *rloc);
	/* Whether a host inside `eids` has moved to another router, and so counts as remote. */
	bool (*is_away)(void *ctx, const struct prefix *host);
	/* Whether a host inside `eids` can be reached from here: it is not away, and its LAN is up.
	 */
	bool (*delivers)(void *ctx, const struct prefix *host);
	/*
	 * A packet from the tunnel was dropped, because its destination is not here, or because its
	 * source is. Either the sender is out of date, or we are.
	 */
	void (*misdelivered)(void *ctx, const struct addr *sender, const struct prefix *source,
	                     const struct prefix *destination);
	/* Neither counts as use nor asks. */
	void (*foresee)(void *ctx, const struct prefix *host, struct outlook *outlook);
	/* Whether that router has said that it takes LISP-GPE, with offloads. */
	bool (*takes_gpe)(void *ctx, const struct addr *locator);
	/* With `may_ask` it looks the source up, within a rate, unless the sender is listed. */
	enum sender_state (*check_sender)(void *ctx, const struct prefix *source,
	                                  const struct addr *sender, bool may_ask);
};

struct builtin *builtin_new(struct daemon *daemon, const struct builtin_ops *ops, void *ctx);
/* Removes its devices, routes and rules, unless the kernel is to forward through a restart. */
void builtin_free(struct builtin *builtin);
/* Traffic goes on meanwhile. On failure the old site stays in force. After a success, call
 * builtin_site_changed() once `ops` answer for the new site. */
bool builtin_configure(struct builtin *builtin, const struct builtin_site *site,
                       struct error *error);
/* After builtin_configure(), once the ops answer for the new site too. */
void builtin_configured(struct builtin *builtin);
/* The ops may now answer differently about that prefix, or about anything for NULL. */
void builtin_recheck(struct builtin *builtin, const struct prefix *eid);
/* The map-cache has been emptied. */
void builtin_forget(struct builtin *builtin);
bool builtin_takes_gpe(const struct builtin *builtin);
/* For `premap show router`. */
json_t *builtin_describe(const struct builtin *builtin);
void builtin_interfaces_changed(struct builtin *builtin);
/* As the members of a routing_handler. */
bool builtin_route_heard(struct builtin *builtin, enum routing_news news,
                         const struct host_route *route, uint32_t author);
void builtin_routes_changed(struct builtin *builtin);
/* As the members of itr_ports. */
enum link_state builtin_lan_state(const struct builtin *builtin, const struct prefix *eid);
void builtin_hosts_moved(struct builtin *builtin, const struct prefix *eid, bool away);
void builtin_site_changed(struct builtin *builtin);
/* The cache now answers for that prefix: sends what waits inside it, in order. */
void builtin_mapping_arrived(struct builtin *builtin, const struct prefix *eid);
void builtin_stats(struct builtin *builtin, struct stats *stats);
