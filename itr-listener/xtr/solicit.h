/* Solicit-Map-Requests between sites (RFC 9301, 6.1). */
#pragma once

#include "itr-listener/env.h"
#include "wire/request.h"

#define SOLICITED_PEERS_MAX 4096
#define SOLICITED_PREFIXES_MAX 64

struct solicitor *solicit_new(const struct itr_env *env, struct client *client);
void solicit_free(struct solicitor *solicitor);
/* Asks our Map-Resolver again for what the SMR names, if we have it. */
void solicit_obey(struct solicitor *solicitor, const struct map_request *smr);
/* That router probed us, so it has our mapping. */
void solicit_note_peer(struct solicitor *solicitor, const struct addr *peer);
/* After a reload: tells recent peers of each of our mappings that changed or went. */
void solicit_changes(struct solicitor *solicitor, const struct itr_conf *old);
/* A Map-Server has the new mappings, so peers that ask will get them. */
void solicit_registered(struct solicitor *solicitor);
