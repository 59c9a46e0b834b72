#include "mapping-server/publish/subscribers.h"

#include <stdlib.h>

#include "mapping-server/publish/push_send.h"
#include "mapping-server/publish/view_filters.h"
#include "mapping-server/publish/xtrs.h"

#define FORMER_MAX 1024 /* of one site */

static void expire(void *ctx)
{
	subscriber_remove_expired(ctx);
	subscriber_commit(ctx);
}

static void resolved(struct view *view, const struct view_name *name, bool shrank, bool grew)
{
	struct subscriber *subscriber = CONTAINER_OF(view, struct subscriber, view);

	if (shrank)
		push_resync(subscriber);
	for (size_t i = 0; grew && i < name->count; i++)
		push_prefix(subscriber, &name->scopes[i]);
}

struct subscriber *subscriber_new(struct publisher *publisher, struct site *site, uint32_t itr_id)
{
	struct subscriber *subscriber = NEW(struct subscriber);

	*subscriber = (struct subscriber){.publisher = publisher, .site = site, .itr_id = itr_id};
	timer_init(&subscriber->expiry, publisher->env->net->clock, expire, subscriber);
	view_init(&subscriber->view, publisher, site, resolved);
	push_init(subscriber);
	map_insert(&publisher->subscriber_ids, &subscriber->node, subscriber_hash(site, itr_id));
	list_append(&site->former, &subscriber->link);
	site->former_count++;
	return subscriber;
}

static void announce(const struct subscriber *subscriber)
{
	CONTROL_EVENT(*subscriber->publisher->env->control,
	              subscriber->active ? "subscribed" : "unsubscribed", "{ss sI ss}", "site",
	              subscriber->site->conf->name, "itr_id", (json_int_t)subscriber->itr_id,
	              "address", ADDR_TEXT(&subscriber->from.addr));
}

static void activate(struct subscriber *subscriber)
{
	subscriber->active = true;
	subscriber->site->former_count--;
	subscriber->site->subscribers++;
	subscriber->publisher->subscriber_count++;
	list_append(&subscriber->publisher->subscribers, &subscriber->link);
	announce(subscriber);
}

static void deactivate(struct subscriber *subscriber)
{
	subscriber_remove_all(subscriber);
	push_stop(subscriber);
	view_clear(&subscriber->view);
	timer_stop(&subscriber->expiry);
	free(subscriber->filters);
	free(subscriber->expiries);
	subscriber->filters = NULL;
	subscriber->expiries = NULL;
	list_append(&subscriber->site->former, &subscriber->link);
	if (!subscriber->active)
		return;
	subscriber->active = false;
	subscriber->site->former_count++;
	subscriber->site->subscribers--;
	subscriber->publisher->subscriber_count--;
	announce(subscriber);
}

/*
 * Frees a former subscriber. Its nonce, which is a time, raises the site's floor against replays,
 * but not beyond our clock: an ITR whose clock is fast must not lock the others out.
 */
static void forget(struct subscriber *former)
{
	struct site *site = former->site;
	uint64_t now = (uint64_t)clock_wall(former->publisher->env->net->clock);

	site->nonce_floor = MAX(site->nonce_floor, MIN(former->nonce, now));
	site->former_count--;
	list_remove(&former->link);
	map_remove(&former->publisher->subscriber_ids, &former->node);
	free(former->ack);
	free(former);
}

void subscriber_commit(struct subscriber *subscriber)
{
	struct site *site = subscriber->site;
	usec first = NEVER;

	if (!subscriber->count) {
		deactivate(subscriber);
		if (site->former_count > FORMER_MAX)
			forget(LIST_HEAD_OF(&site->former, struct subscriber, link));
		return;
	}
	if (!subscriber->active)
		activate(subscriber);
	view_set(&subscriber->view, &subscriber->from.addr, subscriber->filters, subscriber->count);
	for (size_t i = 0; i < subscriber->count; i++)
		first = MIN(first, subscriber->expiries[i]);
	timer_start(&subscriber->expiry, MAX(first - env_now(subscriber->publisher->env), 0));
}

static void forget_all(struct site **sites, size_t count)
{
	for (size_t i = 0; i < count; i++)
		LIST_EACH (struct subscriber, former, &sites[i]->former, link)
			forget(former);
}

static bool is_allowed(const struct subscriber *subscriber)
{
	const struct publisher *publisher = subscriber->publisher;

	return publisher->env->conf->subscription.enable && subscriber->site->conf->subscribe &&
	       site_keys_find(&subscriber->site->keys, subscriber->key) &&
	       site_owns_rloc(publisher->sites, subscriber->site, &subscriber->from.addr);
}

/* Whoever had a key that is gone must not lock an ITR out with a high nonce. */
static void void_old_nonces(struct site *site)
{
	LIST_EACH (struct subscriber, former, &site->former, link)
		if (!site_keys_find(&site->keys, former->key)) {
			former->nonce = 0;
			forget(former);
		}
}

void subscribers_configure(struct publisher *publisher, bool tags_changed)
{
	LIST_EACH (struct subscriber, subscriber, &publisher->subscribers, link) {
		struct view *view = &subscriber->view;
		uint64_t hash = view->hash;

		if (!is_allowed(subscriber)) {
			deactivate(subscriber);
			continue;
		}
		subscriber_commit(subscriber);
		if (view->hash != hash || (tags_changed && view->tag_count) ||
		    publisher->sites->merge_changed)
			push_resync(subscriber);
	}
	for (size_t i = 0; i < publisher->sites->count; i++)
		void_old_nonces(publisher->sites->at[i]);
	forget_all(publisher->sites->removed, publisher->sites->removed_count);
	xtrs_configure(publisher);
}

void subscribers_clear(struct publisher *publisher)
{
	LIST_EACH (struct subscriber, subscriber, &publisher->subscribers, link)
		deactivate(subscriber);
	forget_all(publisher->sites->at, publisher->sites->count);
}
