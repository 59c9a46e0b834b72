/* Map-Subscribe and Map-Subscribe-Ack (draft-subscribe-05), as docs/protocol.md frames them. */
#pragma once

#include "wire/auth.h"
#include "wire/filter.h"
#include "wire/lisp.h"

enum subscribe_result {
	SUBSCRIBE_SUCCESS,
	SUBSCRIBE_PARTIAL_LIMIT,
	SUBSCRIBE_PARTIAL_BAD,
	SUBSCRIBE_PARTIAL_LOCAL,
	SUBSCRIBE_PROHIBITED,
};

struct map_subscribe {
	bool ack, unsolicited, bulk, immediate; /* A, U, B and I */
	uint8_t result;
	uint32_t itr_id;
	struct auth auth;
	uint32_t expiry;        /* seconds */
	struct addr redirect;   /* AFI_NONE unless R is set, which only an Ack can */
	struct filters filters; /* set by the parser */
	/* In an Ack that grants I: a success, but some of the table is not yet known. */
	bool partial;
};

/* The message must start the reader or the writer. */
bool map_subscribe_parse(struct reader *r, struct map_subscribe *message);
/* Writes it whole, and signs it. */
void map_subscribe_put(struct writer *w, struct map_subscribe *message,
                       const struct filter_bytes *filters, size_t count, const struct secret *key);
