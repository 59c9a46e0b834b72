#include "mapping-server/startup.h"

#include <stdlib.h>

#include "wire/notice.h"

#define HOLD (700 * MSEC)
/* A router's further Map-Registers are right behind its first. */
#define NEWS_DELAY (20 * MSEC)
/* Long enough for a router to repeat a Map-Register that was lost. */
#define SETTLE (1500 * MSEC)
/* 2,000 notices a second. */
#define BURST 20
#define BURST_GAP (10 * MSEC)
#define SOURCES_MAX 4
/* For an address that may have nothing more to say. */
#define FEW_NOTICES 3
/* A router that registers after this many notices has received one of them. */
#define ANSWERS 3
#define ENDLESS UINT32_MAX

/* One address of one site, for as long as it gets notices. */
struct call {
	struct map_node node;
	struct link link;
	struct site *site;
	struct endpoint to;
	struct addr local; /* the address that it knows us by, or AFI_NONE */
	usec due;
	uint32_t sent, left;
	uint32_t answers;  /* notices that a Map-Register has followed */
	uint32_t answered; /* `sent`, at the last of those */
	bool registered;
	bool awaited; /* it keeps its site unknown */
};

static uint64_t hash_call(const struct site *site, const struct addr *addr)
{
	return hash_addr(hash_u64(map_seed(), (uintptr_t)site), addr);
}

static struct call *find_call(const struct startup *startup, const struct site *site,
                              const struct addr *addr)
{
	MAP_EACH (struct call, call, &startup->by_address, hash_call(site, addr), node)
		if (call->site == site && addr_equal(&call->to.addr, addr))
			return call;
	return NULL;
}

/* A new one goes first. */
static struct call *add_call(struct startup *startup, struct site *site, const struct addr *addr)
{
	struct call *call = find_call(startup, site, addr);

	if (call)
		return call;
	call = NEW(struct call);
	*call = (struct call){.site = site, .to = {*addr, LISP_CONTROL_PORT}, .left = FEW_NOTICES};
	map_insert(&startup->by_address, &call->node, hash_call(site, addr));
	list_append(startup->calls.next, &call->link);
	timer_hasten(&startup->pace, 0);
	return call;
}

static void await(struct call *call)
{
	if (call->awaited || !call->site->unknown)
		return;
	call->awaited = true;
	call->left = ENDLESS;
	call->answers = 0;
	call->registered = false;
	call->site->unheard++;
}

static void free_call(struct startup *startup, struct call *call)
{
	call->site->unheard -= call->awaited;
	map_remove(&startup->by_address, &call->node);
	list_remove(&call->link);
	free(call);
}

static void set_known(struct startup *startup, struct site *site)
{
	if (!site->unknown)
		return;
	site->unknown = false;
	timer_hasten(&startup->news, NEWS_DELAY);
	if (--startup->unknown)
		return;
	startup->mappings_seen = SIZE_MAX;
	timer_start(&startup->settle, NEWS_DELAY);
}

static void stop_awaiting(struct startup *startup, struct call *call)
{
	if (call->awaited && !--call->site->unheard)
		set_known(startup, call->site);
	call->awaited = false;
}

/*
 * A Map-Register does not prove that a notice arrived: a router that has missed them all still
 * registers the prefixes that change. So notices go on until it has answered several of them.
 */
static void take_registration(const struct startup *startup, struct call *call)
{
	if (call->awaited)
		call->left = startup->env->conf->register_timeout_s;
	call->registered = true;
	call->answers += call->answered != call->sent;
	call->answered = call->sent;
	if (call->answers >= ANSWERS)
		call->left = 0;
}

/* An address that has only subscribed when its last notice is over has nothing to register. */
void startup_heard(struct startup *startup, struct site *site, const struct addr *addr,
                   const struct addr *local, enum heard what)
{
	struct call *call = startup->by_address.count ? find_call(startup, site, addr) : NULL;

	if (what != HEARD_SUBSCRIPTION) {
		startup->heard_at = env_now(startup->env);
		startup->lapsed = 0;
	}
	if (local)
		startup->known_as[local->afi] = *local;
	if (!call)
		return;
	if (local)
		call->local = *local;
	if (what == HEARD_REGISTRATION)
		take_registration(startup, call);
	else if (what == HEARD_SESSION || !call->registered)
		call->left = MIN(call->left, FEW_NOTICES);
	if (what != HEARD_SUBSCRIPTION || site->conf->mirror)
		stop_awaiting(startup, call);
}

void startup_recall(struct startup *startup, struct site *site, const struct endpoint *router,
                    const struct addr *local, enum heard what)
{
	struct call *call = add_call(startup, site, &router->addr);

	if (what)
		call->to = *router;
	if (what || !call->local.afi)
		call->local = *local;
	if (what == HEARD_REGISTRATION)
		await(call);
}

static void send_notice(struct startup *startup, const struct call *call, const struct addr *from)
{
	struct server_env *env = startup->env;
	usec uptime_ms = (env_now(env) - startup->started + MSEC - 1) / MSEC;
	struct site_notice notice = {NOTICE_RESTART,
	                             .uptime_ms = (uint32_t)MIN(uptime_ms, UINT32_MAX)};
	uint8_t bytes[LISP_DATAGRAM_MAX];
	struct writer w = WRITER_OF(bytes);

	startup->stamp = MAX(startup->stamp + 1, (uint64_t)clock_wall(env->net->clock));
	notice.stamp = startup->stamp;
	site_notice_put(&w, &notice, &call->site->conf->key);
	env->net->send(env->net, &call->to, from, bytes, w.len);
	env->counters.restart_notices_sent++;
}

static size_t add_source(struct addr *sources, size_t count, const struct addr *source,
                         const struct addr *to)
{
	if (count < SOURCES_MAX && source->afi == to->afi && addr_is_unicast(source) &&
	    (!addr_is_loopback(source) || addr_is_loopback(to)) &&
	    !addrs_include(sources, count, source))
		sources[count++] = *source;
	return count;
}

/* A router heeds only the address in its configuration. If we cannot tell which, we try several. */
static size_t choose_sources(const struct startup *startup, const struct call *call,
                             struct addr *sources)
{
	const struct ms_conf *conf = startup->env->conf;
	const struct addr *to = &call->to.addr;
	struct endpoint routed = startup->env->net->local(startup->env->net, to);
	size_t count = add_source(sources, 0, &call->local, to);

	if (count)
		return count;
	count = add_source(sources, count, &routed.addr, to);
	count = add_source(sources, count, &startup->known_as[to->afi], to);
	for (size_t i = 0; i < conf->listen.count; i++)
		count = add_source(sources, count,
		                   &conf->listen.at[(call->sent + i) % conf->listen.count], to);
	return call->to.port == conf->port && addrs_include(sources, count, to) ? 0 : count;
}

/* Returns how many datagrams that took. */
static size_t make_call(struct startup *startup, struct call *call)
{
	struct addr sources[SOURCES_MAX];

	if (!call->left) {
		stop_awaiting(startup, call);
		free_call(startup, call);
		return 0;
	}
	size_t count = choose_sources(startup, call, sources);

	for (size_t i = 0; i < count; i++)
		send_notice(startup, call, &sources[i]);
	call->sent++;
	call->left -= call->left != ENDLESS;
	call->due = env_now(startup->env) + SECOND;
	list_append(&startup->calls, &call->link);
	return MAX(count, 1);
}

static void on_pace(void *ctx)
{
	struct startup *startup = ctx;
	size_t sent = 0;

	while (!list_empty(&startup->calls)) {
		struct call *call = LIST_HEAD_OF(&startup->calls, struct call, link);
		usec wait = call->due - env_now(startup->env);

		if (wait > 0 || sent >= BURST) {
			timer_start(&startup->pace, MAX(wait, (usec)sent * BURST_GAP / BURST));
			return;
		}
		sent += make_call(startup, call);
	}
}

static void on_news(void *ctx)
{
	struct startup *startup = ctx;

	startup->progress(startup->ctx);
}

static void end_partial(struct startup *startup)
{
	timer_stop(&startup->settle);
	timer_stop(&startup->timeout);
	startup->partial = false;
	startup->progress(startup->ctx);
}

/* A large site is known by its first Map-Register, so the table has to stop growing too. */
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
	LIST_EACH (struct call, call, &startup->calls, link)
		if (call->awaited)
			free_call(startup, call);
	for (size_t i = 0; i < startup->sites->count; i++)
		set_known(startup, startup->sites->at[i]);
	end_partial(startup);
}

/* Of all that decides whether a router's messages are taken. */
static uint64_t hash_terms(const struct site_conf *conf)
{
	uint64_t key = hash_bytes(map_seed(), conf->key.bytes, conf->key.len), hash = key;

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

/* With no single address in its `rlocs`, nothing shows that a site is complete but the timeout. */
static void call_site(struct startup *startup, struct site *site)
{
	if (!can_register(site))
		set_known(startup, site);
	CONF_EACH (const struct prefix, rloc, site->conf->rlocs)
		if (site->conf->key.len && rloc->len == addr_bits(&rloc->addr) &&
		    addr_is_unicast(&rloc->addr))
			await(add_call(startup, site, &rloc->addr));
}

static void await_unknown(struct startup *startup)
{
	startup->partial = startup->unknown;
	timer_stop(&startup->settle);
	timer_start(&startup->hold, HOLD);
	if (startup->partial)
		timer_start(&startup->timeout, startup->env->conf->register_timeout_s * SECOND);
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
		call_site(startup, site);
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
		uint64_t terms = hash_terms(sites->at[i]->conf);

		sites->at[i]->terms_changed = terms != sites->at[i]->terms;
		sites->at[i]->terms = terms;
	}
	LIST_EACH (struct call, call, &startup->calls, link)
		if (call->site->removed || call->site->terms_changed)
			free_call(startup, call);
	for (size_t i = 0; i < sites->removed_count; i++)
		set_known(startup, sites->removed[i]);
	for (size_t i = sites->count; i-- > 0;)
		if (sites->at[i]->terms_changed)
			call_site(startup, sites->at[i]);
}

void startup_init(struct startup *startup, struct server_env *env, const struct sites *sites,
                  const struct tree *mappings, void (*progress)(void *ctx), void *ctx)
{
	struct clock *clock = env->net->clock;

	*startup = (struct startup){
	        .env = env, .sites = sites, .mappings = mappings, .progress = progress, .ctx = ctx};
	list_init(&startup->calls);
	timer_init(&startup->pace, clock, on_pace, startup);
	timer_init(&startup->hold, clock, on_news, startup);
	timer_init(&startup->news, clock, on_news, startup);
	timer_init(&startup->settle, clock, on_settle, startup);
	timer_init(&startup->timeout, clock, on_timeout, startup);
}

void startup_clear(struct startup *startup)
{
	LIST_EACH (struct call, call, &startup->calls, link)
		free_call(startup, call);
	timer_stop(&startup->pace);
	timer_stop(&startup->hold);
	timer_stop(&startup->news);
	timer_stop(&startup->settle);
	timer_stop(&startup->timeout);
}
