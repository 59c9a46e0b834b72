#pragma once

#include "mapping-server/resolve/requester.h"

/*
 * Sends on a Map-Request that only an ETR may answer (RFC 9301, 8.3), or counts why not. False if
 * we must answer after all: the ETR's reply would hide another registrant's mapping inside its own,
 * or cover a site, or more than the requester may see.
 */
bool forward_request(const struct requester *requester, const struct datagram *datagram,
                     const struct prefix *eid, const struct mapping *match);
