/*
 * Unsolicited Map-Notifies (RFC 9301, 5.7), for an ETR without a session. One is under way at a
 * time, and is repeated until its Map-Notify-Ack comes.
 */
#pragma once

#include "mapping-server/register/etr.h"

/* Call it when the timer `send` fires: sends what the ETR is owed, or at last gives that up. */
void udp_notify(struct etr *etr);
/* The ETR is owed more. Starts that timer. */
void udp_notify_soon(struct etr *etr);
void udp_notify_stop(struct etr *etr);
void udp_notify_take_ack(struct registration *registration, const struct datagram *datagram);
