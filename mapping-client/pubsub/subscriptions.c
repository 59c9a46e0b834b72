/* Which prefixes are subscribed to. */
#include <stdlib.h>

#include "mapping-client/pubsub/private.h"

#define REMOVALS_MAX 256

static struct pubsub_entry *subscribe(struct pubsub *pubsub, const struct prefix *eid)
{
	struct pubsub_entry *subscription = NEW(struct pubsub_entry);

	subscription->pubsub = pubsub;
	timer_init(&subscription->timer, pubsub->net->clock, subscription_timer_fired,
	           subscription);
	tree_insert(&pubsub->subscriptions, &subscription->node, eid);
	pubsub->count++;
	pubsub->in_state[SUBSCRIPTION_DUE]++;
	subscription_enter(subscription, SUBSCRIPTION_DUE);
	return subscription;
}

/* If we removed a prefix that the server lacks, it would leave that out of a wider one. */
static bool may_be_known(const struct pubsub_entry *subscription)
{
	return subscription->confirmed_at || subscription->state == SUBSCRIPTION_ASKED;
}

static void leave(struct pubsub_entry *subscription)
{
	if (!may_be_known(subscription)) {
		subscription_drop(subscription);
		return;
	}
	subscription_mark_leaving(subscription);
	subscription_enter(subscription, SUBSCRIPTION_DUE);
}

struct pubsub_entry *subscription_near(const struct pubsub *pubsub, const struct prefix *eid)
{
	struct pubsub_entry *around = tree_match(&pubsub->subscriptions, eid);

	return around ? around : tree_next(&pubsub->subscriptions, eid, &(struct tree_walk){0});
}

static void remove_added(struct pubsub *pubsub, const struct prefix *within)
{
	struct tree_walk walk;

	TREE_EACH (struct pubsub_entry, subscription, &pubsub->subscriptions, within, walk)
		if (!subscription->listed)
			leave(subscription);
}

void pubsub_add(struct pubsub *pubsub, const struct prefix *eid)
{
	if (tree_match(&pubsub->subscriptions, eid))
		return;
	if (pubsub->count >= PUBSUB_MAX) {
		pubsub->counters->pubsub_overflows++;
		return;
	}
	remove_added(pubsub, eid);
	subscribe(pubsub, eid);
}

bool pubsub_remove(struct pubsub *pubsub, const struct prefix *eid)
{
	struct pubsub_entry *subscription = tree_find(&pubsub->subscriptions, eid);

	if (!subscription || subscription->listed)
		return false;
	leave(subscription);
	return true;
}

void pubsub_remove_added(struct pubsub *pubsub)
{
	remove_added(pubsub, NULL);
}

bool pubsub_lists(const struct pubsub *pubsub, const struct prefix *eid)
{
	return tree_match(&pubsub->listed, eid) || tree_has_inside(&pubsub->listed, eid);
}

void pubsub_unsubscribe(struct pubsub *pubsub)
{
	struct tree_walk walk;
	size_t left = REMOVALS_MAX;

	TREE_EACH (struct pubsub_entry, subscription, &pubsub->subscriptions, NULL, walk)
		leave(subscription);
	while (left-- && !list_empty(&pubsub->due))
		subscription_send(LIST_HEAD_OF(&pubsub->due, struct pubsub_entry, link));
}

static void renew_those_before(struct pubsub *pubsub, usec when)
{
	LIST_EACH (struct pubsub_entry, subscription, &pubsub->rest, link)
		if (!subscription->leaving && subscription->state != SUBSCRIPTION_ASKED &&
		    (subscription->confirmed_at < when ||
		     subscription->state == SUBSCRIPTION_FAILED)) {
			subscription->failures = 0;
			subscription_enter(subscription, SUBSCRIPTION_DUE);
		}
	pubsub->failures = 0;
	if (timer_running(&pubsub->pace))
		timer_hasten(&pubsub->pace, net_jitter(pubsub->net, 10 * MSEC));
}

void pubsub_renew(struct pubsub *pubsub)
{
	renew_those_before(pubsub, NEVER);
}

void pubsub_hasten(struct pubsub *pubsub)
{
	if (pubsub->failures || pubsub->in_state[SUBSCRIPTION_FAILED])
		renew_those_before(pubsub, 0);
}

bool pubsub_take_notice(struct pubsub *pubsub, const struct datagram *datagram)
{
	struct tree_walk walk;
	usec started;

	if (!pubsub->count || !addr_equal(&datagram->from.addr, &pubsub->peer.addr) ||
	    !restart_take(&pubsub->restarts, datagram, &pubsub->key, clock_now(pubsub->net->clock),
	                  &started))
		return false;
	TREE_EACH (struct pubsub_entry, subscription, &pubsub->subscriptions, NULL, walk)
		if (subscription->confirmed_at < started)
			subscription->confirmed_at = 0;
	renew_those_before(pubsub, started);
	return true;
}

static bool list_prefixes(struct pubsub *pubsub, const struct resolver_conf *conf)
{
	struct tree_walk walk;
	bool shrank = false;

	tree_free_nodes(&pubsub->listed, NULL);
	CONF_EACH (const struct prefix, eid, conf->pubsub_prefixes) {
		if (tree_match(&pubsub->listed, eid))
			continue;
		tree_free_nodes(&pubsub->listed, eid);
		tree_insert(&pubsub->listed, NEW(struct tree_node), eid);
	}
	TREE_EACH (struct pubsub_entry, subscription, &pubsub->subscriptions, NULL, walk) {
		bool unlisted = subscription->listed && !tree_find(&pubsub->listed, &walk.at);

		shrank |= unlisted;
		if (unlisted || (!subscription->listed && tree_match(&pubsub->listed, &walk.at)))
			leave(subscription);
	}
	TREE_EACH (const struct tree_node, node, &pubsub->listed, NULL, walk)
		if (!tree_find(&pubsub->subscriptions, &walk.at))
			subscribe(pubsub, &walk.at)->listed = true;
	/* The server may have merged that subscription and another, if one mapping holds both. */
	if (shrank)
		pubsub_renew(pubsub);
	return shrank;
}

bool pubsub_configure(struct pubsub *pubsub, const struct resolver_conf *conf,
                      const struct addr *peer, const struct xtr_id *id)
{
	struct addr local = pubsub->net->local(pubsub->net, peer).addr;

	local = local.afi ? net_outside(pubsub->net, &local) : pubsub->local;
	if (!addr_equal(peer, &pubsub->peer.addr) || conf->port != pubsub->peer.port ||
	    !addr_equal(&local, &pubsub->local) || !secret_equal(&conf->key, &pubsub->key) ||
	    conf->pubsub_unsigned != pubsub->is_unsigned)
		pubsub_renew(pubsub);
	pubsub->peer = (struct endpoint){*peer, (uint16_t)conf->port};
	pubsub->local = local;
	pubsub->id = *id;
	pubsub->key = conf->key;
	pubsub->is_unsigned = conf->pubsub_unsigned;
	pubsub->renewal = conf->subscribe_s * SECOND;
	return list_prefixes(pubsub, conf);
}

struct pubsub *pubsub_new(struct net *net, const struct pubsub_sink *sink, void *ctx,
                          struct pubsub_counters *counters)
{
	struct pubsub *pubsub = NEW(struct pubsub);

	*pubsub = (struct pubsub){net, *sink, ctx, counters};
	list_init(&pubsub->due);
	list_init(&pubsub->rest);
	timer_init(&pubsub->pace, net->clock, pubsub_send_due, pubsub);
	return pubsub;
}

void pubsub_free(struct pubsub *pubsub)
{
	if (!pubsub)
		return;
	LIST_EACH (struct pubsub_entry, subscription, &pubsub->due, link)
		subscription_drop(subscription);
	LIST_EACH (struct pubsub_entry, subscription, &pubsub->rest, link)
		subscription_drop(subscription);
	tree_free_nodes(&pubsub->listed, NULL);
	timer_stop(&pubsub->pace);
	explicit_bzero(pubsub, sizeof(*pubsub));
	free(pubsub);
}

void pubsub_describe(const struct pubsub *pubsub, json_t *row)
{
	size_t wanted = pubsub->subscriptions.count;

	if (wanted)
		json_object_set_new(row, "pubsub",
		                    json_sprintf("%zu of %zu confirmed",
		                                 pubsub->in_state[SUBSCRIPTION_CONFIRMED], wanted));
}
