#include "router/kernel/entries.h"

#include <stdlib.h>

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

static uint32_t kernel_now(const struct entries *entries)
{
	return entries->io->now(entries->io);
}

static volatile struct kernel_slot *slot_of(const struct entries *entries,
                                            const struct entry *entry)
{
	return &entries->io->slots[entry->slot];
}

static void remove_entry(struct entries *entries, struct entry *entry)
{
	struct prefix prefix = tree_prefix(&entry->node);
	struct kernel_prefix key = kernel_prefix_of(&prefix);

	slot_of(entries, entry)->state = SLOT_SHUT;
	entries->io->remove(entries->io, TABLE_ROUTES, &key);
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
	if (entries->slots_taken == entries->io->slot_count)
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
	if (entries->io->put(entries->io, TABLE_ROUTES, &key, &entry->slot))
		return entry;
	remove_entry(entries, entry);
	return NULL;
}

/* False if the kernel cannot carry the verdict out. */
static bool write_down(const struct entries *entries, const struct verdict *verdict,
                       struct kernel_set *set)
{
	const struct decider *decider = &entries->forwarder->decider;

	if (verdict->fate != FATE_TUNNEL || !verdict->lasting ||
	    verdict->count > KERNEL_LOCATORS_MAX)
		return false;
	for (const struct share *at = verdict->at; at < verdict->at + verdict->count; at++) {
		if (!entries->io->can_send(entries->io, at->source, at->locator))
			return false;
		set->at[set->count++] = (struct kernel_locator){
		        kernel_addr_of(at->locator), kernel_addr_of(at->source), at->end,
		        decider->env->site->builtin.offload &&
		                probes_takes_gpe(decider->probes, at->locator)};
	}
	set->shares = verdict->shares;
	return true;
}

/*
 * The set for packets to that host or, unless `sending`, only for checking packets from it. False
 * if they are for the daemon. Fills `outlook` either way.
 */
static bool make_set(const struct entries *entries, const struct prefix *host, bool sending,
                     struct outlook *outlook, struct kernel_set *set)
{
	decide_ahead(&entries->forwarder->decider, host, outlook);
	memset(set, 0, sizeof(*set));
	if (!outlook->remote ||
	    (sending ? !write_down(entries, &outlook->verdict, set) : !outlook->listed))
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
	struct entry *old = tree_match(&entries->tree, remote);
	struct outlook outlook;
	struct kernel_set set;

	if ((old && (sends(old) || !local)) ||
	    !make_set(entries, remote, local != NULL, &outlook, &set) ||
	    forwarder_holds_packets(entries->forwarder, &outlook.uniform))
		return;
	for (; old; old = tree_match(&entries->tree, remote))
		remove_entry(entries, old);
	struct entry *entry = add_entry(entries, &outlook.uniform, &set,
	                                kernel_now(entries) + outlook.seconds, SLOT_SHUT);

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
	if (expires <= kernel_now(entries) || tree_find(&entries->tree, prefix))
		return;
	struct entry *entry = add_entry(entries, prefix, set, expires, SLOT_OPEN);

	if (!entry)
		return;
	entry->remote = prefix->addr;
	entry->local = (struct addr){0};
	entry->adopted = true;
}

/*
 * A new slot stays shut while its earlier packets may be on their way to the daemon, so that none
 * is overtaken. It is marked as opening, and opens if the TUN device is then still empty and no
 * packet has come by to shut it again.
 */
static void on_opener(void *ctx)
{
	struct entries *entries = ctx;
	const struct kernel_io *io = entries->io;
	bool anyway = clock_now(entries->opener.clock) - entries->shut_since > OPEN_ANYWAY;

	if (anyway || io->is_drained(io)) {
		LIST_EACH (struct entry, entry, &entries->shut, link)
			slot_of(entries, entry)->state = anyway ? SLOT_OPEN : SLOT_OPENING;
		if (anyway || io->is_drained(io))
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
	slot_of(entries, entry)->expires = kernel_now(entries) + seconds;
	entry->adopted = false;
	return true;
}

/* An earlier process's entry stays only while we still send from the addresses that it names. */
static bool may_stay_adopted(const struct entries *entries, const struct entry *entry,
                             const struct prefix *host)
{
	const struct kernel_set *set = &entry->set->value;

	for (const struct kernel_locator *at = set->at; at < set->at + set->count; at++) {
		struct kernel_addr source = kernel_addr_of(
		        &entries->forwarder->decider
		                 .sources[at->addr.afi == KERNEL_IPV4 ? AFI_IPV4 : AFI_IPV6]);

		if (at->source.afi && memcmp(&at->source, &source, sizeof(source)) != 0)
			return false;
	}
	return entry->adopted && slot_of(entries, entry)->expires > kernel_now(entries) &&
	       !tree_match(&entries->forwarder->env.site->mappings, host);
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
	bool lasting = make_set(entries, &host, sends(entry), &outlook, &set);

	if (outlook.uniform.len <= tree_prefix(&entry->node).len &&
	    (lasting ? update(entries, entry, &set, outlook.seconds)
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
static void report_use(struct entries *entries, struct entry *entry)
{
	struct prefix host = host_of(entry);
	const struct kernel_addr *first = &entry->set->value.at->addr;
	struct addr local = entry->local, sender = addr_make(first->afi, first->words);
	struct decision decision;

	if (slot_of(entries, entry)->used) {
		slot_of(entries, entry)->used = false;
		entry->last_used = now_s(entries);
		if (sends(entry))
			decide_packet(&entries->forwarder->decider, &host,
			              local.afi ? &local : NULL, &decision);
		else
			source_check_judge(&entries->forwarder->inbound.check, &host, &sender,
			                   true);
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
			report_use(entries, entry);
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

void entries_init(struct entries *entries, struct forwarder *forwarder, const struct kernel_io *io)
{
	struct clock *clock = forwarder->env.clock;

	*entries = (struct entries){forwarder, io, .sets.io = io};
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
