/* Messages that the subjects of script.h act on, for step_put(). The player signs them. */
#pragma once

#include "tests/fuzz/script.h"

#define MOVE_ITR_ID 9

typedef void move(struct writer *w, struct prng *prng);

/* To a server. */
move move_register, move_request, move_subscribe, move_bulk_request, move_nothing;
/* To a router. */
move move_notify, move_trigger, move_reply, move_subscribe_ack, move_bulk_reply, move_refresh;
/* A message of any type on a session, mostly about 10.1.0.0/24. */
move move_reliable, move_registration;
/* RFC 9437: to a server, twice, and to a router. */
move move_pubsub_request, move_notify_ack, move_publication;
