/* Redirects (draft-subscribe-05, 6): a plain one moves a part, and a scoped one starts part 1. */
#include "base/log.h"
#include "mapping-client/sync/private.h"

#define HOPS_MAX 4
#define FALLBACK_WAIT (60 * SECOND)

static void use_resolver(struct sync_part *part, const struct addr *resolver)
{
	if (addr_equal(&part->resolver, resolver))
		return;
	part->resolver = *resolver;
	connection_forget(part);
}

static void drop_scope(struct sync *sync)
{
	timer_stop(&sync->rejoin);
	subscription_delete(&sync->parts[1]);
	part_end(&sync->parts[1]);
	filter_list_clear(&sync->scope);
	sync->parts[0].subscription.no_null = false;
	part_take_filters(&sync->parts[0]);
}

/* Asks the first peer about all destinations again. */
static void rejoin(void *ctx)
{
	struct sync *sync = ctx;
	unsigned fallbacks = sync->parts[1].fallbacks;

	drop_scope(sync);
	sync->parts[1].fallbacks = fallbacks;
	sync->parts[0].hops = 0;
	part_restart(&sync->parts[0], 0);
}

void redirect_init(struct sync *sync)
{
	timer_init(&sync->rejoin, sync->net->clock, rejoin, sync);
}

static void move_first_part(struct sync_part *part, const struct addr *peer)
{
	subscription_move(part, peer);
	if (part->sync->scope.count)
		drop_scope(part->sync);
}

static void fall_back(struct sync_part *part, usec wait)
{
	struct sync *sync = part->sync;

	part->hops = 0;
	part->fallbacks++;
	if (part->index == 0) {
		move_first_part(part, &sync->peer);
		use_resolver(part, &sync->peer);
	} else {
		use_resolver(part, &(struct addr){0});
		subscription_cancel(part);
		timer_start(&sync->rejoin, wait);
		wait += FALLBACK_WAIT; /* rejoin() ends the part before this is over */
	}
	part->subscription.not_before = part_now(part) + wait;
	part->subscription.overdue = wait > 0;
}

void redirect_fail(struct sync_part *part, const char *why)
{
	const struct sync *sync = part->sync;

	if (part->index == 0 ? addr_equal(&part->subscription.peer, &sync->peer)
	                     : timer_running(&sync->rejoin))
		return;
	part_trouble(part, false, &part->subscription.peer, "redirect given up: %s", why);
	/* The first peer may have a better answer by now; if it had not, let it rest. */
	fall_back(part, part->fallbacks ? FALLBACK_WAIT : 0);
}

void redirect_confirm(struct sync_part *part)
{
	part->hops = part->fallbacks = 0;
	use_resolver(part, &part->subscription.peer);
}

static void read_scope(struct filters filters, struct filter_list *scope)
{
	struct filter_bytes bytes;
	struct filter filter;

	while (scope->count < FILTERS_MAX && filters_next(&filters, &bytes))
		if (!filter_parse(bytes.bytes, bytes.len, &filter))
			filter_list_add(scope, &filter);
}

static bool scope_takes_any(const struct filter_list *scope, const struct sync_part *part)
{
	PART_FILTERS (item, part)
		if (item->kind == SYNC_SUBSCRIBED && filter_list_covers(scope, &item->filter))
			return true;
	return false;
}

/* The peer lives, and keeps our other filters. The null filter would only be redirected again. */
static void stay(struct sync_part *part)
{
	part->subscription.no_null = true;
	part->subscription.probe = false;
	use_resolver(part, &part->subscription.peer);
}

static void split(struct sync *sync, const struct map_subscribe *ack)
{
	struct sync_part *first = &sync->parts[0], *second = &sync->parts[1];

	timer_stop(&sync->rejoin);
	read_scope(ack->filters, &sync->scope);
	stay(first);
	part_take_filters(first);
	part_take_filters(second);
	if (addr_equal(&second->resolver, &ack->redirect))
		return;
	subscription_move(second, &ack->redirect);
	second->subscription.probe = true;
}

/* There is no third part, so a scope that takes any of our filters takes them all. */
static void follow_in_second_part(struct sync_part *part, const struct map_subscribe *ack)
{
	struct filter_list scope = {0};

	read_scope(ack->filters, &scope);
	if (scope.count && !scope_takes_any(&scope, part)) {
		stay(part);
	} else {
		subscription_move(part, &ack->redirect);
		part->subscription.probe = true;
	}
	filter_list_clear(&scope);
}

static const char *objection(const struct sync_part *part, const struct addr *target)
{
	struct net *net = part->sync->net;
	const struct addr *first = &part->sync->parts[0].subscription.peer;

	if (!addr_is_unicast(target) || !net->local(net, target).addr.afi)
		return "it cannot be reached";
	/* Two parts at one peer would be one subscriber, and delete each other's filters. */
	if (part->hops >= HOPS_MAX || addr_equal(target, &part->subscription.peer) ||
	    addr_equal(target, first))
		return "the redirects form a loop, or are too many";
	return NULL;
}

void redirect_follow(struct sync_part *part, const struct map_subscribe *ack)
{
	const char *why = objection(part, &ack->redirect);

	if (why) {
		part_trouble(part, true, &part->subscription.peer,
		             "redirect to %s not followed: %s", ADDR_TEXT(&ack->redirect), why);
		fall_back(part, FALLBACK_WAIT);
		return;
	}
	log_limited(LEVEL_INFO, "%s: redirected to %s%s", ADDR_TEXT(&part->subscription.peer),
	            ADDR_TEXT(&ack->redirect), ack->filters.count ? " for some destinations" : "");
	part->sync->counters->redirects++;
	part->hops++;
	if (part->index == 1)
		follow_in_second_part(part, ack);
	else if (ack->filters.count)
		split(part->sync, ack);
	else
		move_first_part(part, &ack->redirect);
}

struct addr sync_resolver_for(const struct sync *sync, const struct prefix *eid)
{
	if (eid && sync->parts[1].resolver.afi)
		CONF_EACH (const struct filter, filter, sync->scope)
			if (filter_covers_prefix(filter, eid))
				return sync->parts[1].resolver;
	return sync->parts[0].resolver.afi ? sync->parts[0].resolver : sync->peer;
}

void sync_resolver_failed(struct sync *sync, const struct addr *addr)
{
	for (unsigned i = 0; i < SYNC_PARTS; i++)
		if (addr->afi && addr_equal(&sync->parts[i].resolver, addr) &&
		    !addr_equal(addr, &sync->peer))
			redirect_fail(&sync->parts[i], "it does not answer Map-Requests");
}
