/* The Map-Resolver's own DNS look-ups, for names that are not in its table. */
#pragma once

#include "base/conf/conf.h"
#include "base/daemon/loop.h"
#include "base/daemon/stats.h"

#define DNS_ADDRS_MAX 64 /* of one name */

struct dns_conf {
	CONF_LIST(struct endpoint) servers;
	char trust_anchor[CONF_PATH_SIZE], root_hints[CONF_PATH_SIZE];
	uint32_t rate; /* look-ups a second for each site, cache hits apart; 0 turns them off */
};

/* Four rows of a key table, for a struct with a `struct dns_conf` member. */
#define DNS_CONF_KEYS(parent, member)                                                              \
	{"dns-servers", offsetof(parent, member.servers), .type = &conf_endpoint, .min = 53,       \
	 .list = 8},                                                                               \
	        {"dns-trust-anchor", offsetof(parent, member.trust_anchor), .type = &conf_path},   \
	        {"dns-root-hints", offsetof(parent, member.root_hints), .type = &conf_path},       \
	{                                                                                          \
		"dns-rate", offsetof(parent, member.rate), .type = &conf_number, .preset = "1000", \
		                                           .max = 1000000                          \
	}

struct dns_question {
	struct name name;
	struct prefix subnet; /* the client's, already cut; AFI_NONE if unknown */
	const char *site;     /* its name, to charge the look-up to; valid during the call */
	/* If not NULL, gets how many bits of the subnet the answer depends on, before done(). */
	uint8_t *scope;
};

/* The name's A and AAAA records. `failed` is no answer, as against one without addresses. */
typedef void dns_done(void *ctx, const struct addr *addrs, size_t count, bool failed);

struct dns_lookup;

/* The server knows only this, so tests can give it another. */
struct dns {
	/*
	 * Calls done() exactly once, within 5 s, unless it is cancelled. Returns NULL if it already
	 * has: on a cache hit, or failing at a limit. done() may start and cancel other look-ups.
	 */
	struct dns_lookup *(*resolve)(struct dns *dns, const struct dns_question *question,
	                              dns_done *done, void *ctx);
	void (*cancel)(struct dns *dns, struct dns_lookup *lookup);
};

/* The real one. */
struct dns *dns_new(struct loop *loop);
/* Every look-up has ended or been cancelled before. */
void dns_free(struct dns *dns);
/* Copies `conf`. On failure nothing changes. Look-ups under way may fail. */
bool dns_configure(struct dns *dns, const struct dns_conf *conf, struct error *error);
void dns_stats(const struct dns *dns, struct stats *stats);
