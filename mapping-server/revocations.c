#include "mapping-server/revocations.h"

#include <stdlib.h>

#include "mapping-server/allowed.h"
#include "mapping-server/store_entry.h"

/* Meanwhile pushes reach the mirrors, which routers may be about to ask. */
#define GATHER (200 * MSEC)
/* A router that is heard and has not answered gets a few notices more, but not for ever. */
#define REMINDER 5
#define REMINDERS_MAX 5
#define NAMED_FOR (3 * MINUTE)
#define SITE_ROUTERS_MAX 4096
/* Two servers may mirror each other, so a review is passed on only so often. */
#define HOPS_MAX 2

/* An address of a site that gets Review notices. */
struct router {
	struct map_node node;
	struct link link;
	struct recipient recipient;
	usec due;
	uint32_t left, reminders;
	bool answered; /* the current review */
	bool alive;    /* it has answered that, or been heard since it began */
};

static struct server_env *env_of(const struct revocations *revocations)
{
	return revocations->notifier->env;
}

static void router_free(struct revocations *revocations, struct router *router)
{
	router->recipient.site->routers--;
	map_remove(&revocations->by_address, &router->node);
	list_remove(&router->link);
	free(router);
}

/* NULL if the site has too many. */
static struct router *router_at(struct revocations *revocations, struct site *site,
                                const struct addr *addr)
{
	uint64_t hash = hash_addr(map_seed(), addr);

	MAP_EACH (struct router, router, &revocations->by_address, hash, node)
		if (router->recipient.site == site && addr_equal(&router->recipient.to.addr, addr))
			return router;
	if (site->routers == SITE_ROUTERS_MAX || !site->keys.count)
		return NULL;
	struct router *router = NEW(struct router);

	router->recipient = (struct recipient){site, {*addr, LISP_CONTROL_PORT}};
	map_insert(&revocations->by_address, &router->node, hash);
	list_append(&revocations->idle, &router->link);
	site->routers++;
	return router;
}

/* Its first notice goes before the others get their next. */
static void owe(struct revocations *revocations, struct router *router, uint32_t notices)
{
	router->left = notices;
	router->due = 0;
	list_remove(&router->link);
	list_append(revocations->owed.next, &router->link);
	timer_hasten(&revocations->pace, 0);
}

static void on_pace(void *ctx)
{
	struct revocations *revocations = ctx;
	struct server_env *env = env_of(revocations);
	struct site_notice notice = {NOTICE_REVIEW, .review = revocations->current};
	size_t sent = 0;

	while (!list_empty(&revocations->owed)) {
		struct router *router = LIST_HEAD_OF(&revocations->owed, struct router, link);
		usec wait = router->due - env_now(env);

		if (wait > 0 || sent >= NOTICE_BURST) {
			timer_start(&revocations->pace,
			            MAX(wait, (usec)sent * NOTICE_BURST_GAP / NOTICE_BURST));
			return;
		}
		size_t count = notifier_send(revocations->notifier, &router->recipient, &notice);

		env->counters.review_notices_sent += count;
		sent += MAX(count, 1);
		router->due = env_now(env) + SECOND;
		list_append(--router->left ? &revocations->owed : &revocations->idle,
		            &router->link);
	}
}

static void add_listed(struct revocations *revocations, struct site *site)
{
	CONF_EACH (const struct prefix, rloc, site->conf->rlocs) {
		struct router *router =
		        rloc_is_single(rloc) ? router_at(revocations, site, &rloc->addr) : NULL;

		if (router)
			router->alive = true;
	}
}

/* An address that stayed silent through the whole of the last review may be a stranger's by now. */
static void tell_all(struct revocations *revocations)
{
	for (size_t i = 0; i < revocations->sites->count; i++)
		add_listed(revocations, revocations->sites->at[i]);
	LIST_EACH (struct router, router, &revocations->owed, link) {
		router->alive = true;
		list_append(&revocations->idle, &router->link);
	}
	LIST_EACH (struct router, router, &revocations->idle, link) {
		if (!router->alive) {
			router_free(revocations, router);
			continue;
		}
		router->alive = router->answered = false;
		router->reminders = 0;
		owe(revocations, router, env_of(revocations)->conf->register_timeout_s + REMINDER);
	}
}

static void on_gathered(void *ctx)
{
	struct revocations *revocations = ctx;
	struct server_env *env = env_of(revocations);
	struct review *current = &revocations->current;
	uint64_t last = current->id;

	*current = revocations->next;
	current->id = MAX(last + 1, (uint64_t)clock_wall(env->net->clock));
	current->previous = revocations->next_is_all ? current->id : last;
	revocations->next.count = 0;
	revocations->next_is_all = false;
	state_changed(env->state, STORE_SOON);
	tell_all(revocations);
}

const struct prefix *revocations_named(const struct revocations *revocations,
                                       const struct prefix *eid)
{
	if (env_now(env_of(revocations)) - revocations->named_at > NAMED_FOR)
		return NULL;
	for (size_t i = 0; i < MIN(revocations->named_count, NAMED_MAX); i++)
		if (prefix_covers(&revocations->named[i], eid))
			return &revocations->named[i];
	return NULL;
}

static void remember(struct revocations *revocations, const struct prefix *eid)
{
	usec now = env_now(env_of(revocations));

	if (now - revocations->named_at > NAMED_FOR)
		revocations->named_count = 0;
	revocations->named_at = now;
	if (!revocations_named(revocations, eid))
		revocations->named[revocations->named_count++ % NAMED_MAX] = *eid;
}

/* `eid` is NULL for everything. */
static void gather(struct revocations *revocations, const struct prefix *eid, uint8_t hops)
{
	struct review *next = &revocations->next;

	next->hops = timer_running(&revocations->gather) ? MIN(next->hops, hops) : hops;
	timer_hasten(&revocations->gather, GATHER);
	if (eid)
		remember(revocations, eid);
	for (size_t i = 0; eid && i < next->count; i++)
		if (prefix_covers(&next->prefixes[i], eid))
			return;
	if (eid && next->count < REVIEW_PREFIXES_MAX)
		next->prefixes[next->count++] = *eid;
	else
		revocations->next_is_all = true;
}

void revocations_add(struct revocations *revocations, const struct prefix *eid)
{
	gather(revocations, eid, 0);
}

static void add_difference(void *ctx, const struct prefix *eid)
{
	revocations_add(ctx, eid);
}

void revocations_begin(struct revocations *revocations, const struct ms_conf *old,
                       const struct ms_conf *conf)
{
	revocations->reloading = true;
	revocations->digest = allowed_digest(conf);
	if (old)
		allowed_compare(revocations->sites, conf, add_difference, revocations);
	else
		gather(revocations, NULL, 0);
}

static void forget_strangers(struct revocations *revocations, struct link *routers)
{
	LIST_EACH (struct router, router, routers, link) {
		const struct site *site = router->recipient.site;

		if (site->removed || !site_allows_rloc(site, &router->recipient.to.addr))
			router_free(revocations, router);
	}
}

void revocations_end(struct revocations *revocations)
{
	revocations->reloading = false;
	forget_strangers(revocations, &revocations->owed);
	forget_strangers(revocations, &revocations->idle);
}

void revocations_changed(struct revocations *revocations, const struct table_change *change)
{
	if (!change->before.present || !change->record_changed)
		return;
	if (revocations->reloading)
		gather(revocations, &change->eid, 0);
	else if (change->by->kind == OWNER_MIRROR && revocations_are_relayed(revocations))
		gather(revocations, &change->eid, revocations->relay_hops);
}

/* A server that has restarted sends its whole table only once it has waited for all its sites. */
void revocations_relay(struct revocations *revocations, const struct review *review, bool all)
{
	const struct server_env *env = env_of(revocations);

	if (review->hops >= HOPS_MAX)
		return;
	revocations->relay_hops = review->hops + 1;
	revocations->relay_until = env_now(env) + env->conf->register_timeout_s * SECOND + MINUTE;
	for (size_t i = 0; i < review->count; i++)
		gather(revocations, &review->prefixes[i], revocations->relay_hops);
	if (all)
		gather(revocations, NULL, revocations->relay_hops);
}

bool revocations_are_relayed(const struct revocations *revocations)
{
	return env_now(env_of(revocations)) < revocations->relay_until;
}

void revocations_heard(struct revocations *revocations, struct site *site, const struct addr *addr,
                       const struct addr *local)
{
	struct router *router = router_at(revocations, site, addr);

	if (!router)
		return;
	router->recipient.local = *local;
	router->alive = true;
	if (revocations->current.id && !router->answered && !router->left &&
	    router->reminders < REMINDERS_MAX) {
		router->reminders++;
		owe(revocations, router, REMINDER);
	}
}

static bool is_sealed_by(const struct site *site, const struct datagram *datagram,
                         struct site_notice *notice)
{
	for (size_t i = 0; i < site->keys.count; i++)
		if (site_notice_verify(datagram->data, datagram->len, site->keys.at[i].secret,
		                       notice))
			return true;
	return false;
}

bool revocations_take_answer(struct revocations *revocations, const struct datagram *datagram)
{
	const struct addr *from = &datagram->from.addr;
	struct site_notice notice;
	size_t tried = 0;
	bool taken = false;

	if (!site_notice_parse(datagram->data, datagram->len, &notice) ||
	    notice.kind != NOTICE_REVIEWED)
		return false;
	MAP_EACH (struct router, router, &revocations->by_address, hash_addr(map_seed(), from),
	          node) {
		if (!addr_equal(&router->recipient.to.addr, from) || tried++ >= SHARING_SITES_MAX ||
		    !is_sealed_by(router->recipient.site, datagram, &notice))
			continue;
		taken = true;
		if (notice.review.id != revocations->current.id)
			continue;
		router->answered = router->alive = true;
		router->left = 0;
		list_append(&revocations->idle, &router->link);
	}
	return taken;
}

/* While a review is being gathered, the last one is not that of this configuration. */
void revocations_store(const struct revocations *revocations, struct writer *entry)
{
	put_u64(entry, revocations->digest);
	put_u64(entry, timer_running(&revocations->gather) ? 0 : revocations->current.id);
}

/* Only a router that has missed the last review has anything to do. */
void revocations_restore(struct revocations *revocations, struct reader *entry)
{
	uint64_t digest = get_u64(entry), id = get_u64(entry);

	/* A mirror cannot tell what its servers have taken back meanwhile. */
	if (!id || digest != revocations->digest || env_of(revocations)->conf->mirrors.count)
		return;
	timer_stop(&revocations->gather);
	revocations->next_is_all = false;
	revocations->current = (struct review){id, id};
	tell_all(revocations);
}

void revocations_init(struct revocations *revocations, struct notifier *notifier,
                      const struct sites *sites)
{
	*revocations = (struct revocations){notifier, sites};
	list_init(&revocations->owed);
	list_init(&revocations->idle);
	timer_init(&revocations->gather, notifier->env->net->clock, on_gathered, revocations);
	timer_init(&revocations->pace, notifier->env->net->clock, on_pace, revocations);
}

void revocations_clear(struct revocations *revocations)
{
	LIST_EACH (struct router, router, &revocations->owed, link)
		router_free(revocations, router);
	LIST_EACH (struct router, router, &revocations->idle, link)
		router_free(revocations, router);
	timer_stop(&revocations->gather);
	timer_stop(&revocations->pace);
}
