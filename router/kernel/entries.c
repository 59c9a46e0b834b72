#include "router/kernel/entries.h"

#include <poll.h>
#include <stdlib.h>
#include <time.h>

#include "router/router.h"
#include "router/scope.h"

/* Well within the minute for which the map-cache counts a mapping as in use. */
#define IDLE_S 30
#define REVIEWS_EACH_SECOND 16384 /* so a full table takes 8 s */
#define REVIEWS_AT_ONCE 1024
#define DISTURBANCE_REST 10 /* microseconds for each entry, between two reviews of all */
#define OPEN_RETRY MSEC
#define OPEN_ANYWAY (200 * MSEC) /* a daemon that never catches up is dropping packets */
#define SPARE_REST_S 2           /* a packet under way may still hold a removed entry's slot */

struct entry {
	struct tree_node node;
	struct link link;
	struct addr remote, local; /* of the packet that it was made for */
	struct shared_set *set;
	uint32_t slot;
	uint32_t last_used; /* clock_seconds(); of a spare one, when it was removed */
	bool adopted;
};

static uint32_t now_s(const struct entries *entries)
{
	return clock_seconds(entries->opener.clock);
}

static uint32_t kernel_seconds(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
	return (uint32_t)now.tv_sec;
}

static volatile struct kernel_slot *slot_of(const struct entries *entries,
                                            const struct entry *entry)
{
	return &entries->object->slots[entry->slot];
}

static void remove_entry(struct entries *entries, struct entry *entry)
{
	struct prefix prefix = tree_prefix(&entry->node);
	struct kernel_prefix key = kernel_prefix_of(&prefix);

	slot_of(entries, entry)->state = SLOT_SHUT;
	table_delete(entries->object->tables[TABLE_ROUTES], &key);
	sets_drop(&entries->sets, entry->set, false);
	tree_remove(&entries->tree, &entry->node);
	entry->last_used = now_s(entries);
	list_append(&entries->spare, &entry->link);
}

static struct entry *take_slot(struct entries *entries)
{
	struct entry *entry =
	        list_item(&entries->spare, entries->spare.next, offsetof(struct entry, link));

	if (entry && now_s(entries) - entry->last_used >= SPARE_REST_S)
		return entry;
	if (entries->slots_taken == KERNEL_ENTRIES_MAX)
		return NULL;
	entry = NEW(struct entry);
	entry->slot = entries->slots_taken++;
	list_append(&entries->spare, &entry->link);
	return entry;
}

static struct entry *add_entry(struct entries *entries, const struct prefix *prefix,
                               const struct kernel_set *set, uint32_t expires, uint32_t state)
{
	struct kernel_prefix key = kernel_prefix_of(prefix);
	struct entry *entry = take_slot(entries);

	if (!entry || !(entry->set = sets_get(&entries->sets, set)))
		return NULL;
	*slot_of(entries, entry) =
	        (struct kernel_slot){state, expires, entry->set->id, .prefix = key};
	entry->last_used = now_s(entries);
	entry->adopted = false;
	tree_insert(&entries->tree, &entry->node, prefix);
	list_append(state == SLOT_OPEN ? &entries->open : &entries->shut, &entry->link);
	if (table_put(entries->object->tables[TABLE_ROUTES], &key, &entry->slot))
		return entry;
	remove_entry(entries, entry);
	return NULL;
}

/* What outbound.c would do with a packet, where the kernel can do the same. */
static bool choose_way(const struct builtin *builtin, const struct outlook *outlook,
                       struct kernel_set *set)
{
	const struct builtin_conf *conf = builtin->site.conf;
	const struct locset *usable = outlook->usable;

	if (!outlook->steady || outlook->action > ACTION_FORWARD_NATIVELY ||
	    !set_share_out(set, &builtin->chooser, usable ? usable->at : conf->proxy_etrs.at,
	                   usable ? usable->count : conf->proxy_etrs.count))
		return false;
	for (size_t i = 0; i < set->count; i++) {
		struct addr locator = addr_make(set->at[i].addr.afi, set->at[i].addr.words);

		/* The tunnel device cannot be told to leave by another link than the routes say. */
		if (egress_link(builtin->paths.egress, &builtin->chooser.source[locator.afi],
		                &locator))
			return false;
		set->at[i].takes_gpe =
		        conf->offload && builtin->ops->takes_gpe(builtin->ctx, &locator);
	}
	return true;
}

/* False if that host's packets are for the daemon. Fills `outlook` either way. */
static bool judge(const struct builtin *builtin, const struct prefix *host, bool sending,
                  struct outlook *outlook, struct kernel_set *set)
{
	builtin->ops->foresee(builtin->ctx, host, outlook);
	if (!scope_narrow(&builtin->site, host, &outlook->piece))
		return false;
	if (tree_match(builtin->site.eids, host)) {
		outlook->piece = *host;
		if (!builtin->ops->is_away(builtin->ctx, host) || !outlook->listed)
			return false;
	}
	memset(set, 0, sizeof(*set));
	if (sending ? !choose_way(builtin, outlook, set) : !outlook->listed)
		return false;
	set_add_senders(set, outlook->listed);
	return true;
}

static bool sends(const struct entry *entry)
{
	return entry->set->value.shares > 0;
}

void entries_learn(struct entries *entries, const struct prefix *remote, const struct addr *local)
{
	const struct builtin *builtin = entries->builtin;
	struct entry *old = tree_match(&entries->tree, remote);
	struct outlook outlook;
	struct kernel_set set;

	if ((old && (sends(old) || !local)) ||
	    !judge(builtin, remote, local != NULL, &outlook, &set) ||
	    tree_has_inside(&builtin->queue.lines, &outlook.piece) ||
	    tree_has_inside(&builtin->unverified.lines, &outlook.piece))
		return;
	for (; old; old = tree_match(&entries->tree, remote))
		remove_entry(entries, old);
	struct entry *entry = add_entry(entries, &outlook.piece, &set,
	                                kernel_seconds() + outlook.seconds, SLOT_SHUT);

	if (!entry)
		return;
	entry->remote = remote->addr;
	entry->local = local ? *local : (struct addr){0};
	if (!timer_running(&entries->opener)) {
		entries->shut_since = clock_now(entries->opener.clock);
		timer_start(&entries->opener, 0);
	}
}

void entries_adopt(struct entries *entries, const struct prefix *prefix,
                   const struct kernel_set *set, uint32_t expires)
{
	if (expires <= kernel_seconds() || tree_find(&entries->tree, prefix))
		return;
	struct entry *entry = add_entry(entries, prefix, set, expires, SLOT_OPEN);

	if (!entry)
		return;
	entry->remote = prefix->addr;
	entry->local = (struct addr){0};
	entry->adopted = true;
}

/* If the TUN device is empty, a slot that no packet has shut meanwhile has nothing to overtake. */
static void on_opener(void *ctx)
{
	struct entries *entries = ctx;
	const struct tun *tun = entries->builtin->tun;
	struct pollfd waiting = {tun ? tun->fd : -1, POLLIN};
	bool anyway = clock_now(entries->opener.clock) - entries->shut_since > OPEN_ANYWAY;

	if (anyway || poll(&waiting, 1, 0) == 0) {
		LIST_EACH (struct entry, entry, &entries->shut, link)
			slot_of(entries, entry)->state = anyway ? SLOT_OPEN : SLOT_OPENING;
		if (anyway || poll(&waiting, 1, 0) == 0)
			LIST_EACH (struct entry, entry, &entries->shut, link)
				if (__sync_val_compare_and_swap(&slot_of(entries, entry)->state,
				                                SLOT_OPENING,
				                                SLOT_OPEN) != SLOT_SHUT)
					list_append(&entries->open, &entry->link);
	}
	if (!list_empty(&entries->shut))
		timer_start(&entries->opener, OPEN_RETRY);
}

static bool update(struct entries *entries, struct entry *entry, const struct kernel_set *value,
                   uint32_t seconds)
{
	if (memcmp(value, &entry->set->value, sizeof(*value)) != 0) {
		struct shared_set *set = sets_get(&entries->sets, value);

		if (!set)
			return false;
		slot_of(entries, entry)->set = set->id;
		sets_drop(&entries->sets, entry->set, false);
		entry->set = set;
	}
	slot_of(entries, entry)->expires = kernel_seconds() + seconds;
	entry->adopted = false;
	return true;
}

/* An adopted entry's locators may be of our own addresses that are no more. */
static bool may_stay_adopted(const struct entries *entries, const struct entry *entry,
                             const struct prefix *host)
{
	const struct builtin *builtin = entries->builtin;
	const struct kernel_set *set = &entry->set->value;

	for (const struct kernel_locator *at = set->at; at < set->at + set->count; at++) {
		struct kernel_addr source = kernel_addr_of(
		        &builtin->chooser
		                 .source[at->addr.afi == KERNEL_IPV4 ? AFI_IPV4 : AFI_IPV6]);

		if (at->source.afi && memcmp(&at->source, &source, sizeof(source)) != 0)
			return false;
	}
	return entry->adopted && slot_of(entries, entry)->expires > kernel_seconds() &&
	       !tree_match(builtin->site.eids, host);
}

static struct prefix host_of(const struct entry *entry)
{
	return prefix_host(tree_prefix(&entry->node).iid, &entry->remote);
}

/* False if it is gone. */
static bool review(struct entries *entries, struct entry *entry)
{
	struct prefix host = host_of(entry);
	struct outlook outlook;
	struct kernel_set set;
	bool steady = judge(entries->builtin, &host, sends(entry), &outlook, &set);

	if (outlook.piece.len <= tree_prefix(&entry->node).len &&
	    (steady ? update(entries, entry, &set, outlook.seconds)
	            : !outlook.known && may_stay_adopted(entries, entry, &host)))
		return true;
	remove_entry(entries, entry);
	return false;
}

void entries_review(struct entries *entries, const struct prefix *eid)
{
	struct tree_walk walk;

	TREE_EACH (struct entry, entry, &entries->tree, eid, walk)
		review(entries, entry);
	if (!eid)
		return;
	struct prefix inner = *eid;

	for (struct entry *entry; (entry = tree_parent(&entries->tree, &inner));) {
		inner = tree_prefix(&entry->node);
		review(entries, entry);
	}
}

/* To the map-cache, one packet stands for all that the kernel has forwarded. */
static void harvest(struct entries *entries, struct entry *entry)
{
	const struct builtin *builtin = entries->builtin;
	struct prefix host = host_of(entry);
	const struct kernel_addr *first = &entry->set->value.at->addr;
	struct addr local = entry->local, sender = addr_make(first->afi, first->words);
	struct verdict verdict;

	if (slot_of(entries, entry)->used) {
		slot_of(entries, entry)->used = false;
		entry->last_used = now_s(entries);
		if (sends(entry))
			builtin->ops->resolve(builtin->ctx, &host, local.afi ? &local : NULL,
			                      &verdict);
		else
			builtin->ops->check_sender(builtin->ctx, &host, &sender, true);
	} else if (now_s(entries) - entry->last_used >= IDLE_S) {
		remove_entry(entries, entry);
	}
}

static void on_reviewer(void *ctx)
{
	struct entries *entries = ctx;

	for (int i = 0; i < REVIEWS_AT_ONCE && entries->due && !list_empty(&entries->open); i++) {
		struct entry *entry = LIST_HEAD_OF(&entries->open, struct entry, link);

		entries->due--;
		list_append(&entries->open, &entry->link);
		if (review(entries, entry))
			harvest(entries, entry);
	}
	if (entries->due && !list_empty(&entries->open))
		timer_start(&entries->reviewer, 0);
}

void entries_tick(struct entries *entries)
{
	entries->due = MAX(entries->due, MIN(entries->tree.count, REVIEWS_EACH_SECOND));
	on_reviewer(entries);
}

static void on_disturbance(void *ctx)
{
	struct entries *entries = ctx;

	entries->calm_until =
	        clock_now(entries->opener.clock) + (usec)entries->tree.count * DISTURBANCE_REST;
	LIST_EACH (struct entry, entry, &entries->shut, link)
		review(entries, entry);
	entries->due = entries->tree.count;
	on_reviewer(entries);
}

void entries_disturb(struct entries *entries)
{
	timer_hasten(&entries->disturbance,
	             MAX(entries->calm_until - clock_now(entries->opener.clock), 0));
}

void entries_clear(struct entries *entries)
{
	struct tree_walk walk;

	TREE_EACH (struct entry, entry, &entries->tree, NULL, walk)
		remove_entry(entries, entry);
}

void entries_init(struct entries *entries, struct builtin *builtin, const struct object *object)
{
	struct clock *clock = &builtin->daemon->loop->clock;

	*entries = (struct entries){builtin, object, .sets.object = object};
	list_init(&entries->open);
	list_init(&entries->shut);
	list_init(&entries->spare);
	timer_init(&entries->opener, clock, on_opener, entries);
	timer_init(&entries->reviewer, clock, on_reviewer, entries);
	timer_init(&entries->disturbance, clock, on_disturbance, entries);
}

void entries_release(struct entries *entries)
{
	struct tree_walk walk;

	timer_stop(&entries->opener);
	timer_stop(&entries->reviewer);
	timer_stop(&entries->disturbance);
	TREE_EACH (struct entry, entry, &entries->tree, NULL, walk) {
		slot_of(entries, entry)->state = SLOT_OPEN;
		sets_drop(&entries->sets, entry->set, true);
	}
	tree_free_nodes(&entries->tree, NULL);
	LIST_EACH (struct entry, entry, &entries->spare, link)
		free(entry);
}
