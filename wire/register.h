/* Map-Register, Map-Notify and Map-Notify-Ack (RFC 9301, 5.6 and 5.7), which share one form. */
#pragma once

#include "wire/auth.h"
#include "wire/record.h"

struct map_register {
	enum lisp_type type;
	bool proxy_reply, use_ttl, merge, want_notify; /* in a Map-Register only */
	bool reliable;                                 /* the r bit */
	bool has_id;
	struct xtr_id id;
	struct auth auth;
	struct records records; /* set by the parser */
};

/*
 * It could be microseconds since 1970, in the years 2020 to 2099. One random nonce in 7,000 is, and
 * the highest of several hardly ever.
 */
static inline bool nonce_is_clock(uint64_t nonce)
{
	return nonce >= 1577836800000000 && nonce < 4102444800000000;
}

/* The message must start the reader. */
bool map_register_parse(struct reader *r, struct map_register *message);

/* The message must start the writer. Begin, add records while they fit, and finish. */
void map_register_begin(struct writer *w, struct map_register *message);
/* Keeps room for the xTR-ID. False, with the message unchanged, if the record does not fit. */
bool map_register_add(struct writer *w, const struct map_register *message,
                      const struct record *record);
/* Appends the xTR-ID, and signs. */
void map_register_finish(struct writer *w, const struct map_register *message,
                         const struct secret *key);
/* Turns the bytes of a parsed Map-Notify into its Map-Notify-Ack, signed if that was. */
void map_notify_to_ack(uint8_t *bytes, size_t len, const struct map_register *notify,
                       const struct secret *key);
