/*
 * Which of our own locators work. One does not while its link is down, or while far ends answer
 * through another of ours and not through it.
 */
#pragma once

#include "itr-listener/env.h"

/* changed() comes from a timer or from uplinks_answered(), never from the other calls. */
struct uplinks *uplinks_new(const struct itr_env *env, void (*changed)(void *ctx), void *ctx);
void uplinks_free(struct uplinks *uplinks);
/* After a reload, or a change of links. Sets the net's sources. True if a locator came or went. */
bool uplinks_survey(struct uplinks *uplinks);
/* True of any address that is not known to fail, such as another router's. */
bool uplinks_works(const struct uplinks *uplinks, const struct addr *rloc);
/* Those of `rlocs` that work. Valid until the next survey or change. */
const struct locator *uplinks_working(const struct uplinks *uplinks, size_t *count);
/* A server, or else a far locator, has not answered: tries it through each of our locators. */
void uplinks_doubt(struct uplinks *uplinks, const struct endpoint *peer,
                   const struct prefix *its_eid);
/* Offer it each Map-Reply's nonce. True if it answers one of these tries. */
bool uplinks_answered(struct uplinks *uplinks, uint64_t nonce);

void uplinks_stats(const struct uplinks *uplinks, struct stats *stats);
