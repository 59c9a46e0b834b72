/* `throw` routes in an instance's tables: they let a prefix take the host's own routes. */
#pragma once

#include "router/host/routes.h"

/* They come and go outside the plan, so they have a mark of their own. */
#define THROWS_PROTOCOL 242

/* The first of the two tables for that prefix's instance and family, or 0. */
uint32_t throws_table(const struct routes *routes, const struct prefix *prefix);
/* Adds it to both tables, so that it still holds when a new plan moves to the other one. */
bool throws_add(struct netlink *netlink, uint32_t table, const struct prefix *prefix);
void throws_delete(struct netlink *netlink, uint32_t table, const struct prefix *prefix);

typedef void throws_each(void *ctx, uint32_t table, const struct prefix *prefix);

/* Offers those that an earlier process left and that still have an instance; deletes the rest. */
void throws_adopt(struct netlink *netlink, const struct routes *routes, throws_each *each,
                  void *ctx);
