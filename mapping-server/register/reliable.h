/* The Map-Server's end of a reliable session (draft-reliable-transport, 5 and 7.3). */
#pragma once

#include "mapping-server/register/etr.h"

/* An ETR at that address has authenticated since it last connected, and may have a session. */
bool registration_awaits(const struct registration *registration, const struct addr *peer);
/*
 * Takes over a stream for which registration_awaits() has just been true, and sets its handler.
 * Input that has come is still untaken, and is offered to the new handler.
 */
void registration_accept(struct registration *registration, struct stream *stream);

/* These two are safe on NULL. Without `why`, nothing is logged. */
void session_close(struct session *session, const char *why);
void session_reconfigure(struct session *session, bool must_end);
void session_reject(struct session *session, const struct prefix *eid, unsigned reason);
/* The ETR's session, if that holds the claim; else NULL. */
struct session *session_holding(const struct claim *claim);
