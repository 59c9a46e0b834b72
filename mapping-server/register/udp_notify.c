/*
 * Unsolicited Map-Notifies (RFC 9301, 5.7), for an ETR without a session. One is under way at a
 * time, and is repeated until its Map-Notify-Ack comes.
 */
#include "mapping-server/register/private.h"

#include <stdlib.h>

#define GAP (5 * MSEC)
/* The first repeats come a second apart, and later ones twice as late each. */
#define QUICK_TRIES 4
#define TRIES_MAX 8

struct owed {
	struct tree_node node;
	bool sent; /* as it is now, in the Map-Notify under way */
};

static void forget_nonce(struct etr *etr)
{
	if (etr->notifier.nonce)
		map_remove(&etr->registration->by_nonce, &etr->notifier.by_nonce);
	etr->notifier.nonce = 0;
}

static void new_nonce(struct etr *etr)
{
	struct net *net = etr->registration->net;
	struct notifier *notifier = &etr->notifier;

	forget_nonce(etr);
	notifier->nonce = net->random(net) | 1;
	map_insert(&etr->registration->by_nonce, &notifier->by_nonce,
	           hash_u64(map_seed(), notifier->nonce));
}

/* An ETR may list its neighbour's locators too, and that one's Ack would mislead us. */
static bool is_anothers(const struct etr *etr, const struct addr *addr)
{
	const struct etr *other = NULL;

	while ((other = etr_next_at(etr->registration, addr, other)))
		if (other != etr && other->owner.claims)
			return true;
	return false;
}

bool etr_address_is_listed(const struct etr *etr)
{
	if (etr->owner.site->conf->rlocs.count && !etr->owner.site->conf->learn_rlocs)
		return site_allows_rloc(etr->owner.site, &etr->addr);
	return addrs_include(etr->notifier.locators, etr->notifier.locator_count, &etr->addr);
}

static bool choose_target(const struct etr *etr, struct endpoint *to)
{
	const struct notifier *notifier = &etr->notifier;
	struct endpoint targets[1 + ETR_LOCATORS_MAX];
	size_t count = 0;

	if (etr_address_is_listed(etr))
		targets[count++] = (struct endpoint){etr->addr, etr->port};
	for (size_t i = 0; i < notifier->locator_count; i++) {
		const struct addr *locator = &notifier->locators[i];

		if (locator->afi == etr->local.afi && !addr_equal(locator, &etr->addr) &&
		    !is_anothers(etr, locator))
			targets[count++] = (struct endpoint){*locator, LISP_CONTROL_PORT};
	}
	if (count)
		*to = targets[notifier->target % count];
	return count;
}

static void send_notify(struct etr *etr, const struct endpoint *to)
{
	struct registration *registration = etr->registration;
	struct map_register notify = {
	        .type = LISP_MAP_NOTIFY, .has_id = etr->has_id, .id = etr->id, .auth = etr->auth};
	uint8_t bytes[LISP_DATAGRAM_MAX];
	struct writer w = WRITER_OF(bytes);
	struct tree_walk walk;
	struct record record;

	notify.auth.nonce = etr->notifier.nonce;
	map_register_begin(&w, &notify);
	TREE_EACH (struct owed, owed, &etr->notifier.owed, NULL, walk) {
		registration_news(registration, &walk.at, &record);
		if (!map_register_add(&w, &notify, &record))
			break;
		owed->sent = true;
		etr->notifier.last = walk.at;
	}
	map_register_finish(&w, &notify, &etr->owner.site->conf->key);
	registration->net->send(registration->net, to, &etr->local, bytes, w.len);
	registration->counters.notifications_sent++;
}

static void on_timer(void *ctx)
{
	struct etr *etr = ctx;
	struct notifier *notifier = &etr->notifier;
	struct endpoint to;

	notifier->target += notifier->nonce != 0;
	if (notifier->tries == TRIES_MAX || !choose_target(etr, &to)) {
		etr->registration->counters.notifications_dropped += notifier->owed.count;
		notifier_clear(etr);
		return;
	}
	if (!notifier->tries)
		new_nonce(etr);
	send_notify(etr, &to);
	notifier->tries++;
	timer_start(&notifier->timer, SECOND << (MAX(notifier->tries, QUICK_TRIES) - QUICK_TRIES));
}

void notifier_add(struct etr *etr, const struct prefix *eid)
{
	struct notifier *notifier = &etr->notifier;
	struct owed *owed = tree_find(&notifier->owed, eid);

	if (!owed && notifier->owed.count >= NOTICES_MAX) {
		etr->registration->counters.notifications_dropped++;
		return;
	}
	if (!owed) {
		owed = NEW(struct owed);
		tree_insert(&notifier->owed, &owed->node, eid);
	}
	owed->sent = false;
	notifier->tries = 0;
	timer_hasten(&notifier->timer, notifier->nonce ? SECOND : GAP);
}

static void acknowledged(struct etr *etr)
{
	struct notifier *notifier = &etr->notifier;
	struct tree_walk walk;

	TREE_EACH (struct owed, owed, &notifier->owed, NULL, walk) {
		if (owed->sent) {
			tree_remove(&notifier->owed, &owed->node);
			free(owed);
		}
		if (prefix_equal(&walk.at, &notifier->last))
			break;
	}
	forget_nonce(etr);
	notifier->tries = 0;
	if (notifier->owed.count)
		timer_start(&notifier->timer, GAP);
	else
		timer_stop(&notifier->timer);
}

void notifier_take_ack(struct registration *registration, const struct datagram *datagram)
{
	struct reader r = reader_of(datagram->data, datagram->len);
	struct map_register ack;

	if (!map_register_parse(&r, &ack))
		return;
	MAP_EACH (struct etr, etr, &registration->by_nonce, hash_u64(map_seed(), ack.auth.nonce),
	          notifier.by_nonce) {
		if (etr->notifier.nonce == ack.auth.nonce &&
		    site_verify(etr->owner.site, datagram->data, datagram->len, &ack.auth)) {
			acknowledged(etr);
			return;
		}
	}
}

void notifier_learn(struct etr *etr, const struct record *record)
{
	struct notifier *notifier = &etr->notifier;

	notifier->locator_count = 0;
	for (size_t i = 0; i < record->locator_count; i++) {
		const struct addr *addr = &record->locators[i].addr;

		if (notifier->locator_count < ETR_LOCATORS_MAX)
			notifier->locators[notifier->locator_count++] = *addr;
		else if (addr_equal(addr, &etr->addr))
			notifier->locators[0] = *addr;
	}
}

void notifier_init(struct etr *etr)
{
	timer_init(&etr->notifier.timer, etr->registration->net->clock, on_timer, etr);
}

void notifier_clear(struct etr *etr)
{
	forget_nonce(etr);
	timer_stop(&etr->notifier.timer);
	tree_free_nodes(&etr->notifier.owed, NULL);
	etr->notifier.tries = etr->notifier.target = 0;
}
