/* Which packets belong to this site, and to which of its instances. */
#pragma once

#include "router/builtin.h"
#include "wire/ip.h"

/* False unless the address lies in one of the site's EID-prefixes. */
bool scope_instance_of(const struct builtin_site *site, const struct addr *addr, uint32_t *iid);
/* Whether the prefix overlaps one of the site's, in whichever instance. */
bool scope_overlaps(const struct builtin_site *site, const struct prefix *prefix);
/* The address is the site's, but in another instance. */
bool scope_is_foreign(const struct builtin_site *site, uint32_t iid, const struct addr *addr);
/* True also if `space` has no prefix in that instance. */
bool scope_in_eid_space(const struct prefix *space, size_t count, const struct prefix *eid);
/* Cuts a prefix around that host down until `eids` and `eid-space` treat all of it alike. False if
 * the host is outside `eid-space`. */
bool scope_narrow(const struct builtin_site *site, const struct prefix *host, struct prefix *piece);
/* Inside `eid-space`, the site's own prefixes, or those that we are a proxy for. */
bool scope_may_be_eid(const struct builtin_site *site, const struct prefix *host);
/* Whether we are the proxy ITR for that destination, and if so in which instance. */
bool scope_proxies_to(const struct builtin_site *site, const struct addr *addr, uint32_t *iid);
bool scope_is_rloc(const struct builtin_site *site, const struct addr *addr);
/* Whether we are the ETR, or the proxy ETR, for a packet that came out of the tunnel. */
bool scope_accepts(const struct builtin_site *site, const struct addr *outer_source, uint32_t iid,
                   const struct ip_header *inner);
