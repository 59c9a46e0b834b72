/* Answering a Map-Subscribe (draft-subscribe-05, 5). */
#pragma once

#include "mapping-server/state.h"

void subscribe_receive(struct server *server, const struct datagram *datagram);
/* It has the type of a Map-Subscribe, and is not an Ack. */
bool subscribe_is_request(const struct datagram *datagram);
