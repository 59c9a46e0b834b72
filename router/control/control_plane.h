/*
 * The control plane of a tunnel router: joins the parts of this folder around a mapping client, and
 * hands on what the control port hears. It runs with or without a data plane.
 */
#pragma once

#include "router/control/etr.h"
#include "router/control/reviews.h"

/* What the control plane tells its data plane, and asks of it. */
struct data_plane {
	/* The verdict for that prefix may have changed, or for any if it is NULL. */
	void (*changed)(void *ctx, const struct prefix *eid);
	/* The cache now answers for that prefix, so what waits inside it can go. */
	void (*mapping_arrived)(void *ctx, const struct prefix *eid);
	/* Our own prefixes, hosts or locators have changed. */
	void (*site_changed)(void *ctx);
	/* Hosts inside our prefixes have moved to another router, or are back. */
	void (*moved)(void *ctx, const struct prefix *eid, bool away);
	/* The state of the host's routes to one of our own prefixes. */
	enum link_state (*lan_state)(void *ctx, const struct prefix *eid);
	/* Whether it takes LISP-GPE with offloads. */
	bool (*takes_gpe)(void *ctx);
};

struct control_plane {
	struct router_env env;
	struct control_plane_counters counters;
	struct client *client;
	struct uplinks *uplinks;
	struct database *database;
	struct moves *moves;
	struct probes *probes;
	struct solicitor *solicitor;
	struct servers *servers;
	struct reviews reviews;
	struct etr *etr;

	/* The owner may set these at any time. */
	const struct data_plane *plane; /* NULL without one */
	void *plane_ctx;

	const struct control_plane_owner *owner;
	void *ctx;
	bool lans_changed; /* by the scan under way */
};

struct control_plane_owner {
	/* Our working locators have changed, or the site has: configures the mapping client. */
	void (*configure_client)(void *ctx);
	/* A far site says that it is about to send from that prefix. */
	void (*announced)(void *ctx, const struct prefix *theirs);
};

struct control_plane *control_plane_new(struct net *net, struct daemon *daemon,
                                        struct client *client,
                                        const struct control_plane_owner *owner, void *ctx);
void control_plane_free(struct control_plane *xtr);
/* Set `env.site` and `env.id` first. `old` is the site before; NULL at the start. */
void control_plane_configure(struct control_plane *xtr, const struct router_conf *old);
/* Links, addresses or routes have changed. */
void control_plane_links_changed(struct control_plane *xtr);
/* A datagram to the control port. */
void control_plane_receive(struct control_plane *xtr, const struct datagram *datagram);
/* As the members of a client_observer. */
void control_plane_cache_changed(struct control_plane *xtr, const struct prefix *eid,
                                 const struct cache_entry *entry, bool altered);
void control_plane_lookup_settled(struct control_plane *xtr, const struct prefix *host);
/* Withdraws our registrations and tells our peers. Call it again until it returns true. */
bool control_plane_wind_down(struct control_plane *xtr);
void control_plane_stats(const struct control_plane *xtr, struct stats *stats);

/* Whether packets for that host end here: it is ours, has not moved, and its LAN is up. */
bool control_plane_delivers(const struct control_plane *xtr, const struct prefix *host);
/*
 * A packet from the tunnel was dropped, because its destination is not here, or because its source
 * is. Either the sender is out of date, or we are.
 */
void control_plane_misdelivered(struct control_plane *xtr, const struct addr *sender,
                                const struct prefix *source, const struct prefix *destination);
