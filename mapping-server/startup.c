#include "mapping-server/startup.h"

#include <stdlib.h>

#include "mapping-server/revocations.h"

#define HOLD (700 * MSEC)
/* Held requests wait this much longer, for the router's further Map-Registers. */
#define KNOWN_DELAY (20 * MSEC)
/* Long enough for a router to repeat a Map-Register that was lost. */
#define SETTLE (1500 * MSEC)
/* The notices for an address whose answer we do not wait for. */
#define FEW_NOTICES 3
/* Those that follow if it has only subscribed by then: they may all have been lost. */
#define LATE_NOTICES 10
/* Notices end when this many of them have each been followed by a Map-Register. */
#define ANSWERS 3
#define ENDLESS UINT32_MAX

/* An address of a site that gets Restart notices. */
struct target {
	struct map_node node;
	struct link link;
	struct recipient recipient;
	usec due;
	uint32_t left;
	uint32_t answers;  /* notices that a Map-Register has followed */
	uint32_t answered; /* `sent`, at the last of those */
	bool registered;
	bool awaited; /* it keeps its site unknown */
};

static uint64_t hash_target(const struct site *site, const struct addr *addr)
{
	return hash_addr(hash_u64(map_seed(), (uintptr_t)site), addr);
}

static struct target *find_target(const struct startup *startup, const struct site *site,
                                  const struct addr *addr)
{
	MAP_EACH (struct target, target, &startup->by_address, hash_target(site, addr), node)
		if (target->recipient.site == site && addr_equal(&target->recipient.to.addr, addr))
			return target;
	return NULL;
}

/* A new target gets its first notice before the others get their next. */
static struct target *add_target(struct startup *startup, struct site *site,
                                 const struct addr *addr)
{
	struct target *target = find_target(startup, site, addr);

	if (target)
		return target;
	target = NEW(struct target);
	*target = (struct target){.recipient = {site, {*addr, LISP_CONTROL_PORT}},
	                          .left = FEW_NOTICES};
	map_insert(&startup->by_address, &target->node, hash_target(site, addr));
	list_append(startup->targets.next, &target->link);
	timer_hasten(&startup->pace, 0);
	return target;
}

static void await(struct target *target)
{
	if (target->awaited || !target->recipient.site->unknown)
		return;
	target->awaited = true;
	target->left = ENDLESS;
	target->answers = 0;
	target->registered = false;
	target->recipient.site->unheard++;
}

static void free_target(struct startup *startup, struct target *target)
{
	target->recipient.site->unheard -= target->awaited;
	map_remove(&startup->by_address, &target->node);
	list_remove(&target->link);
	free(target);
}

static void set_known(struct startup *startup, struct site *site)
{
	if (!site->unknown)
		return;
	site->unknown = false;
	timer_hasten(&startup->became_known, KNOWN_DELAY);
	if (--startup->unknown)
		return;
	startup->mappings_seen = SIZE_MAX;
	timer_start(&startup->settle, KNOWN_DELAY);
}

static void stop_awaiting(struct startup *startup, struct target *target)
{
	if (target->awaited && !--target->recipient.site->unheard)
		set_known(startup, target->recipient.site);
	target->awaited = false;
}

/*
 * A Map-Register does not prove that a notice arrived: a router that has missed them all still
 * registers the prefixes that change. So notices go on until it has answered several of them.
 */
static void take_registration(const struct startup *startup, struct target *target)
{
	if (target->awaited)
		target->left = startup->env->conf->register_timeout_s;
	target->registered = true;
	target->answers += target->answered != target->recipient.sent;
	target->answered = target->recipient.sent;
	if (target->answers >= ANSWERS)
		target->left = 0;
}

/*
 * An address that has subscribed, and not registered after a few notices, is taken to have nothing
 * to register.
 */
void startup_heard(struct startup *startup, struct site *site, const struct addr *addr,
                   const struct addr *local, enum heard what)
{
	struct target *target = startup->by_address.count ? find_target(startup, site, addr) : NULL;

	if (what != HEARD_SUBSCRIPTION) {
		startup->heard_at = env_now(startup->env);
		startup->lapsed = 0;
	}
	if (local)
		startup->notifier->known_as[local->afi] = *local;
	if (what == HEARD_SUBSCRIPTION)
		revocations_heard(startup->env->revocations, site, addr, local);
	if (!target)
		return;
	if (local)
		target->recipient.local = *local;
	if (what == HEARD_REGISTRATION)
		take_registration(startup, target);
	else if (what == HEARD_SESSION || !target->registered)
		target->left = MIN(target->left, FEW_NOTICES);
	if (what != HEARD_SUBSCRIPTION || site->conf->mirror)
		stop_awaiting(startup, target);
}

void startup_expect(struct startup *startup, struct site *site, const struct endpoint *router,
                    const struct addr *local, enum heard what)
{
	struct target *target = add_target(startup, site, &router->addr);

	revocations_heard(startup->env->revocations, site, &router->addr, local);
	if (what)
		target->recipient.to = *router;
	if (what || !target->recipient.local.afi)
		target->recipient.local = *local;
	if (what == HEARD_REGISTRATION)
		await(target);
}

/* Returns how many datagrams that took. */
static size_t notify_target(struct startup *startup, struct target *target)
{
	usec uptime_ms = (env_now(startup->env) - startup->started + MSEC - 1) / MSEC;
	struct site_notice notice = {NOTICE_RESTART,
	                             .uptime_ms = (uint32_t)MIN(uptime_ms, UINT32_MAX)};

	if (!target->left) {
		target->left = target->awaited && !target->registered ? LATE_NOTICES : 0;
		stop_awaiting(startup, target);
	}
	if (!target->left) {
		free_target(startup, target);
		return 0;
	}
	size_t count = notifier_send(startup->notifier, &target->recipient, &notice);

	startup->env->counters.restart_notices_sent += count;
	target->left -= target->left != ENDLESS;
	target->due = env_now(startup->env) + SECOND;
	list_append(&startup->targets, &target->link);
	return MAX(count, 1);
}

static void on_pace(void *ctx)
{
	struct startup *startup = ctx;
	size_t sent = 0;

	while (!list_empty(&startup->targets)) {
		struct target *target = LIST_HEAD_OF(&startup->targets, struct target, link);
		usec wait = target->due - env_now(startup->env);

		if (wait > 0 || sent >= NOTICE_BURST) {
			timer_start(&startup->pace,
			            MAX(wait, (usec)sent * NOTICE_BURST_GAP / NOTICE_BURST));
			return;
		}
		sent += notify_target(startup, target);
	}
}

static void end_partial(struct startup *startup)
{
	timer_stop(&startup->settle);
	timer_stop(&startup->timeout);
	startup->partial = false;
	startup->progress(startup->ctx);
}

/*
 * A site counts as known at its first Map-Register, but a large one sends many. So the table stays
 * partial until it has stopped growing.
 */
static void on_settle(void *ctx)
{
	struct startup *startup = ctx;

	if (startup->mappings_seen != SIZE_MAX &&
	    startup->mappings->count <= startup->mappings_seen) {
		log_line(LEVEL_INFO, "all sites have been heard from");
		end_partial(startup);
		return;
	}
	startup->mappings_seen = startup->mappings->count;
	timer_start(&startup->settle, SETTLE);
}

static void on_timeout(void *ctx)
{
	struct startup *startup = ctx;

	if (startup->unknown)
		log_line(LEVEL_INFO, "no longer waiting for the routers of %zu sites",
		         startup->unknown);
	LIST_EACH (struct target, target, &startup->targets, link)
		if (target->awaited)
			free_target(startup, target);
	for (size_t i = 0; i < startup->sites->count; i++)
		set_known(startup, startup->sites->at[i]);
	end_partial(startup);
}

/* A hash of the settings that decide whether a router's messages are accepted. */
static uint64_t hash_settings(const struct site_conf *conf)
{
	uint64_t key = hash_bytes(map_seed(), conf->key.bytes, conf->key.len);
	uint64_t hash = hash_bytes(key, conf->next_key.bytes, conf->next_key.len);

	CONF_EACH (const struct prefix, prefix, conf->prefixes)
		hash += hash_prefix(key, prefix);
	CONF_EACH (const struct prefix, rloc, conf->rlocs)
		hash += hash_prefix(~key, rloc);
	return hash;
}

static bool can_register(const struct site *site)
{
	return site->conf->key.len && site->conf->prefixes.count;
}

/*
 * Sends notices to each single address in its `rlocs`. A site that has none stays unknown until the
 * timeout.
 */
static void notify_site(struct startup *startup, struct site *site)
{
	if (!can_register(site))
		set_known(startup, site);
	CONF_EACH (const struct prefix, rloc, site->conf->rlocs)
		if (site->conf->key.len && rloc_is_single(rloc))
			await(add_target(startup, site, &rloc->addr));
}

static void await_unknown(struct startup *startup)
{
	startup->partial = startup->unknown;
	timer_stop(&startup->settle);
	timer_start(&startup->hold, HOLD);
	if (startup->partial)
		timer_start(&startup->timeout, startup->env->conf->register_timeout_s * SECOND);
}

void startup_changed(struct startup *startup, struct site *site, bool grew)
{
	site->grows_until = grew && startup->partial ? env_now(startup->env) + SETTLE : 0;
}

bool startup_may_grow(const struct startup *startup, const struct prefix *eid)
{
	const struct site *site = startup->partial ? sites_by_eid(startup->sites, eid) : NULL;

	return site && env_now(startup->env) < site->grows_until;
}

void startup_lost(struct startup *startup, struct site *site)
{
	usec now = env_now(startup->env);

	if (now - startup->heard_at < startup->env->conf->register_timeout_s * SECOND / 2)
		return;
	startup->lapsed += site->lapsed_at <= startup->heard_at;
	site->lapsed_at = now;
}

void startup_resume(struct startup *startup)
{
	log_line(LEVEL_WARNING,
	         "%zu sites timed out while none was heard: waiting for them as after a start",
	         startup->lapsed);
	for (size_t i = 0; i < startup->sites->count; i++) {
		struct site *site = startup->sites->at[i];

		if (site->lapsed_at <= startup->heard_at || site->unknown)
			continue;
		site->unknown = true;
		startup->unknown++;
		notify_site(startup, site);
	}
	startup->heard_at = env_now(startup->env);
	startup->lapsed = 0;
	await_unknown(startup);
}

static void begin(struct startup *startup)
{
	startup->started = startup->heard_at = env_now(startup->env);
	for (size_t i = 0; i < startup->sites->count; i++) {
		struct site *site = startup->sites->at[i];

		site->unknown = can_register(site);
		startup->unknown += site->unknown;
	}
	await_unknown(startup);
}

void startup_configure(struct startup *startup)
{
	const struct sites *sites = startup->sites;

	if (!startup->started)
		begin(startup);
	for (size_t i = 0; i < sites->count; i++) {
		uint64_t settings = hash_settings(sites->at[i]->conf);

		sites->at[i]->settings_changed = settings != sites->at[i]->settings;
		sites->at[i]->settings = settings;
	}
	LIST_EACH (struct target, target, &startup->targets, link)
		if (target->recipient.site->removed || target->recipient.site->settings_changed)
			free_target(startup, target);
	for (size_t i = 0; i < sites->removed_count; i++)
		set_known(startup, sites->removed[i]);
	for (size_t i = sites->count; i-- > 0;)
		if (sites->at[i]->settings_changed)
			notify_site(startup, sites->at[i]);
}

void startup_init(struct startup *startup, struct notifier *notifier, const struct sites *sites,
                  const struct tree *mappings, void (*progress)(void *ctx), void *ctx)
{
	struct clock *clock = notifier->env->net->clock;

	*startup = (struct startup){.env = notifier->env,
	                            .notifier = notifier,
	                            .sites = sites,
	                            .mappings = mappings,
	                            .progress = progress,
	                            .ctx = ctx};
	list_init(&startup->targets);
	timer_init(&startup->pace, clock, on_pace, startup);
	timer_init(&startup->hold, clock, progress, ctx);
	timer_init(&startup->became_known, clock, progress, ctx);
	timer_init(&startup->settle, clock, on_settle, startup);
	timer_init(&startup->timeout, clock, on_timeout, startup);
}

void startup_clear(struct startup *startup)
{
	LIST_EACH (struct target, target, &startup->targets, link)
		free_target(startup, target);
	timer_stop(&startup->pace);
	timer_stop(&startup->hold);
	timer_stop(&startup->became_known);
	timer_stop(&startup->settle);
	timer_stop(&startup->timeout);
}
