#include "router/control/uplinks.h"

#include <stdlib.h>

#include "base/log.h"
#include "mapping-client/liveness.h"
#include "router/control/direct.h"

#define MISSES_TO_FAIL 3
/* A round is judged this long after another uplink's answer, or when the next begins. */
#define LATE (300 * MSEC)
#define TARGETS_MAX 4
#define TARGET_KEPT (30 * SECOND)

struct uplink {
	struct link in_order;
	struct locator rloc;
	enum link_state link;
	bool was_local, works;
	bool listed;          /* in `rlocs`, as the scan under way has found */
	bool asked, answered; /* in this round */
	unsigned misses;      /* rounds in a row in which only others were answered */
	struct uplinks *uplinks;
	struct exchange exchange;
};

/* A peer that has lately left us without an answer, and so is tried through each uplink. */
struct target {
	struct endpoint peer;
	struct prefix eid; /* to probe a far locator for; AFI_NONE for a server */
	usec until;
};

struct uplinks {
	const struct router_env *env;
	void (*changed)(void *ctx);
	void *ctx;
	struct exchanges *exchanges;
	struct link all; /* in the order of `rlocs` */
	struct locator working[LOCATORS_MAX];
	size_t working_count, sound_count;
	bool none_works; /* it has been logged that none works */
	struct target targets[TARGETS_MAX];
	struct timer round, judgement;
	usec began;
};

#define EACH_UPLINK(type, uplink, uplinks) LIST_EACH (type, uplink, &(uplinks)->all, in_order)

static bool is_sound(const struct uplink *uplink)
{
	return uplink->link == LINK_UP && uplink->misses < MISSES_TO_FAIL;
}

static void report_none_works(struct uplinks *uplinks)
{
	bool none_works = !uplinks->sound_count && uplinks->env->site->router == ROUTER_BUILTIN;

	if (none_works && !uplinks->none_works)
		log_limited(LEVEL_WARNING,
		            "no usable locator: none of rlocs has an address on a working link");
	else if (!none_works && uplinks->none_works)
		log_limited(LEVEL_INFO, "there is a usable locator again");
	uplinks->none_works = none_works;
}

/* Works out which uplinks work. If none does, all are offered to peers. True on a change. */
static bool apply(struct uplinks *uplinks)
{
	struct addr *source = uplinks->env->net->source;
	bool changed = false;

	memset(source, 0, sizeof(uplinks->env->net->source));
	uplinks->working_count = uplinks->sound_count = 0;
	EACH_UPLINK (struct uplink, uplink, uplinks)
		uplinks->sound_count += is_sound(uplink);
	EACH_UPLINK (struct uplink, uplink, uplinks) {
		bool works = is_sound(uplink) || !uplink->was_local;

		if (works != uplink->works)
			log_limited(works ? LEVEL_INFO : LEVEL_WARNING, "our locator %s %s",
			            ADDR_TEXT(&uplink->rloc.addr),
			            works                     ? "works again"
			            : uplink->link == LINK_UP ? "gets no answers"
			                                      : "has lost its link");
		changed |= works != uplink->works;
		uplink->works = works;
		if (works || !uplinks->sound_count)
			uplinks->working[uplinks->working_count++] = uplink->rloc;
		if (is_sound(uplink) && !source[uplink->rloc.addr.afi].afi)
			source[uplink->rloc.addr.afi] = uplink->rloc.addr;
	}
	report_none_works(uplinks);
	return changed;
}

static bool has_link(const struct uplink *uplink)
{
	return uplink->link == LINK_UP;
}

static bool was_answered(const struct uplink *uplink)
{
	return has_link(uplink) && uplink->answered;
}

/* Whether another uplink of the same address family passes the test. */
static bool any_other(const struct uplink *uplink, bool (*test)(const struct uplink *other))
{
	EACH_UPLINK (const struct uplink, other, uplink->uplinks)
		if (other != uplink && other->rloc.addr.afi == uplink->rloc.addr.afi && test(other))
			return true;
	return false;
}

static void judge(void *ctx)
{
	struct uplinks *uplinks = ctx;
	bool missing = false;

	EACH_UPLINK (struct uplink, uplink, uplinks) {
		uplink->misses +=
		        uplink->asked && !uplink->answered && any_other(uplink, was_answered);
		uplink->asked = false;
		missing |= uplink->misses > 0;
	}
	if (missing)
		timer_hasten(&uplinks->round,
		             MAX(uplinks->began + SECOND - env_now(uplinks->env), 0));
	if (apply(uplinks))
		uplinks->changed(uplinks->ctx);
}

static void try_target(const struct uplinks *uplinks, const struct uplink *uplink,
                       const struct target *target)
{
	struct net *net = uplinks->env->net;
	struct endpoint local = {uplink->rloc.addr, net->local(net, &target->peer.addr).port};

	if (target->peer.addr.afi != uplink->rloc.addr.afi)
		return;
	if (target->eid.addr.afi)
		direct_send(uplinks->env, &target->peer.addr,
		            &(struct map_request){.probe = true,
		                                  .nonce = exchange_nonce(&uplink->exchange),
		                                  .rloc_count = 1,
		                                  .rlocs = {uplink->rloc.addr}},
		            &target->eid);
	else
		liveness_send(net, &target->peer, &local, exchange_nonce(&uplink->exchange));
}

static void try_uplink(const struct uplinks *uplinks, const struct uplink *uplink)
{
	struct net *net = uplinks->env->net;

	CONF_EACH (const struct resolver_conf, resolver, uplinks->env->site->resolvers) {
		struct target target = {.peer.port = (uint16_t)resolver->port};

		if (net->host(net, resolver->host, &target.peer.addr))
			try_target(uplinks, uplink, &target);
	}
	for (size_t i = 0; i < TARGETS_MAX; i++)
		if (uplinks->targets[i].until > uplinks->began)
			try_target(uplinks, uplink, &uplinks->targets[i]);
}

/* A router with one locator in each family has nothing to compare, and sends nothing. */
static void begin_round(void *ctx)
{
	struct uplinks *uplinks = ctx;
	struct net *net = uplinks->env->net;
	bool any = false;

	uplinks->began = env_now(uplinks->env);
	timer_stop(&uplinks->judgement);
	judge(uplinks);
	EACH_UPLINK (struct uplink, uplink, uplinks) {
		uplink->answered = false;
		uplink->asked = has_link(uplink) && any_other(uplink, has_link);
		if (!uplink->asked)
			continue;
		any = true;
		if (!uplink->misses)
			exchange_renew(&uplink->exchange);
		try_uplink(uplinks, uplink);
	}
	if (any)
		timer_hasten(&uplinks->round, net_jitter(net, uplinks->env->site->probe_ms * MSEC));
}

static bool on_answered(void *ctx, UNUSED const struct map_reply *reply,
                        UNUSED const struct addr *from)
{
	struct uplink *uplink = ctx;

	uplink->answered = true;
	uplink->misses = 0;
	timer_hasten(&uplink->uplinks->judgement, uplink->works ? LATE : 0);
	return true;
}

static bool is_resolver(const struct uplinks *uplinks, const struct addr *addr)
{
	struct net *net = uplinks->env->net;
	struct addr its;

	CONF_EACH (const struct resolver_conf, resolver, uplinks->env->site->resolvers)
		if (net->host(net, resolver->host, &its) && addr_equal(&its, addr))
			return true;
	return false;
}

void uplinks_test(struct uplinks *uplinks, const struct endpoint *peer,
                  const struct prefix *its_eid)
{
	struct target *slot = uplinks->targets;
	usec now = env_now(uplinks->env);

	if (!timer_running(&uplinks->round))
		return;
	for (struct target *at = slot + 1;
	     at < uplinks->targets + TARGETS_MAX && !addr_equal(&slot->peer.addr, &peer->addr);
	     at++)
		if (at->until < slot->until || addr_equal(&at->peer.addr, &peer->addr))
			slot = at;
	if (!is_resolver(uplinks, &peer->addr))
		*slot = (struct target){*peer, its_eid ? *its_eid : (struct prefix){0},
		                        now + TARGET_KEPT};
	timer_hasten(&uplinks->round, MAX(uplinks->began + SECOND - now, 0));
}

static struct uplink *find(const struct link *list, const struct addr *addr)
{
	LIST_EACH (struct uplink, uplink, list, in_order)
		if (addr_equal(&uplink->rloc.addr, addr))
			return uplink;
	return NULL;
}

static struct uplink *uplink_new(struct uplinks *uplinks)
{
	static const struct exchange_kind kind = {.answered = on_answered, .marked = true};
	struct uplink *uplink = NEW(struct uplink);

	uplink->uplinks = uplinks;
	uplink->works = true;
	exchange_open(uplinks->exchanges, &uplink->exchange, &kind, uplink);
	return uplink;
}

static void uplink_free(struct uplink *uplink)
{
	exchange_close(&uplink->exchange);
	list_remove(&uplink->in_order);
	free(uplink);
}

/* Brings the uplink up to date, and puts it last. True if its link has come up. */
static bool scan_one(struct uplinks *uplinks, const struct locator *rloc)
{
	struct uplink *uplink = find(&uplinks->all, &rloc->addr);
	enum link_state link = uplinks->env->net->link(uplinks->env->net, &rloc->addr);

	if (!uplink)
		uplink = uplink_new(uplinks);
	bool came = link == LINK_UP && !has_link(uplink);

	/* A link that comes back is used only once it has been answered. */
	if (came && uplink->link == LINK_DOWN)
		uplink->misses = MISSES_TO_FAIL;
	uplink->rloc = *rloc;
	uplink->link = link;
	uplink->was_local |= link != LINK_ABSENT;
	uplink->listed = true;
	list_append(&uplinks->all, &uplink->in_order);
	return came;
}

bool uplinks_scan(struct uplinks *uplinks)
{
	const struct router_conf *site = uplinks->env->site;
	bool changed = false;

	CONF_EACH (const struct locator, rloc, site->rlocs)
		changed |= scan_one(uplinks, rloc);
	EACH_UPLINK (struct uplink, uplink, uplinks) {
		changed |= !uplink->listed;
		if (uplink->listed)
			uplink->listed = false;
		else
			uplink_free(uplink);
	}
	uplinks->env->net->nat = site->nat;
	uplinks->env->net->nat_count = site->nat_count;
	/* Misses count only beside an uplink that works: the last one is always used. */
	EACH_UPLINK (struct uplink, uplink, uplinks)
		if (!any_other(uplink, is_sound))
			uplink->misses = 0;
	timer_hasten(&uplinks->round, changed ? 0 : SECOND);
	return apply(uplinks) || changed;
}

bool uplinks_works(const struct uplinks *uplinks, const struct addr *rloc)
{
	const struct net *net = uplinks->env->net;

	for (size_t i = 0; i < net->nat_count; i++)
		if (addr_equal(&net->nat[i].outside, rloc))
			rloc = &net->nat[i].local;
	for (size_t i = 0; i < uplinks->working_count; i++)
		if (addr_equal(&uplinks->working[i].addr, rloc))
			return true;
	return !find(&uplinks->all, rloc);
}

const struct locator *uplinks_working(const struct uplinks *uplinks, size_t *count)
{
	*count = uplinks->working_count;
	return uplinks->working;
}

struct uplinks *uplinks_new(const struct router_env *env, struct exchanges *exchanges,
                            void (*changed)(void *ctx), void *ctx)
{
	struct uplinks *uplinks = NEW(struct uplinks);

	*uplinks = (struct uplinks){env, changed, ctx, exchanges};
	list_init(&uplinks->all);
	timer_init(&uplinks->round, env->net->clock, begin_round, uplinks);
	timer_init(&uplinks->judgement, env->net->clock, judge, uplinks);
	return uplinks;
}

void uplinks_free(struct uplinks *uplinks)
{
	EACH_UPLINK (struct uplink, uplink, uplinks)
		uplink_free(uplink);
	timer_stop(&uplinks->round);
	timer_stop(&uplinks->judgement);
	uplinks->env->net->nat_count = 0;
	free(uplinks);
}

void uplinks_stats(const struct uplinks *uplinks, struct stats *stats)
{
	EACH_UPLINK (const struct uplink, uplink, uplinks)
		if (uplink->was_local)
			stats_gauge(stats, "rloc_up", "Whether this locator of ours works", "rloc",
			            ADDR_TEXT(&uplink->rloc.addr), uplink->works);
	if (uplinks->env->site->router == ROUTER_BUILTIN)
		stats_gauge(stats, "rlocs_usable", "Our locators that work", NULL, NULL,
		            uplinks->sound_count);
}
