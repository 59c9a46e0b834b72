/*
 * Redirects (draft-subscribe-05, 6). One for all destinations moves a peering to its target. One
 * with filters has those as its scope, and starts peering 1 for them.
 */
#include "base/log.h"
#include "mapping-client/sync/private.h"

#define HOPS_MAX 4
#define FALLBACK_WAIT (60 * SECOND)

static void use_resolver(struct peering *peering, const struct addr *resolver)
{
	if (addr_equal(&peering->redirect.resolver, resolver))
		return;
	peering->redirect.resolver = *resolver;
	connection_forget(peering, "the peer is new");
}

/* What a target that failed had told us stays for its TTL. */
static void drop_scope(struct sync *sync, bool failed)
{
	timer_stop(&sync->rejoin);
	subscription_delete(&sync->peerings[1]);
	if (failed) {
		subscription_set_lease(&sync->peerings[1], 0);
		peering_reset(&sync->peerings[1]);
	} else {
		peering_end(&sync->peerings[1]);
	}
	filter_list_clear(&sync->scope);
	subscription_set_scoped(&sync->peerings[0], false);
	peering_take_filters(&sync->peerings[0]);
}

/* Asks the first peer about all destinations again. */
static void rejoin(void *ctx)
{
	struct sync *sync = ctx;
	unsigned fallbacks = sync->peerings[1].redirect.fallbacks;

	drop_scope(sync, true);
	sync->peerings[1].redirect.fallbacks = fallbacks;
	sync->peerings[0].redirect.hops = 0;
	connection_restart(&sync->peerings[0], 0, "a redirect has ended");
}

void redirect_init(struct sync *sync)
{
	timer_init(&sync->rejoin, sync->net->clock, rejoin, sync);
}

void redirect_hasten(struct sync *sync)
{
	if (timer_running(&sync->rejoin))
		timer_start(&sync->rejoin, 0);
}

void redirect_reset(struct sync *sync)
{
	timer_stop(&sync->rejoin);
	filter_list_clear(&sync->scope);
	sync->peerings[0].redirect.resolver = sync->peer;
}

void redirect_turn_to(struct peering *peering, const struct addr *peer)
{
	subscription_move(peering, peer);
	push_forget(peering);
	connection_restart(peering, 0, "the peer is new");
}

static void move_first_peering(struct peering *peering, const struct addr *peer)
{
	redirect_turn_to(peering, peer);
	if (peering->sync->scope.count)
		drop_scope(peering->sync, false);
}

static void fall_back(struct peering *peering, usec wait)
{
	struct sync *sync = peering->sync;

	peering->redirect.hops = 0;
	peering->redirect.fallbacks++;
	if (peering->index == 0) {
		move_first_peering(peering, &sync->peer);
		use_resolver(peering, &sync->peer);
	} else {
		use_resolver(peering, &(struct addr){0});
		timer_start(&sync->rejoin, wait);
		wait += FALLBACK_WAIT; /* rejoin() ends the peering before this is over */
	}
	subscription_suspend(peering, wait);
}

void redirect_fail(struct peering *peering, const char *why)
{
	const struct sync *sync = peering->sync;

	if (peering->index == 0 ? addr_equal(&peering->subscription.peer, &sync->peer)
	                        : timer_running(&sync->rejoin))
		return;
	report_trouble(peering, false, &peering->subscription.peer, "redirect given up: %s", why);
	report_unanswered(peering, &peering->subscription.peer, true);
	/* Ask the configured peer again at once, or after a wait if that has failed before. */
	fall_back(peering, peering->redirect.fallbacks ? FALLBACK_WAIT : 0);
}

void redirect_confirm(struct peering *peering)
{
	peering->redirect.hops = peering->redirect.fallbacks = 0;
	use_resolver(peering, &peering->subscription.peer);
}

static void read_scope(struct filters filters, struct filter_list *scope)
{
	struct filter_bytes bytes;
	struct filter filter;

	while (scope->count < FILTERS_MAX && filters_next(&filters, &bytes))
		if (!filter_parse(bytes.bytes, bytes.len, &filter))
			filter_list_add(scope, &filter);
}

static bool scope_takes_any(const struct filter_list *scope, const struct peering *peering)
{
	EACH_FILTER (item, peering)
		if (item->kind == SYNC_SUBSCRIBED && filter_list_covers(scope, &item->filter))
			return true;
	return false;
}

/* The peer lives, and keeps our other filters. The null filter would only be redirected again. */
static void stay(struct peering *peering)
{
	subscription_set_scoped(peering, true);
	use_resolver(peering, &peering->subscription.peer);
}

static void split(struct sync *sync, const struct map_subscribe *ack)
{
	struct peering *first = &sync->peerings[0], *second = &sync->peerings[1];

	timer_stop(&sync->rejoin);
	read_scope(ack->filters, &sync->scope);
	stay(first);
	peering_take_filters(first);
	peering_take_filters(second);
	if (addr_equal(&second->redirect.resolver, &ack->redirect))
		return;
	redirect_turn_to(second, &ack->redirect);
}

/* There is no third peering, so a scope that takes any of our filters takes them all. */
static void follow_in_second_peering(struct peering *peering, const struct map_subscribe *ack)
{
	struct filter_list scope = {0};

	read_scope(ack->filters, &scope);
	if (scope.count && !scope_takes_any(&scope, peering))
		stay(peering);
	else
		redirect_turn_to(peering, &ack->redirect);
	filter_list_clear(&scope);
}

static const char *objection(const struct peering *peering, const struct addr *target)
{
	struct net *net = peering->sync->net;
	const struct addr *first = &peering->sync->peerings[0].subscription.peer;

	if (!addr_is_unicast(target) || !net->local(net, target).addr.afi)
		return "it cannot be reached";
	/* Two peerings at one peer would be one subscriber, and delete each other's filters. */
	if (peering->redirect.hops >= HOPS_MAX || addr_equal(target, &peering->subscription.peer) ||
	    addr_equal(target, first))
		return "the redirects form a loop, or are too many";
	return NULL;
}

void redirect_follow(struct peering *peering, const struct map_subscribe *ack)
{
	const char *why = objection(peering, &ack->redirect);

	if (why) {
		report_trouble(peering, true, &peering->subscription.peer,
		               "redirect to %s not followed: %s", ADDR_TEXT(&ack->redirect), why);
		fall_back(peering, FALLBACK_WAIT);
		return;
	}
	log_limited(LEVEL_INFO, "%s: redirected to %s%s", ADDR_TEXT(&peering->subscription.peer),
	            ADDR_TEXT(&ack->redirect), ack->filters.count ? " for some destinations" : "");
	peering->sync->counters->redirects++;
	peering->redirect.hops++;
	if (peering->index == 1)
		follow_in_second_peering(peering, ack);
	else if (ack->filters.count)
		split(peering->sync, ack);
	else
		move_first_peering(peering, &ack->redirect);
}

struct addr sync_resolver_for(const struct sync *sync, const struct prefix *eid)
{
	if (eid && sync->peerings[1].redirect.resolver.afi)
		CONF_EACH (const struct filter, filter, sync->scope)
			if (filter_covers_prefix(filter, eid))
				return sync->peerings[1].redirect.resolver;
	return sync->peerings[0].redirect.resolver.afi ? sync->peerings[0].redirect.resolver
	                                               : sync->peer;
}

bool sync_uses(const struct sync *sync, const struct addr *server)
{
	return addr_equal(&sync->peer, server) ||
	       addr_equal(&sync->peerings[0].redirect.resolver, server) ||
	       addr_equal(&sync->peerings[1].redirect.resolver, server);
}

size_t sync_redirects(const struct sync *sync, struct addr *targets)
{
	size_t count = 0;

	for (size_t i = 0; i < ARRAY_LEN(sync->peerings); i++) {
		const struct addr *resolver = &sync->peerings[i].redirect.resolver;

		if (resolver->afi && !addr_equal(resolver, &sync->peer))
			targets[count++] = *resolver;
	}
	return count;
}

void sync_resolver_failed(struct sync *sync, const struct addr *addr)
{
	for (struct peering *peering = sync->peerings; peering < sync->peerings + SYNC_PEERINGS;
	     peering++) {
		if (!addr->afi || !addr_equal(&peering->redirect.resolver, addr))
			continue;
		if (!addr_equal(addr, &sync->peer)) {
			redirect_fail(peering, "it does not answer Map-Requests");
		} else if (peering->subscription.lease && !is_outdated(peering)) {
			report_unanswered(peering, addr, true);
			connection_restart(peering, 0, "the peer does not answer Map-Requests");
		}
	}
}
