/*
 * Map-Bulk-Request and Map-Bulk-Reply (draft-bulk-07), as docs/protocol.md frames them. On a
 * stream, WIRE_SHORT means wait; after success the reader's `at` is the message's length.
 */
#pragma once

#include "wire/filter.h"
#include "wire/record.h"

#define BULK_FIRST_BYTE 0xf4

enum bulk_result {
	BULK_SUCCESS,
	BULK_PROHIBITED,
	BULK_LIMIT,
	BULK_OUT_OF_RESOURCES,
};

enum bulk_filter_code {
	BULK_FILTER_UNSUPPORTED,
	BULK_FILTER_BAD,
	BULK_FILTER_MAX,
	BULK_FILTER_LOCAL,
};

struct bulk_request {
	bool standing;
	uint32_t id;
	struct filters filters; /* set by the parser */
};

bool bulk_request_parse(struct reader *r, struct bulk_request *request);
void bulk_request_put(struct writer *w, const struct bulk_request *request,
                      const struct filter_bytes *filters, size_t count);

struct bulk_refusal {
	uint8_t code;
	struct filter_bytes filter;
};

struct bulk_reply {
	bool more;
	uint8_t result;
	uint32_t id;
	bool partial; /* the server has just started, and some of its table is not yet known */

	/* Set by the parser. */
	struct bulk_refusals {
		struct reader bytes;
		unsigned count;
	} refusals;
	struct records records;
};

bool bulk_reply_parse(struct reader *r, struct bulk_reply *reply);
bool bulk_refusals_next(struct bulk_refusals *refusals, struct bulk_refusal *refusal);
/* Starts a reply without records. It must be first in the writer. */
void bulk_reply_begin(struct writer *w, const struct bulk_reply *reply,
                      const struct bulk_refusal *refusals, size_t count);
/* False, with the reply unchanged, if the record does not fit or there are 255. */
bool bulk_reply_add(struct writer *w, const struct record *record);
/* Clears the M bit. */
void bulk_reply_mark_last(struct writer *w);
