/* Map-Request (RFC 9301, 5.2), with names (draft-triggered-map-request, 4). */
#pragma once

#include "base/name.h"
#include "wire/record.h"

#define ITR_RLOCS_MAX 32

/* One record of a request: an EID-prefix, or else a name. */
struct question {
	struct prefix eid;
	bool lcaf;
	struct name name; /* len is 0 for a prefix */
};

struct map_request {
	bool authoritative, probe, smr, pitr, smr_invoked, dont_reply;
	uint64_t nonce;
	struct prefix source; /* a host, or AFI_NONE; either way it carries an instance */
	bool source_lcaf;
	uint8_t rloc_count;
	struct addr rlocs[ITR_RLOCS_MAX];
	bool has_mapping; /* the M bit */
	struct record mapping;

	/* Set by the parser, for questions_next(). */
	struct questions {
		struct reader bytes;
		unsigned count;
		bool names;
	} questions;
};

bool map_request_parse(struct reader *r, struct map_request *request);
bool questions_next(struct questions *questions, struct question *question);
/* A request without ITR-RLOCs gets the unspecified IPv4 address. */
void map_request_put(struct writer *w, const struct map_request *request,
                     const struct question *questions, size_t count);
/*
 * Adds a record by address to a request that starts the writer and has no mapping. False, with the
 * request unchanged, if it does not fit.
 */
bool map_request_add(struct writer *w, const struct prefix *eid);
