/* A sync between scripted Map-Resolvers and a sink that writes down what it is told. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>

#include "mapping-client/sync/sync.h"
#include "tests/unit/support/notation.h"
#include "tests/unit/support/sim.h"
#include "wire/bulk.h"
#include "wire/subscribe.h"

#include <cmocka.h>

#define SCRIPT_ITR "192.0.2.11"
#define SCRIPT_ITR_ID 77
#define SCRIPT_PEERS 6
#define SCRIPT_HEARD_MAX 256

/* A Map-Subscribe or a Map-Bulk-Request, as the peer got it. */
struct heard {
	usec time;
	struct map_subscribe subscribe;
	struct bulk_request request;
	unsigned count;
	char filters[1400]; /* as text, parted by spaces; "null" is the null filter */
};

/* With its knobs at zero, it grants everything. Peer N is at 192.0.2.N+1. */
struct script_peer {
	bool deaf, no_bulk, no_immediate, mute;
	bool tacit;          /* it does not answer a standing request */
	const char *table;   /* the prefixes that answer any retrieval, parted by spaces */
	const char *refuse;  /* a filter that is not installed; "*" for all */
	const char *echo;    /* what to echo instead of the filters */
	unsigned result;     /* of an Ack that leaves a filter out */
	uint32_t expiry_max; /* seconds */
	const char *redirect, *scope;
	unsigned standing_result, bulk_result;
	const char *bulk_refuse; /* a filter that is not processed, for bulk_code */
	unsigned bulk_code, bulk_filters_max;
	uint32_t ttl;

	struct heard subscribes[SCRIPT_HEARD_MAX], requests[SCRIPT_HEARD_MAX];
	size_t subscribe_count, request_count;
	struct sim_host *host;
	struct stream *stream;
	struct secret key;
	uint64_t nonce, counter, skip; /* it leaves out `skip` values before each counter */
};

struct script {
	struct sim *sim;
	struct sim_host *itr;
	struct script_peer peers[SCRIPT_PEERS];
	struct sync *sync;
	struct sync_counters counters;
	struct resolver_conf conf;
	/* "begin0 sub0:10.2.0.0/24 bulk0:10.3.0.0/24 gone0:10.2.0.0/24 end0" */
	char told[8192];
	size_t records, untaken;
	usec lease[SYNC_PEERINGS];
};

int script_setup(void **state);
int script_teardown(void **state);
#define SCRIPT_TEST(test) cmocka_unit_test_setup_teardown(test, script_setup, script_teardown)

/* Configures the sync for peer 0 with those filters, each list parted by spaces. */
void script_configure(struct script *script, const char *subscribe, const char *bulk);
/* The same, and lets a tenth of a second pass. */
void script_start(struct script *script, const char *subscribe, const char *bulk);
usec script_now(const struct script *script);
/* What the sink was told since the last call. Valid until the next. */
const char *script_told(struct script *script);
/* A member that sync_describe() gives, or "null". Valid until the next call. */
const char *script_state(const struct script *script, const char *member);

/* For sim_listen(). */
void script_accept(void *peer, struct stream *stream);
/* A sealed push with the peer's next counter, not yet sent. TTL 0 withdraws. */
size_t script_push_bytes(struct script_peer *peer, const char *prefix, uint32_t ttl, uint8_t *data);
void script_push(struct script_peer *peer, const char *prefix, uint32_t ttl);
/* One Map-Bulk-Reply with those prefixes. */
void script_reply(struct script_peer *peer, uint32_t id, bool more, const char *prefixes);

static inline struct heard *last_subscribe(struct script_peer *peer)
{
	return &peer->subscribes[MAX(peer->subscribe_count, 1) - 1];
}

static inline struct heard *last_request(struct script_peer *peer)
{
	return &peer->requests[MAX(peer->request_count, 1) - 1];
}

/* Names the script `s` and its first peer `peer`. */
#define SCRIPT(state)                \
	struct script *s = *(state); \
	UNUSED struct script_peer *peer = &s->peers[0]
#define assert_told(s, text) assert_string_equal(script_told(s), text)
