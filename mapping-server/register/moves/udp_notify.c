#include "mapping-server/register/moves/udp_notify.h"

#define GAP (5 * MSEC)
/* The first repeats come a second apart, and then the interval doubles each time. */
#define QUICK_TRIES 4
#define TRIES_MAX 8

static void forget_nonce(struct etr *etr)
{
	if (etr->moves.nonce)
		map_remove(&etr->registration->by_nonce, &etr->moves.by_nonce);
	etr->moves.nonce = 0;
}

static void new_nonce(struct etr *etr)
{
	struct net *net = etr->registration->net;
	struct moves *moves = &etr->moves;

	forget_nonce(etr);
	moves->nonce = net->random(net) | 1;
	map_insert(&etr->registration->by_nonce, &moves->by_nonce,
	           hash_u64(map_seed(), moves->nonce));
}

/*
 * An ETR may list another ETR's locator too. That one would acknowledge a Map-Notify which the
 * first never got.
 */
static bool belongs_to_another(const struct etr *etr, const struct addr *addr)
{
	const struct etr *other = NULL;

	while ((other = etr_next_at(etr->registration, addr, other)))
		if (other != etr && other->owner.claims)
			return true;
	return false;
}

static bool choose_target(const struct etr *etr, struct endpoint *to)
{
	const struct moves *moves = &etr->moves;
	struct endpoint targets[1 + ETR_LOCATORS_MAX];
	size_t count = 0;

	if (etr_address_is_listed(etr))
		targets[count++] = (struct endpoint){etr->addr, etr->port};
	for (size_t i = 0; i < etr->locator_count; i++) {
		const struct addr *locator = &etr->locators[i];

		if (locator->afi == etr->local.afi && !addr_equal(locator, &etr->addr) &&
		    !belongs_to_another(etr, locator))
			targets[count++] = (struct endpoint){*locator, LISP_CONTROL_PORT};
	}
	if (count)
		*to = targets[moves->target % count];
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

	notify.auth.nonce = etr->moves.nonce;
	map_register_begin(&w, &notify);
	TREE_EACH (struct move, move, &etr->moves.owed.prefixes, NULL, walk) {
		table_record(registration->table, &walk.at, &record);
		if (!map_register_add(&w, &notify, &record))
			break;
		move->sent = true;
		etr->moves.last = walk.at;
	}
	map_register_finish(&w, &notify, etr_secret(etr));
	registration->net->send(registration->net, to, &etr->local, bytes, w.len);
	registration->counters.notifications_sent++;
}

void udp_notify(struct etr *etr)
{
	struct moves *moves = &etr->moves;
	struct endpoint to;

	moves->target += moves->nonce != 0;
	if (moves->tries == TRIES_MAX || !choose_target(etr, &to)) {
		etr->registration->counters.notifications_dropped += moves->owed.prefixes.count;
		udp_notify_stop(etr);
		owed_clear(&moves->owed);
		return;
	}
	if (!moves->tries)
		new_nonce(etr);
	send_notify(etr, &to);
	moves->tries++;
	timer_start(&moves->send, SECOND << (MAX(moves->tries, QUICK_TRIES) - QUICK_TRIES));
}

void udp_notify_soon(struct etr *etr)
{
	etr->moves.tries = 0;
	timer_hasten(&etr->moves.send, etr->moves.nonce ? SECOND : GAP);
}

static void acknowledged(struct etr *etr)
{
	struct moves *moves = &etr->moves;
	struct tree_walk walk;

	TREE_EACH (struct move, move, &moves->owed.prefixes, NULL, walk) {
		if (move->sent)
			owed_remove(&moves->owed, &move->owed);
		if (prefix_equal(&walk.at, &moves->last))
			break;
	}
	forget_nonce(etr);
	moves->tries = 0;
	if (moves->owed.prefixes.count)
		timer_start(&moves->send, GAP);
	else
		timer_stop(&moves->send);
}

void udp_notify_take_ack(struct registration *registration, const struct datagram *datagram)
{
	struct reader r = reader_of(datagram->data, datagram->len);
	struct map_register ack;

	if (!map_register_parse(&r, &ack))
		return;
	MAP_EACH (struct etr, etr, &registration->by_nonce, hash_u64(map_seed(), ack.auth.nonce),
	          moves.by_nonce) {
		if (etr->moves.nonce == ack.auth.nonce &&
		    site_verify(etr->owner.site, datagram->data, datagram->len, &ack.auth)) {
			acknowledged(etr);
			return;
		}
	}
}

void udp_notify_stop(struct etr *etr)
{
	forget_nonce(etr);
	timer_stop(&etr->moves.send);
	etr->moves.tries = etr->moves.target = 0;
}
