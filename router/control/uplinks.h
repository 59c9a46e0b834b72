/*
 * Which of our own locators work. One does not while its link is down, or while far ends answer
 * through another of ours and not through it.
 */
#pragma once

#include "router/env.h"

/* changed() comes from a timer, never from one of these calls. */
struct uplinks *uplinks_new(const struct router_env *env, struct exchanges *exchanges,
                            void (*changed)(void *ctx), void *ctx);
void uplinks_free(struct uplinks *uplinks);
/* After a reload, or a change of links. Sets the net's sources. True if a locator came or went. */
bool uplinks_scan(struct uplinks *uplinks);
/* True of any address that is not known to fail, such as another router's. */
bool uplinks_works(const struct uplinks *uplinks, const struct addr *rloc);
/* Those of `rlocs` that work. Valid until the next scan or change. */
const struct locator *uplinks_working(const struct uplinks *uplinks, size_t *count);
/* A server, or else a far locator, has not answered: tries it through each of our locators. */
void uplinks_test(struct uplinks *uplinks, const struct endpoint *peer,
                  const struct prefix *its_eid);

void uplinks_stats(const struct uplinks *uplinks, struct stats *stats);
