/* Which routes say nothing about where an address is. */
#pragma once

#include "base/addr.h"

/* A default route, or one of the large parts into which a VPN cuts it, such as 128.0.0.0/1. */
static inline bool route_is_vague(enum afi afi, unsigned len)
{
	return len < (afi == AFI_IPV4 ? 8 : 7); /* 10.0.0.0/8 and fc00::/7 are specific */
}
