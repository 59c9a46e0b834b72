/* This site's own prefixes, and what the configuration says of other addresses. */
#pragma once

#include "router/config.h"

/* Fills site->mappings from `eids` and `eids-file`. */
bool site_build(struct conf_file *file, struct router_conf *site);
void site_release(struct router_conf *site);

/* We answer Map-Requests and probes on our locators. */
bool site_is_etr(const struct router_conf *site);
/* One of `rlocs`, or its public address. */
bool site_is_rloc(const struct router_conf *site, const struct addr *addr);
/* False unless the address lies in one of the site's prefixes. */
bool site_instance_of(const struct router_conf *site, const struct addr *addr, uint32_t *iid);
/* Whether `eid-space` has a prefix in that instance. If not, all of the instance is inside it. */
bool site_has_eid_space(const struct router_conf *site, uint32_t iid);
/* Some of it is inside `eid-space`, and it does not lie in `eid-space-except`. */
bool site_in_eid_space(const struct router_conf *site, const struct prefix *eid);
/* These two look in every instance. */
bool site_overlaps(const struct router_conf *site, const struct prefix *prefix);
bool site_holds(const struct router_conf *site, const struct addr *addr);
bool site_in_instance(const struct router_conf *site, uint32_t iid);
/* Not this site's, inside `eid-space`, and routable. */
bool site_is_remote(const struct router_conf *site, const struct prefix *eid);
/* Our mapping that covers the prefix, else the first one inside it, else NULL. */
const struct site_mapping *site_overlapping(const struct router_conf *site,
                                            const struct prefix *eid);
/* As we would register it. */
void site_record(const struct router_conf *site, const struct site_mapping *mapping,
                 struct record *record);
