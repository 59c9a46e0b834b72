/* Which packets the configuration lets this router carry, and in which instance. */
#pragma once

#include "router/site.h"
#include "wire/ip.h"

/* The address is the site's, but in another instance. */
bool scope_is_foreign(const struct router_conf *site, uint32_t iid, const struct addr *addr);
/* Cuts a prefix around that host down until `eids` and `eid-space` treat all of it alike. */
void scope_narrow(const struct router_conf *site, const struct prefix *host, struct prefix *around);
/* Inside `eid-space`, the site's own prefixes, or those that we are a proxy for. */
bool scope_may_be_eid(const struct router_conf *site, const struct prefix *host);
/* One of `proxy-itrs` or `proxy-etrs`, which may send for any source. */
bool scope_is_proxy(const struct router_conf *site, const struct addr *sender);
/* Whether we are the proxy ITR for that destination, and if so in which instance. */
bool scope_proxies_to(const struct router_conf *site, const struct addr *addr, uint32_t *iid);
/* Whether we are the ETR, or the proxy ETR, for a packet that came out of the tunnel. */
bool scope_accepts(const struct router_conf *site, const struct addr *outer_source, uint32_t iid,
                   const struct ip_header *inner);
