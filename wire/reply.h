/* Map-Reply (RFC 9301, 5.4). */
#pragma once

#include "wire/record.h"

struct map_reply {
	bool probe;
	bool takes_gpe; /* see map_reply_offer_gpe() */
	uint64_t nonce;
	struct records records;
};

/*
 * Leaves the reader after the last record, where a push has its trailer. If a record fails it, the
 * reply has its nonce and no records.
 */
bool map_reply_parse(struct reader *r, struct map_reply *reply);
/* Starts a reply without records. It must be first in the writer. */
void map_reply_begin(struct writer *w, uint64_t nonce, bool probe);
/* False, with the reply unchanged, if the record does not fit. */
bool map_reply_add(struct writer *w, const struct record *record);
/*
 * Ends a probe's reply to another premap with our own trailer: this locator takes LISP-GPE
 * (RFC 9305), and over a virtual link batches and unfinished checksums.
 */
void map_reply_offer_gpe(struct writer *w);
