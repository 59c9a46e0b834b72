/* Map-Notifies to subscribed xTRs, and their Acks (RFC 9437, 6; RFC 9301, 5.7). */
#pragma once

#include "mapping-server/publish/xtr.h"

/* The records of one Map-Notify. */
struct notify_body {
	struct writer writer;
	unsigned count;
	uint8_t bytes[LISP_DATAGRAM_MAX - 48]; /* less the header and the longest digest */
};

void notify_body_begin(struct notify_body *body);
bool notify_body_add(struct notify_body *body, const struct record *record);
/* Sends it under the subscription's nonce, before all that waits, until it is acknowledged. */
void notify_confirm(struct xtr_prefix *prefix, const struct notify_body *body);
/* One record without locators, sent once. A NULL `to` is the xTR's ITR-RLOC. */
void notify_once(const struct xtr *xtr, const struct endpoint *to, uint64_t nonce,
                 const struct record *record);
/* Drops the subscription's Map-Notifies. Their prefixes are offered again, for a wider one. */
void notifies_drop(struct xtr_prefix *prefix);
size_t xtr_publish(struct job *job);
/* False if the Map-Notify-Ack is for no subscription. */
bool xtrs_take_ack(struct publisher *publisher, const struct datagram *datagram);
