/* Inside mirroring. The server that we mirror is its origin. */
#pragma once

#include "mapping-client/review_notice.h"
#include "mapping-server/mirror/mirror.h"
#include "mapping-server/revocations.h"
#include "wire/reply.h"

/* The mappings that have come from one server: the origin, or one that it redirects us to. */
struct copy {
	struct mirror *mirror;
	struct lease *current[2]; /* of what came since the last retrieval began, by sync_kind */
	struct lease **older;     /* of what has not come again since */
	size_t older_count;
	usec until;      /* of the subscription; 0 if there is none */
	bool broken;     /* changes may have been missed, and no retrieval has begun since */
	bool partial;    /* the origin has said so in this retrieval */
	bool incomplete; /* no retrieval has yet brought everything */
};

struct mirror {
	struct owner owner;
	struct mirrors *mirrors;
	const struct resolver_conf *conf;
	char host[CONF_TEXT_SIZE];
	struct endpoint peer; /* AFI_NONE while the host is unknown */
	struct sync *sync;
	struct review_guard reviews;
	struct link rechecks; /* our Map-Requests to the origin, of the last two seconds */
	struct copy copies[SYNC_PEERINGS];
	bool refused;         /* some of its records were, since the last reload */
	struct timer give_up; /* on an origin that stays down */
};

/* copy.c */
extern const struct sync_sink copy_sink; /* its ctx is the mirror */
void copies_init(struct mirror *mirror);
void copies_clear(struct mirror *mirror);
void copy_put(struct copy *copy, enum sync_kind kind, const struct record *record);
/* This origin has no such prefix: withdraws the doubted claims of all origins on it. */
void withdraw_doubted(struct mirror *mirror, const struct prefix *eid);
/* The origin does not answer, so other origins' mappings now rank before its own. */
void copy_doubt(struct copy *copy);

/* scope.c. The widest prefix filter of the origin that covers the host, or NULL. */
const struct filter *mirror_filter_for(const struct mirror *mirror, const struct prefix *host);
/* Its changes of that host's mapping are pushed to us. */
bool mirror_follows(const struct mirror *mirror, const struct prefix *host);

/* vet.c. False, and logged, if the record would take traffic from one of our sites. */
bool vet_record(struct mirror *mirror, const struct record *record);
/* For the timer `vet`. */
void vet_sites(void *mirrors);

/* recheck.c */
void rechecks_forget(struct mirror *mirror);
