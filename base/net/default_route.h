/* Which routes say nothing about where an address is. */
#pragma once

#include "base/addr.h"

/*
 * A route that is no longer than this counts as a default: VPNs cut that into large parts, such as
 * 128.0.0.0/1. 10.0.0.0/8 and fc00::/7 are specific.
 */
static inline unsigned default_route_len(enum afi afi)
{
	return afi == AFI_IPV4 ? 7 : 6;
}

static inline bool is_default_route(const struct prefix *to)
{
	return to->len <= default_route_len(to->addr.afi);
}
