/* The learnt names by zone, to tell from its neighbours where a new name may lead. */
#pragma once

#include "lisp/learnt/question.h"

struct learnt;

/* A name's zone is its parent. False if that is a top-level domain, whose names are unrelated. */
bool learnt_zone_of(const struct name *name, struct name *zone);
bool learnt_knows_zone(const struct learnt *learnt, const struct learnt_question *question);
/* Tells places apart: the same pointer for hosts in the same one, or NULL for nowhere. */
typedef const void *learnt_place(const void *ctx, const struct prefix *host);
/* An address in each place that three other names of the zone have led to. False if none. */
bool learnt_get_neighbours(const struct learnt *learnt, const struct learnt_question *question,
                           learnt_place *place, const void *ctx, struct learnt_addrs *addrs);
