/* What this ETR offers now: its configured mappings, less lost LANs and locators that fail. */
#pragma once

#include "router/control/uplinks.h"

struct database *database_new(const struct router_env *env, const struct uplinks *uplinks);
void database_free(struct database *database);
/* After a reload, or a change of links. Calls changed() for each LAN that went or came. */
void database_scan(struct database *database,
                   enum link_state (*lan_state)(void *ctx, const struct prefix *eid),
                   void (*changed)(void *ctx, const struct prefix *eid), void *ctx);
/* The daemon is stopping, and offers nothing any more. */
void database_close(struct database *database);
bool database_offers(const struct database *database, const struct site_mapping *mapping);
/* As site_overlapping(), of those that it offers. */
const struct site_mapping *database_overlapping(const struct database *database,
                                                const struct prefix *eid);
/* As we register it. Our locators that fail have their R bit clear. */
void database_record(const struct database *database, const struct site_mapping *mapping,
                     struct record *record);

size_t database_lost_count(const struct database *database);
