#include "router/control/database.h"

#include <stdlib.h>

#include "base/log.h"

/* One of our prefixes that has had a route. One that never had any stays registered. */
struct lan {
	struct tree_node node;
	bool lost;
};

struct database {
	const struct router_env *env;
	const struct uplinks *uplinks;
	struct tree lans;
	size_t lost_count;
	bool closed;
};

struct database *database_new(const struct router_env *env, const struct uplinks *uplinks)
{
	struct database *database = NEW(struct database);

	*database = (struct database){env, uplinks};
	return database;
}

static void forget_lans(struct database *database)
{
	struct tree_walk walk;

	TREE_EACH (struct lan, lan, &database->lans, NULL, walk) {
		if (tree_find(&database->env->site->mappings, &walk.at))
			continue;
		database->lost_count -= lan->lost;
		tree_remove(&database->lans, &lan->node);
		free(lan);
	}
}

void database_free(struct database *database)
{
	tree_free_nodes(&database->lans, NULL);
	free(database);
}

void database_scan(struct database *database,
                   enum link_state (*lan_state)(void *ctx, const struct prefix *eid),
                   void (*changed)(void *ctx, const struct prefix *eid), void *ctx)
{
	const struct router_env *env = database->env;
	struct tree_walk walk = {0};

	forget_lans(database);
	while (tree_next(&env->site->mappings, NULL, &walk)) {
		enum link_state state = lan_state(ctx, &walk.at);
		struct lan *lan = tree_find(&database->lans, &walk.at);

		if (!lan && state != LINK_ABSENT) {
			lan = NEW(struct lan);
			tree_insert(&database->lans, &lan->node, &walk.at);
		}
		if (!lan || lan->lost == (state != LINK_UP))
			continue;
		lan->lost = state != LINK_UP;
		database->lost_count += lan->lost ? 1 : (size_t)-1;
		log_limited(lan->lost ? LEVEL_WARNING : LEVEL_INFO, "%s %s", PREFIX_TEXT(&walk.at),
		            lan->lost ? "has no working route, and is withdrawn"
		                      : "has a route again");
		changed(ctx, &walk.at);
	}
}

void database_close(struct database *database)
{
	database->closed = true;
}

bool database_offers(const struct database *database, const struct site_mapping *mapping)
{
	/* An interface among `rlocs` may have no address yet. */
	if (!mapping || database->closed ||
	    (!mapping->locators && database->env->site->listed_rlocs.count))
		return false;
	if (!database->lost_count)
		return true;
	struct prefix eid = tree_prefix(&mapping->node);
	const struct lan *lan = tree_find(&database->lans, &eid);

	return !lan || !lan->lost;
}

const struct site_mapping *database_overlapping(const struct database *database,
                                                const struct prefix *eid)
{
	const struct site_mapping *mapping = site_overlapping(database->env->site, eid);

	return database_offers(database, mapping) ? mapping : NULL;
}

void database_record(const struct database *database, const struct site_mapping *mapping,
                     struct record *record)
{
	site_record(database->env->site, mapping, record);
	for (size_t i = 0; i < record->locator_count; i++)
		if (!uplinks_works(database->uplinks, &record->locators[i].addr))
			record->locators[i].flags &= (uint8_t)~LOCATOR_REACHABLE;
}

size_t database_lost_count(const struct database *database)
{
	return database->lost_count;
}
