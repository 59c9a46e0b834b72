/* The server's state and events, for the control socket. */
#include "lisp/peer_gauges.h"
#include "mapping-server/parts.h"
#include "mapping-server/publish/subscriber.h"
#include "mapping-server/publish/xtr.h"
#include "mapping-server/resolve/recall.h"

/* In `show peers` the mirrors follow the ETRs; this bit of the index says that they have begun. */
#define AT_MIRRORS ((size_t)1 << (8 * sizeof(size_t) - 1))

static void add_tags(json_t *row, const struct mapfile_tags *tags)
{
	json_t *names = json_array();

	for (size_t i = 0; tags && i < tags->name_count; i++)
		json_array_append_new(names, json_string(NAME_TEXT(&tags->names[i])));
	json_object_set_new(row, "as", tags && tags->as ? json_integer(tags->as) : json_null());
	json_object_set_new(row, "names", names);
}

static json_t *mapping_json(const struct mapping *mapping)
{
	static const char *const origins[] = {
	        [OWNER_ETR] = "registered", [OWNER_STATIC] = "static", [OWNER_MIRROR] = "mirror"};
	const struct owner *owner = mapping->claims->owner;
	struct record record;

	mapping_record(mapping, &record);
	json_t *row = record_json(&record);

	json_object_set_new(row, "origin", json_string(origins[owner->kind]));
	json_object_set_new(row, "site",
	                    owner->site ? json_string(owner->site->conf->name) : json_null());
	return row;
}

void show_change(struct control *control, const struct table_change *change)
{
	if (!control_watched(control))
		return;
	if (change->mapping)
		control_event(control, "mapping", mapping_json(change->mapping));
	else
		CONTROL_EVENT(control, "removed", "{ss}", "eid", PREFIX_TEXT(&change->eid));
}

json_t *server_next_mapping(struct server *server, struct control_cursor *cursor)
{
	const struct mapping *mapping = tree_next(&server->table.tree, NULL, &cursor->walk);

	if (!mapping)
		return NULL;
	uint32_t end = claim_end(mapping->claims), now = clock_seconds(server->env.net->clock);
	json_t *row = mapping_json(mapping);

	json_object_set_new(row, "proxy_reply", json_boolean(mapping_proxied(mapping)));
	json_object_set_new(row, "expires_s",
	                    end == UINT32_MAX ? json_null() : json_integer(MAX(end, now) - now));
	add_tags(row, table_state(&server->table, mapping).tags);
	return row;
}

static json_t *prefixes_json(const struct prefix *prefixes, size_t count)
{
	json_t *array = json_array();

	for (size_t i = 0; i < count; i++)
		json_array_append_new(array, json_string(PREFIX_TEXT(&prefixes[i])));
	return array;
}

static size_t count_registered(const struct server *server, const struct site *site)
{
	struct tree_walk walk;
	size_t count = 0;

	CONF_EACH (const struct prefix, prefix, site->conf->prefixes) {
		const struct site_entry *outer = tree_parent(&server->sites.prefixes, prefix);

		if (outer && outer->site == site)
			continue;
		TREE_EACH (const struct mapping, mapping, &server->table.tree, prefix, walk)
			count += mapping->claims->owner->site == site;
	}
	return count;
}

json_t *server_next_site(struct server *server, struct control_cursor *cursor)
{
	if (cursor->index >= server->sites.count)
		return NULL;
	const struct site *site = server->sites.at[cursor->index++];
	const struct site_conf *conf = site->conf;
	json_t *row = json_pack("{ss so so sI sI}", "site", conf->name, "prefixes",
	                        prefixes_json(conf->prefixes.at, conf->prefixes.count), "rlocs",
	                        prefixes_json(conf->rlocs.at, conf->rlocs.count), "registered",
	                        (json_int_t)count_registered(server, site), "subscribers",
	                        (json_int_t)site->subscribers);

	add_tags(row, &site->tags);
	return row;
}

static json_t *subscriber_json(const struct subscriber *subscriber)
{
	const char *udp = subscriber->unsolicited ? "udp" : "none";
	json_t *filters = json_array();

	for (size_t i = 0; i < subscriber->count; i++)
		json_array_append_new(filters, json_string(FILTER_TEXT(&subscriber->filters[i])));
	return json_pack("{ss sI ss so ss sI sI ss?}", "site", subscriber->site->conf->name,
	                 "itr_id", (json_int_t)subscriber->itr_id, "address",
	                 ADDR_TEXT(&subscriber->from.addr), "filters", filters, "transport",
	                 subscriber->push.standing ? "tcp" : udp, "expires_s",
	                 (json_int_t)subscriber_seconds_left(subscriber), "queued",
	                 (json_int_t)subscriber->push.changes.owed.prefixes.count, "key",
	                 site_keys_name(&subscriber->site->keys, subscriber->key));
}

static json_t *xtr_json(const struct xtr *xtr)
{
	return json_pack("{ss so ss sI ss sI ss?}", "site", xtr->site->conf->name, "xtr_id",
	                 xtr_id_json(&xtr->id), "address", ADDR_TEXT(&xtr->rlocs[xtr->rloc]),
	                 "prefixes", (json_int_t)xtr->view.scopes.count, "transport",
	                 xtr->is_unsigned ? "pubsub-unsigned" : "pubsub", "queued",
	                 (json_int_t)xtr->changes.owed.prefixes.count, "key",
	                 site_keys_name(&xtr->site->keys, xtr->key));
}

json_t *server_next_subscriber(struct server *server, struct control_cursor *cursor)
{
	size_t skip = cursor->index++;

	LIST_EACH (const struct subscriber, subscriber, &server->publisher.subscribers, link)
		if (!skip--)
			return subscriber_json(subscriber);
	LIST_EACH (const struct xtr, xtr, &server->publisher.xtrs, link)
		if (xtr->view.scopes.count && !skip--)
			return xtr_json(xtr);
	return NULL;
}

static json_t *mirror_row(const void *ctx, size_t index)
{
	const struct mirrors *mirrors = ctx;

	return index < mirrors->count ? mirror_describe(mirrors->at[index]) : NULL;
}

json_t *server_next_peer(struct server *server, struct control_cursor *cursor)
{
	if (!(cursor->index & AT_MIRRORS)) {
		json_t *row = registration_next_peer(server->registration, cursor);

		if (row)
			return row;
		cursor->index = AT_MIRRORS;
	}
	return mirror_row(&server->mirrors, cursor->index++ & ~AT_MIRRORS);
}

static void sync_stats(const struct sync_counters *counters, struct stats *stats)
{
	SYNC_COUNTERS(COUNTER_REPORT)
}

void server_stats(struct server *server, struct stats *stats)
{
	const struct server_counters *counters = &server->env.counters;

	stats_gauge(stats, "mappings", "Mappings in the table", NULL, NULL,
	            server->table.tree.count);
	stats_gauge(stats, "subscribers", "ITRs with filters", NULL, NULL,
	            server->publisher.subscriber_count);
	stats_gauge(stats, "pubsub_xtrs", "xTRs that subscribe by RFC 9437", NULL, NULL,
	            server->publisher.xtr_ids.count);
	stats_gauge(stats, "pubsub_prefixes", "Their subscriptions", NULL, NULL,
	            server->publisher.subscribed_prefixes);
	stats_gauge(stats, "bulk_connections", "Open bulk connections", NULL, NULL,
	            server->publisher.connection_count);
	stats_gauge(stats, "sites_awaited", "Sites not yet heard from since the start", NULL, NULL,
	            server->startup.unknown);
	stats_counter(stats, "mappings_expired", "Registrations and mirrored mappings that ran out",
	              NULL, NULL, server->table.expired);
	SERVER_COUNTERS(COUNTER_REPORT)
	recall_stats(server->resolver.recall, stats);
	registration_stats(server->registration, stats);
	sync_stats(&server->mirrors.counters, stats);
	peer_gauges(stats, mirror_row, &server->mirrors);
}
