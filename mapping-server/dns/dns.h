/* The Map-Resolver's own DNS look-ups, for names that are not in its table. */
#pragma once

#include "base/daemon/stats.h"
#include "mapping-server/dns/backend.h"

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
/* Takes the back end, which may be NULL, in place of the last. Empties the cache. */
void dns_use(struct dns *dns, struct dns_backend *backend, uint32_t rate);
void dns_stats(const struct dns *dns, struct stats *stats);
