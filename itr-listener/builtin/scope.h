/* Which packets belong to this site, and to which of its instances. */
#pragma once

#include "itr-listener/builtin/builtin.h"
#include "wire/ip.h"

/* False unless the address lies in one of the site's EID-prefixes. */
bool site_instance_of(const struct builtin_site *site, const struct addr *addr, uint32_t *iid);
bool site_in_eid_space(const struct builtin_site *site, const struct prefix *destination);
/* Whether we are the ETR, or the proxy ETR, for a packet that came out of the tunnel. */
bool site_accepts(const struct builtin_site *site, const struct addr *outer_source, uint32_t iid,
                  const struct ip_header *inner);
