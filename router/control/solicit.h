/* Solicit-Map-Requests between sites (RFC 9301, 6.1). */
#pragma once

#include "router/control/probe.h"
#include "wire/request.h"

#define SOLICITED_PEERS_MAX 4096
#define SOLICITED_PREFIXES_MAX 64

struct solicitor *solicit_new(const struct router_env *env, struct client *client,
                              struct probes *probes);
void solicit_free(struct solicitor *solicitor);
/* Asks our Map-Resolver again for what the SMR names, if we have it. */
void solicit_obey(struct solicitor *solicitor, const struct map_request *smr);
/* That router probed us, so it has our mapping. */
void solicit_note_peer(struct solicitor *solicitor, const struct addr *peer);
/* After a reload: tells recent peers of each of our mappings that changed or went. */
void solicit_changes(struct solicitor *solicitor, const struct router_conf *old);
/* Tells recent peers that this mapping has changed. NULL is each of ours. */
void solicit_announce(struct solicitor *solicitor, const struct prefix *eid);
/* Tells the sender of a misdelivered packet, within a rate. */
void solicit_sender(struct solicitor *solicitor, const struct addr *sender,
                    const struct prefix *source, const struct prefix *destination);
/* We are stopping. Call it again until it returns true: then the peers have been told. */
bool solicit_farewell(struct solicitor *solicitor);
/* A Map-Server has the new mappings, so peers that ask will get them. */
void solicit_registered(struct solicitor *solicitor);
