/*
 * What all LISP control messages share.
 *
 * Each X_parse() reads one message at the reader, and returns whether the reader is still good.
 * It checks every record, so walking `records` afterwards cannot fail. Pointers in the result
 * point into the input. Each X_put() appends to the writer; the caller checks `full`.
 */
#pragma once

#include "base/cursor.h"

#define LISP_DATA_PORT 4341
#define LISP_CONTROL_PORT 4342
/* The largest UDP payload that we send: it fits IPv6's minimum MTU. */
#define LISP_DATAGRAM_MAX 1232

enum lisp_type {
	LISP_MAP_REQUEST = 1,
	LISP_MAP_REPLY = 2,
	LISP_MAP_REGISTER = 3,
	LISP_MAP_NOTIFY = 4,
	LISP_MAP_NOTIFY_ACK = 5,
	LISP_ECM = 8,
	LISP_EXTENSION = 15,
};

enum lisp_subtype {
	LISP_SUBTYPE_SUBSCRIBE = 1024,
	LISP_SUBTYPE_BULK = 1025,
	LISP_SUBTYPE_TRIGGER_STATUS = 4000,
	LISP_SUBTYPE_NOTICE = 4001,
};

/* An xTR-ID and a Site-ID (RFC 9301, 5.6). */
struct xtr_id {
	uint8_t xtr[16], site[8];
};

/* 0 if the message is too short to have one. */
static inline unsigned lisp_type(const uint8_t *data, size_t len)
{
	return len ? data[0] >> 4 : 0;
}

static inline unsigned lisp_subtype(const uint8_t *data, size_t len)
{
	return len >= 2 && lisp_type(data, len) == LISP_EXTENSION ? (data[0] & 0xfU) << 8 | data[1]
	                                                          : 0;
}

static inline uint32_t bit_if(bool set, uint32_t bit)
{
	return set ? bit : 0;
}

/* A message's first word, without its flags and counts. */
static inline uint32_t lisp_word(enum lisp_type type, unsigned subtype)
{
	return (uint32_t)type << 28 | subtype << 16;
}

/* Reads the first word, which must be of that type and, unless that is 0, of that subtype. */
static inline uint32_t lisp_word_get(struct reader *r, enum lisp_type type, unsigned subtype)
{
	uint32_t word = get_u32(r);

	if ((word & (subtype ? 0xffff0000 : 0xf0000000)) != lisp_word(type, subtype))
		reader_fail(r, WIRE_MALFORMED);
	return word;
}
