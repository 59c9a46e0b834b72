/* Where multicast triggers leave when no interface is set. */
#pragma once

#include "lisp/trigger/conf.h"

/*
 * Asks the kernel for the interface of each in a set of groups, and says it through inform(), which
 * may be NULL. It calls warn() instead if that one has the default route, as names may then leave
 * the site. `setting` is what the operator should set.
 */
void trigger_route_report(const struct trigger_conf *conf, uint32_t groups, const char *setting,
                          void (*inform)(const char *text), void (*warn)(const char *text));
