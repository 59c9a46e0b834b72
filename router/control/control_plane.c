#include "router/control/control_plane.h"

#include <stdlib.h>

#include "lisp/unsupported.h"
#include "router/control/direct.h"
#include "wire/register.h"

#define TELL_PLANE(xtr, event, ...)                                           \
	do {                                                                  \
		if ((xtr)->plane)                                             \
			(xtr)->plane->event((xtr)->plane_ctx, ##__VA_ARGS__); \
	} while (0)

static void on_health_changed(void *ctx, const struct prefix *eid)
{
	TELL_PLANE((struct control_plane *)ctx, changed, eid);
}

static void on_moved(void *ctx, const struct prefix *eid, bool away)
{
	struct control_plane *xtr = ctx;

	TELL_PLANE(xtr, moved, eid, away);
	TELL_PLANE(xtr, changed, eid);
	TELL_PLANE(xtr, site_changed);
	solicit_announce(xtr->solicitor, eid);
}

/* Another router's LANs cannot be told from this host's routes. */
static enum link_state lan_state(void *ctx, const struct prefix *eid)
{
	const struct control_plane *xtr = ctx;

	return xtr->plane ? xtr->plane->lan_state(xtr->plane_ctx, eid) : LINK_ABSENT;
}

static bool takes_gpe(void *ctx)
{
	const struct control_plane *xtr = ctx;

	return xtr->plane && xtr->plane->takes_gpe(xtr->plane_ctx);
}

static void on_announced(void *ctx, const struct prefix *theirs)
{
	const struct control_plane *xtr = ctx;

	xtr->owner->announced(xtr->ctx, theirs);
}

static void on_lan_changed(void *ctx, const struct prefix *eid)
{
	struct control_plane *xtr = ctx;

	xtr->lans_changed = true;
	solicit_announce(xtr->solicitor, eid);
}

/* Hands the configuration, and our locators as they are now, to the parts that talk to servers. */
static void configure_peers(struct control_plane *xtr)
{
	xtr->owner->configure_client(xtr->ctx);
	servers_configure(xtr->servers);
	TELL_PLANE(xtr, site_changed);
}

static void on_uplinks_changed(void *ctx)
{
	struct control_plane *xtr = ctx;

	configure_peers(xtr);
	client_hasten(xtr->client);
	servers_hasten(xtr->servers, NULL);
	probes_hasten(xtr->probes);
	solicit_announce(xtr->solicitor, NULL);
}

void control_plane_links_changed(struct control_plane *xtr)
{
	if (!xtr->env.site)
		return;
	xtr->lans_changed = false;
	database_scan(xtr->database, lan_state, on_lan_changed, xtr);
	if (uplinks_scan(xtr->uplinks))
		on_uplinks_changed(xtr);
	else if (xtr->lans_changed)
		configure_peers(xtr);
}

void control_plane_configure(struct control_plane *xtr, const struct router_conf *old)
{
	database_scan(xtr->database, lan_state, on_lan_changed, xtr);
	if (uplinks_scan(xtr->uplinks) && old)
		on_uplinks_changed(xtr);
	else
		configure_peers(xtr);
	moves_configure(xtr->moves);
	if (old && old != xtr->env.site)
		solicit_changes(xtr->solicitor, old);
}

void control_plane_cache_changed(struct control_plane *xtr, const struct prefix *eid,
                                 const struct cache_entry *entry, bool altered)
{
	if (entry && entry->used && altered)
		probes_watch(xtr->probes, entry);
	TELL_PLANE(xtr, changed, eid);
	if (!entry)
		return;
	moves_learn(xtr->moves, eid);
	TELL_PLANE(xtr, mapping_arrived, eid);
}

void control_plane_lookup_settled(struct control_plane *xtr, const struct prefix *host)
{
	moves_learn(xtr->moves, host);
	TELL_PLANE(xtr, changed, host);
	/* A reply can also bring back a wider entry, by removing the hole that hid it here. */
	if (cache_lookup(client_cache(xtr->client), host))
		TELL_PLANE(xtr, mapping_arrived, host);
}

bool control_plane_delivers(const struct control_plane *xtr, const struct prefix *host)
{
	return database_overlapping(xtr->database, host) && !moves_has_left(xtr->moves, host);
}

void control_plane_misdelivered(struct control_plane *xtr, const struct addr *sender,
                                const struct prefix *source, const struct prefix *destination)
{
	if (control_plane_delivers(xtr, destination)) {
		servers_inquire(xtr->servers, source);
		return;
	}
	solicit_sender(xtr->solicitor, sender, source, destination);
	servers_disclaim(xtr->servers, destination);
	moves_doubt(xtr->moves, destination);
}

static void receive_reply(struct control_plane *xtr, const struct datagram *datagram)
{
	struct reader r = reader_of(datagram->data, datagram->len);
	struct map_reply reply;

	if (!map_reply_parse(&r, &reply)) {
		incoming_unreadable(&xtr->env, &r, &datagram->from.addr);
		exchanges_answer(client_exchanges(xtr->client), reply.nonce, NULL,
		                 &datagram->from.addr);
		return;
	}
	unsupported_skipped(&xtr->counters.unsupported, reply.records.skipped,
	                    &datagram->from.addr);
	client_take_reply(xtr->client, datagram, &reply);
}

/* One server may be both our Map-Server and our Map-Resolver, or feed the mirror that is. */
static void receive_notice(struct control_plane *xtr, const struct datagram *datagram)
{
	if (reviews_take_notice(&xtr->reviews, datagram))
		return;
	bool registered = servers_take_notice(xtr->servers, datagram);

	if (!client_take_notice(xtr->client, datagram) && !registered)
		return;
	xtr->counters.restart_notices++;
	client_hasten(xtr->client);
}

void control_plane_receive(struct control_plane *xtr, const struct datagram *datagram)
{
	switch (lisp_type(datagram->data, datagram->len)) {
	case LISP_MAP_REPLY:
		receive_reply(xtr, datagram);
		break;
	case LISP_MAP_REQUEST:
	case LISP_ECM:
		etr_receive(xtr->etr, datagram);
		break;
	case LISP_MAP_NOTIFY:
		if (!client_take_notify(xtr->client, datagram))
			servers_receive(xtr->servers, datagram);
		break;
	case LISP_EXTENSION:
		if (lisp_subtype(datagram->data, datagram->len) == LISP_SUBTYPE_NOTICE)
			receive_notice(xtr, datagram);
		else
			xtr->counters.unexpected += !client_receive(xtr->client, datagram);
		break;
	case LISP_MAP_REGISTER:
	case LISP_MAP_NOTIFY_ACK:
		xtr->counters.unexpected++;
		break;
	default:
		xtr->counters.malformed++;
	}
}

bool control_plane_wind_down(struct control_plane *xtr)
{
	database_close(xtr->database);

	bool withdrawn = servers_withdraw(xtr->servers);

	return solicit_farewell(xtr->solicitor) && withdrawn;
}

void control_plane_stats(const struct control_plane *xtr, struct stats *stats)
{
	const struct control_plane_counters *counters = &xtr->counters;

	CONTROL_PLANE_COUNTERS(COUNTER_REPORT)
	servers_stats(xtr->servers, stats);
	probes_stats(xtr->probes, stats);
	uplinks_stats(xtr->uplinks, stats);
	stats_gauge(stats, "prefixes_without_lan",
	            "Our prefixes that are withdrawn because their LAN is down", NULL, NULL,
	            database_lost_count(xtr->database));
}

struct control_plane *control_plane_new(struct net *net, struct daemon *daemon,
                                        struct client *client,
                                        const struct control_plane_owner *owner, void *ctx)
{
	struct control_plane *xtr = NEW(struct control_plane);
	const struct router_env *env = &xtr->env;

	*xtr = (struct control_plane){
	        {net, daemon, &xtr->counters}, .client = client, .owner = owner, .ctx = ctx};
	client_count_unsupported(client, &xtr->counters.unsupported);
	xtr->reviews = (struct reviews){env, client, env_now(env)};
	xtr->uplinks = uplinks_new(env, client_exchanges(client), on_uplinks_changed, xtr);
	xtr->database = database_new(env, xtr->uplinks);
	xtr->moves = moves_new(env, client, on_moved, xtr);
	xtr->probes = probes_new(env, client, xtr->uplinks, on_health_changed, xtr);
	xtr->solicitor = solicit_new(env, client, xtr->probes);
	xtr->servers = servers_new(env, client, xtr->solicitor, xtr->database, xtr->moves);
	xtr->etr = etr_new(env, (struct etr_parts){xtr->probes, xtr->solicitor, xtr->database,
	                                           xtr->moves, xtr->servers, takes_gpe,
	                                           on_announced, xtr});
	return xtr;
}

void control_plane_free(struct control_plane *xtr)
{
	free(xtr->etr);
	servers_free(xtr->servers);
	solicit_free(xtr->solicitor);
	probes_free(xtr->probes);
	moves_free(xtr->moves);
	database_free(xtr->database);
	uplinks_free(xtr->uplinks);
	free(xtr);
}
