#include "mapping-server/publish/xtrs.h"

#include <stdlib.h>

#include "mapping-server/publish/view_filters.h"
#include "mapping-server/publish/xtr_notify.h"

static size_t count_prefixes(const struct xtr *xtr)
{
	return xtr->view.scopes.count + xtr->ended.count;
}

static struct tree *tree_of(struct xtr_prefix *prefix)
{
	return prefix->state == PREFIX_SUBSCRIBED ? &prefix->xtr->view.scopes : &prefix->xtr->ended;
}

static void take_out(struct xtr_prefix *prefix)
{
	prefix->xtr->publisher->subscribed_prefixes -= prefix->state == PREFIX_SUBSCRIBED;
	tree_remove(tree_of(prefix), &prefix->node);
}

static void prefix_free(struct xtr_prefix *prefix)
{
	struct xtr *xtr = prefix->xtr;

	take_out(prefix);
	notifies_drop(prefix);
	timer_stop(&prefix->expiry);
	free(prefix);
	xtr->site->xtr_prefixes--;
	xtr->publisher->xtr_prefixes--;
	if (!count_prefixes(xtr))
		timer_start(&xtr->reaper, 0);
}

/*
 * Ends a subscription that the xTR still counts on, and tells it so: by RFC 9437, 5, with the last
 * nonce again and Drop/Auth-Failure. The unsigned form has no such message.
 */
static void give_up(struct xtr_prefix *prefix)
{
	struct xtr *xtr = prefix->xtr;
	struct record notice = {tree_prefix(&prefix->node), .ttl = 1, .action = ACTION_DROP_AUTH};

	xtr->publisher->env->counters.pubsub_given_up++;
	if (!xtr->is_unsigned)
		notify_once(xtr, NULL, prefix->nonce, &notice);
	xtr_prefix_set(xtr, &notice.eid, PREFIX_REMOVED, NONCE_LIFE);
}

/* The xTR knows from the negative record's TTL when temporary state ends. */
static void prefix_expired(void *ctx)
{
	struct xtr_prefix *prefix = ctx;

	if (prefix->state == PREFIX_SUBSCRIBED && !prefix->temporary)
		give_up(prefix);
	else
		prefix_free(prefix);
}

static struct xtr_prefix *prefix_new(struct xtr *xtr)
{
	struct publisher *publisher = xtr->publisher;
	const struct subscription_conf *conf = &publisher->env->conf->subscription;

	if (count_prefixes(xtr) >= conf->max_prefixes ||
	    xtr->site->xtr_prefixes >= conf->max_site_prefixes ||
	    publisher->xtr_prefixes >= XTR_PREFIXES_MAX)
		return NULL;
	struct xtr_prefix *prefix = NEW(struct xtr_prefix);

	prefix->xtr = xtr;
	list_init(&prefix->notifies);
	timer_init(&prefix->expiry, publisher->env->net->clock, prefix_expired, prefix);
	xtr->site->xtr_prefixes++;
	publisher->xtr_prefixes++;
	return prefix;
}

/* A new subscription is to all of its prefix; a renewal leaves the exclusions as they are. */
static void end_exclusions(struct xtr *xtr, const struct prefix *within)
{
	struct tree_walk walk;

	TREE_EACH (struct xtr_prefix, prefix, &xtr->ended, within, walk) {
		prefix->state = PREFIX_REMOVED;
		timer_hasten(&prefix->expiry, NONCE_LIFE);
	}
}

struct xtr_prefix *xtr_prefix_set(struct xtr *xtr, const struct prefix *eid,
                                  enum xtr_prefix_state state, usec life)
{
	struct xtr_prefix *prefix = xtr_prefix_find(xtr, eid);
	bool renewal = prefix && prefix->state == PREFIX_SUBSCRIBED;

	if (prefix)
		take_out(prefix);
	else if (!(prefix = prefix_new(xtr)))
		return NULL;
	prefix->state = state;
	tree_insert(tree_of(prefix), &prefix->node, eid);
	xtr->publisher->subscribed_prefixes += state == PREFIX_SUBSCRIBED;
	timer_start(&prefix->expiry, life);
	if (state != PREFIX_SUBSCRIBED)
		notifies_drop(prefix);
	else if (!renewal)
		end_exclusions(xtr, eid);
	return prefix;
}

/* When too much is owed we end the subscription. The xTR subscribes again, and gets everything. */
static void offer(struct changes *changes, const struct prefix *eid)
{
	struct xtr *xtr = CONTAINER_OF(changes, struct xtr, changes);
	size_t room = xtr->publisher->env->conf->subscription.queue + count_prefixes(xtr);
	struct xtr_prefix *chosen = xtr_subscription_for(xtr, eid);

	if (!chosen)
		return;
	if (!changes_mark(changes, eid, room))
		give_up(chosen);
	xtr_wake(xtr);
}

static void xtr_free(struct xtr *xtr)
{
	struct tree_walk walk;

	TREE_EACH (struct xtr_prefix, prefix, &xtr->view.scopes, NULL, walk)
		prefix_free(prefix);
	TREE_EACH (struct xtr_prefix, prefix, &xtr->ended, NULL, walk)
		prefix_free(prefix);
	changes_forget(&xtr->changes);
	job_cancel(&xtr->job);
	timer_stop(&xtr->pace);
	timer_stop(&xtr->reaper);
	list_remove(&xtr->link);
	map_remove(&xtr->publisher->xtr_ids, &xtr->node);
	xtr->site->xtrs--;
	free(xtr);
}

static void reap(void *xtr)
{
	if (!count_prefixes(xtr))
		xtr_free(xtr);
}

struct xtr *xtr_new(struct publisher *publisher, struct site *site,
                    const struct map_request *request)
{
	const struct subscription_conf *conf = &publisher->env->conf->subscription;
	struct clock *clock = publisher->env->net->clock;

	if (publisher->xtr_ids.count >= conf->max_subscribers ||
	    site->xtrs >= conf->max_site_subscribers)
		return NULL;
	struct xtr *xtr = NEW(struct xtr);

	*xtr = (struct xtr){.publisher = publisher,
	                    .site = site,
	                    .id = request->id,
	                    .is_unsigned = request->no_site_id,
	                    .job.run = xtr_publish};
	view_init(&xtr->view, publisher, site, NULL);
	changes_init(&xtr->changes, &xtr->view, offer);
	timer_init(&xtr->pace, clock, xtr_wake, xtr);
	timer_init(&xtr->reaper, clock, reap, xtr);
	timer_start(&xtr->reaper, 0);
	list_append(&publisher->xtrs, &xtr->link);
	map_insert(&publisher->xtr_ids, &xtr->node, xtr_hash(site, &xtr->id));
	site->xtrs++;
	return xtr;
}

void xtrs_changed(struct publisher *publisher, const struct table_change *change)
{
	LIST_EACH (struct xtr, xtr, &publisher->xtrs, link)
		changes_note(&xtr->changes, change);
}

static bool is_allowed(const struct xtr *xtr)
{
	const struct publisher *publisher = xtr->publisher;
	const struct site_conf *conf = xtr->site->conf;

	for (size_t i = 0; i < xtr->rloc_count; i++)
		if (!site_owns_rloc(publisher->sites, xtr->site, &xtr->rlocs[i]))
			return false;
	if (xtr->key && !site_keys_find(&xtr->site->keys, xtr->key))
		return false;
	return !xtr->site->removed && publisher->env->conf->subscription.enable &&
	       conf->subscribe && (xtr->is_unsigned ? conf->pubsub_unsigned : conf->key.len != 0);
}

static void review_prefixes(struct xtr *xtr)
{
	struct tree_walk walk;

	TREE_EACH (struct xtr_prefix, prefix, &xtr->view.scopes, NULL, walk) {
		if (!site_has_instance(xtr->site, walk.at.iid))
			give_up(prefix);
		else if (xtr->publisher->sites->merge_changed)
			changes_mark_within(&xtr->changes, &walk.at);
	}
	xtr_wake(xtr);
}

void xtrs_configure(struct publisher *publisher)
{
	LIST_EACH (struct xtr, xtr, &publisher->xtrs, link) {
		if (is_allowed(xtr))
			review_prefixes(xtr);
		else
			xtr_free(xtr);
	}
}

void xtrs_clear(struct publisher *publisher)
{
	LIST_EACH (struct xtr, xtr, &publisher->xtrs, link)
		xtr_free(xtr);
}
