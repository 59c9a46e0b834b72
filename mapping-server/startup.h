/*
 * A server that has just started cannot tell an absent site from one that has yet to register. It
 * sends Restart notices (wire/notice.h) to their routers, and counts the sites that have yet to
 * answer. Such a site is "unknown".
 */
#pragma once

#include "mapping-server/notifier.h"

enum heard {
	HEARD_NOTHING,
	HEARD_REGISTRATION, /* over UDP */
	HEARD_SESSION,      /* over a reliable session, in which an ETR sends all that it has */
	HEARD_SUBSCRIPTION,
};

struct startup {
	const struct sites *sites;
	size_t unknown; /* sites */
	bool partial;   /* the table may lack registrations; true a little longer than `unknown` */

	/* Private. */
	struct server_env *env;
	struct notifier *notifier;
	const struct tree *mappings;
	void (*progress)(void *ctx);
	void *ctx;
	usec started, heard_at;
	size_t lapsed; /* sites that have timed out since `heard_at` */
	size_t mappings_seen;
	struct map by_address;
	struct link targets; /* the next one due comes first */
	struct timer pace, hold, became_known, settle, timeout;
};

/* progress() is called from a timer when a site has become known, or the hold or `partial` ends. */
void startup_init(struct startup *startup, struct notifier *notifier, const struct sites *sites,
                  const struct tree *mappings, void (*progress)(void *ctx), void *ctx);
void startup_clear(struct startup *startup);
/* At the start and at each reload, before sites_collect(). */
void startup_configure(struct startup *startup);
/*
 * The stored state says that a router of the site used to write from that address to `local`. With
 * HEARD_REGISTRATION, the site stays unknown until the router has registered again.
 */
void startup_expect(struct startup *startup, struct site *site, const struct endpoint *router,
                    const struct addr *local, enum heard what);
/* An authentic message came from that address, or named it. `local` may be NULL. */
void startup_heard(struct startup *startup, struct site *site, const struct addr *addr,
                   const struct addr *local, enum heard what);

/* An ETR of the site has changed a mapping; with `grew`, it has made a new one. */
void startup_changed(struct startup *startup, struct site *site, bool grew);
/* The prefix's site is known, but may be only part of the way through registering again. */
bool startup_may_grow(const struct startup *startup, const struct prefix *eid);

/* A registration of that site is gone, perhaps because it timed out. */
void startup_lost(struct startup *startup, struct site *site);
void startup_resume(struct startup *startup);

/*
 * Call it before each datagram or connection. If several sites timed out while none was heard, we
 * were probably cut off ourselves, so we wait for them as after a start.
 */
static inline void startup_contact(struct startup *startup)
{
	if (startup->lapsed > 1)
		startup_resume(startup);
}

/* True just after the start, while a request whose answer could still change is held back. */
static inline bool startup_holds(const struct startup *startup)
{
	return timer_running(&startup->hold);
}
