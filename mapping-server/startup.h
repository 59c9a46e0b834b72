/*
 * A server that has just started does not know which sites are absent. It calls on their routers
 * with Restart notices (wire/notice.h), and keeps count of the sites that have yet to answer.
 */
#pragma once

#include "mapping-server/env.h"
#include "mapping-server/sites.h"

enum heard {
	HEARD_NOTHING,
	HEARD_REGISTRATION, /* over UDP */
	HEARD_SESSION,      /* over a reliable session, in which an ETR sends all that it has */
	HEARD_SUBSCRIPTION,
};

struct startup {
	const struct sites *sites;
	size_t unknown; /* sites */
	bool partial;   /* the table may lack registrations; it outlasts `unknown` by a moment */

	/* Private. */
	struct server_env *env;
	const struct tree *mappings;
	void (*progress)(void *ctx);
	void *ctx;
	usec started, heard_at;
	size_t lapsed; /* sites, since `heard_at` */
	uint64_t stamp;
	size_t mappings_seen;
	struct addr known_as[AFI_IPV6 + 1]; /* the local address that a site last wrote to */
	struct map by_address;
	struct link calls; /* the next one due comes first */
	struct timer pace, hold, news, settle, timeout;
};

/* progress() is called from the clock, after a site became known, or the hold or `partial` ended.
 */
void startup_init(struct startup *startup, struct server_env *env, const struct sites *sites,
                  const struct tree *mappings, void (*progress)(void *ctx), void *ctx);
void startup_clear(struct startup *startup);
/* At the start and at each reload, before sites_collect(). */
void startup_configure(struct startup *startup);
/* Just after the start: before it, a router of the site spoke from there to that local address.
 * With HEARD_REGISTRATION, the site stays unknown until it does so again. */
void startup_recall(struct startup *startup, struct site *site, const struct endpoint *router,
                    const struct addr *local, enum heard what);
/* An authentic message came from that address, or named it. `local` may be NULL. */
void startup_heard(struct startup *startup, struct site *site, const struct addr *addr,
                   const struct addr *local, enum heard what);

/* A registration of that site is gone, perhaps because it timed out. */
void startup_lost(struct startup *startup, struct site *site);
void startup_resume(struct startup *startup);

/*
 * Before each datagram or connection. If several sites timed out while none was heard, it was
 * probably we who were cut off, and we know as little of them as after a start.
 */
static inline void startup_contact(struct startup *startup)
{
	if (startup->lapsed > 1)
		startup_resume(startup);
}

/* The first moment, in which an answer that could still change is worth waiting for. */
static inline bool startup_holds(const struct startup *startup)
{
	return timer_running(&startup->hold);
}
