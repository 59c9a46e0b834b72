/* What the listener remembers of the answers that it hears, each for its client's subnet. */
#pragma once

#include "itr-listener/config.h"
#include "lisp/learnt/learnt.h"
#include "wire/trigger.h"

/*
 * Keeps those of the answer's addresses that are worth a look-up. A name that is blocked, or that
 * lies inside the site, is kept with the address 0.0.0.0, so that it is not asked for by name.
 */
void memory_learn(struct learnt *learnt, const struct itr_conf *conf, const struct trigger *answer);
/* Where the query's name led last time. False if we do not know. */
bool memory_recall(const struct learnt *learnt, const struct trigger *query,
                   struct learnt_addrs *addrs);
