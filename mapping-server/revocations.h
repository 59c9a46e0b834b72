/*
 * Takes access back. When a configuration no longer allows what routers may have cached, they get
 * Review notices (wire/notice.h) until they answer, and look those prefixes up again. A server that
 * starts cannot tell what it allowed before, unless `state-dir` shows that nothing has changed, so
 * it has them review everything.
 */
#pragma once

#include "mapping-server/notifier.h"
#include "mapping-server/table/table.h"

#define NAMED_MAX 256

struct revocations {
	struct notifier *notifier;
	const struct sites *sites;
	struct review current; /* what the notices say */
	struct review next;    /* what is being gathered */
	bool next_is_all;
	uint64_t digest;                /* of what the configuration allows */
	struct prefix named[NAMED_MAX]; /* the latest of any review, in a ring */
	size_t named_count;
	usec named_at;
	bool reloading;
	usec relay_until;
	uint8_t relay_hops;
	struct map by_address;
	struct link owed, idle; /* of routers; the next one due comes first in `owed` */
	struct timer gather, pace;
};

void revocations_init(struct revocations *revocations, struct notifier *notifier,
                      const struct sites *sites);
void revocations_clear(struct revocations *revocations);

/* Before the sites are configured. `old` is NULL at the start. */
void revocations_begin(struct revocations *revocations, const struct ms_conf *old,
                       const struct ms_conf *conf);
/* After everything else has been, and before sites_collect(). */
void revocations_end(struct revocations *revocations);
/* Each real change of the table. */
void revocations_changed(struct revocations *revocations, const struct table_change *change);
/* Routers must look that prefix up again. */
void revocations_add(struct revocations *revocations, const struct prefix *eid);
/*
 * The prefix around `eid` that a review has lately named, or NULL. There, the lack of a mapping is
 * meant, even while others are not yet known.
 */
const struct prefix *revocations_named(const struct revocations *revocations,
                                       const struct prefix *eid);

/* A mirrored server has asked for a review. Our routers get it, and what follows from it. */
void revocations_relay(struct revocations *revocations, const struct review *review, bool all);
/* It is so recent that our copy of that server's table may still have what was taken back. */
bool revocations_are_relayed(const struct revocations *revocations);

/* A router of the site uses that address, and knows us by `local`. */
void revocations_heard(struct revocations *revocations, struct site *site, const struct addr *addr,
                       const struct addr *local);
/* False unless it is an authentic Reviewed notice. */
bool revocations_take_answer(struct revocations *revocations, const struct datagram *datagram);

/* The rest of a STORED_REVIEW entry. */
void revocations_store(const struct revocations *revocations, struct writer *entry);
void revocations_restore(struct revocations *revocations, struct reader *entry);
