/* Map-Requests to our locators: forwarded ones, probes and SMRs (RFC 9301, 5.5, 6.1 and 7.1). */
#pragma once

#include "itr-listener/trigger/return_path.h"
#include "router/control/servers.h"

/* free() ends it. */
struct etr *etr_new(const struct itr_env *env, struct probes *probes, struct solicitor *solicitor,
                    struct return_path *return_path, const struct database *database,
                    const struct away *away, struct servers *servers);
void etr_receive(struct etr *etr, const struct datagram *datagram);
