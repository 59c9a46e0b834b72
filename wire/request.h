/* Map-Request (RFC 9301, 5.2), with names (draft-triggered-map-request, 4) and RFC 9437's bits. */
#pragma once

#include "base/name.h"
#include "wire/record.h"

#define ITR_RLOCS_MAX 32

/* One record of a request: an EID-prefix, or else a name. */
struct question {
	struct prefix eid;
	bool lcaf;
	struct name name; /* len is 0 for a prefix */
	bool notify;      /* the record's N bit, which subscribes (RFC 9437, 4) */
};

struct map_request {
	bool authoritative, probe, smr, pitr, smr_invoked, dont_reply;
	bool guess; /* our G bit: for a name, a learnt mapping will do without asking DNS */
	uint64_t nonce;
	struct prefix source; /* a host, or AFI_NONE; either way it carries an instance */
	bool source_lcaf;
	uint8_t rloc_count; /* 0 if all were passed over. One with AFI 0 is kept, as AFI_NONE */
	struct addr rlocs[ITR_RLOCS_MAX];
	bool has_mapping; /* the M bit */
	struct record mapping;
	bool has_id;      /* the I bit (RFC 9437, 4) */
	bool no_site_id;  /* with it: the message ends after the xTR-ID, as lispers.net's do */
	struct xtr_id id; /* the parser sets it only with has_id; a missing Site-ID is zero */

	/* Set by the parser. */
	unsigned skipped; /* fields and records passed over; see wire/lcaf.h */
	struct questions {
		struct reader bytes;
		unsigned count; /* that questions_next() has still to give */
		bool names;     /* the header's N bit, of the draft */
	} questions;
};

bool map_request_parse(struct reader *r, struct map_request *request);
bool questions_next(struct questions *questions, struct question *question);
/* A request without ITR-RLOCs gets the unspecified IPv4 address. */
void map_request_put(struct writer *w, const struct map_request *request,
                     const struct question *questions, size_t count);
/*
 * Adds a record by address to a request that starts the writer and has no mapping and no xTR-ID.
 * False, with the request unchanged, if it does not fit.
 */
bool map_request_add(struct writer *w, const struct prefix *eid);
