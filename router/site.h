/* This site's own prefixes, and what the configuration says of other addresses. */
#pragma once

#include "itr-listener/config.h"

/* Fills conf->site from `eids` and `eids-file`. */
bool site_build(struct conf_file *file, struct itr_conf *conf);
void site_release(struct itr_conf *conf);

/* We answer Map-Requests and probes on our locators. */
bool site_is_etr(const struct itr_conf *conf);
/* One of `rlocs`, or its public address. */
bool site_is_rloc(const struct itr_conf *conf, const struct addr *addr);
/* In any instance. */
bool site_holds(const struct itr_conf *conf, const struct addr *addr);
bool site_in_instance(const struct itr_conf *conf, uint32_t iid);
/* Not this site's, inside `eid-space`, and routable. */
bool site_is_remote(const struct itr_conf *conf, const struct prefix *eid);
/* Our mapping that covers the prefix, else the first one inside it, else NULL. */
const struct site_mapping *site_overlapping(const struct itr_conf *conf, const struct prefix *eid);
/* As we would register it. */
void site_record(const struct itr_conf *conf, const struct site_mapping *mapping,
                 struct record *record);
