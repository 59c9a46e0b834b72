#include "mapping-server/publish/xtr_notify.h"

#include <stdlib.h>

/* At most 2,000 new publications a second. */
#define BURST 8
#define INTERVAL (MSEC / 2)
/*
 * RFC 9301, 5.7: three repeats at even intervals, then three at doubling ones. The unsigned form
 * has only the first three.
 */
#define EVEN_REPEATS 3
#define REPEATS 6
#define REPEAT_AFTER (3 * SECOND)
#define UNSIGNED_REPEAT_AFTER (2 * SECOND)
#define RECORD_COUNT_AT 3

struct notify {
	struct link link;
	struct map_node by_nonce; /* while `sent` is not 0 */
	struct xtr_prefix *prefix;
	struct timer timer;
	uint64_t nonce;
	unsigned sent;
	size_t rloc; /* where it last went */
	bool confirms;
	struct notify_body body;
};

void notify_body_begin(struct notify_body *body)
{
	body->writer = WRITER_OF(body->bytes);
	body->count = 0;
}

bool notify_body_add(struct notify_body *body, const struct record *record)
{
	bool added = record_try_put(&body->writer, record);

	body->count += added;
	return added;
}

static uint8_t algorithm_of(const struct site *site)
{
	uint32_t best = 0;

	CONF_EACH (const uint32_t, index, site->conf->algorithms)
		if (best != AUTH_HMAC_SHA256)
			best = *index + 1 == AUTH_HMAC_SHA256 ? AUTH_HMAC_SHA256
			                                      : MAX(best, *index + 1);
	return best ? (uint8_t)best : AUTH_HMAC_SHA256;
}

static void send_signed(const struct xtr *xtr, const struct endpoint *to, uint64_t nonce,
                        const struct notify_body *body, const struct secret *key)
{
	struct server_env *env = xtr->publisher->env;
	struct map_register message = {
	        LISP_MAP_NOTIFY, .auth.nonce = nonce,
	        .auth.algorithm = xtr->is_unsigned ? AUTH_NONE : algorithm_of(xtr->site)};
	uint8_t bytes[LISP_DATAGRAM_MAX];
	struct writer w = WRITER_OF(bytes);

	map_register_begin(&w, &message);
	patch_uint(&w, RECORD_COUNT_AT, body->count, 1);
	put_bytes(&w, body->bytes, body->writer.len);
	map_register_finish(&w, &message, key);
	env->net->send(env->net, to, xtr->local.afi == to->addr.afi ? &xtr->local : NULL, bytes,
	               w.len);
	env->counters.pubsub_notifies_sent++;
}

static void send_body(const struct xtr *xtr, const struct endpoint *to, uint64_t nonce,
                      const struct notify_body *body)
{
	const struct site_keys *keys = &xtr->site->keys;

	if (xtr->is_unsigned || xtr->key_sure)
		send_signed(xtr, to, nonce, body, site_secret(xtr->site, xtr->key));
	else
		for (size_t i = 0; i < keys->count; i++)
			send_signed(xtr, to, nonce, body, keys->at[i].secret);
}

void notify_once(const struct xtr *xtr, const struct endpoint *to, uint64_t nonce,
                 const struct record *record)
{
	struct notify_body body;

	notify_body_begin(&body);
	notify_body_add(&body, record);
	send_body(xtr, to ? to : &(struct endpoint){xtr->rlocs[xtr->rloc], xtr->port}, nonce,
	          &body);
}

static struct notify *first_of(const struct xtr_prefix *prefix)
{
	return list_item(&prefix->notifies, prefix->notifies.next, offsetof(struct notify, link));
}

/* Stops awaiting its Ack. If it is sent again, it gets a new nonce. */
static void cancel_send(struct notify *notify)
{
	if (notify->sent)
		map_remove(&notify->prefix->xtr->publisher->notifies, &notify->by_nonce);
	notify->sent = 0;
	timer_stop(&notify->timer);
}

static void notify_free(struct notify *notify)
{
	struct xtr *xtr = notify->prefix->xtr;

	cancel_send(notify);
	list_remove(&notify->link);
	free(notify);
	xtr->notifies--;
	xtr->site->notifies--;
	xtr_wake(xtr);
}

static void go_on_after(struct notify *notify)
{
	struct xtr_prefix *prefix = notify->prefix;

	notify_free(notify);
	if (first_of(prefix))
		timer_start(&first_of(prefix)->timer, 0);
}

static usec wait_after(const struct notify *notify)
{
	if (notify->prefix->xtr->is_unsigned)
		return UNSIGNED_REPEAT_AFTER;
	return REPEAT_AFTER << (MIN(MAX(notify->sent, EVEN_REPEATS), REPEATS) - EVEN_REPEATS);
}

/* Each try goes to the next ITR-RLOC. */
static void transmit(struct notify *notify)
{
	struct xtr *xtr = notify->prefix->xtr;

	if (!notify->sent) {
		notify->prefix->nonce += !notify->confirms && !xtr->is_unsigned;
		notify->nonce = notify->prefix->nonce;
		map_insert(&xtr->publisher->notifies, &notify->by_nonce,
		           hash_u64(map_seed(), notify->nonce));
	}
	xtr->publisher->env->counters.pubsub_notifies_repeated += notify->sent > 0;
	xtr->key_sure &= !notify->sent;
	notify->rloc = (xtr->rloc + notify->sent++) % xtr->rloc_count;
	send_body(xtr, &(struct endpoint){xtr->rlocs[notify->rloc], xtr->port}, notify->nonce,
	          &notify->body);
	/* lispers.net acknowledges no confirmation. */
	if (notify->confirms && xtr->is_unsigned)
		go_on_after(notify);
	else
		timer_start(&notify->timer, wait_after(notify));
}

/* The xTR has acknowledged nothing. It is told of the end, even of a temporary subscription. */
static void expire_now(struct xtr_prefix *prefix)
{
	prefix->temporary = false;
	timer_start(&prefix->expiry, 0);
}

static void on_timer(void *ctx)
{
	struct notify *notify = ctx;

	if (notify->prefix->xtr->is_unsigned && notify->sent > EVEN_REPEATS)
		go_on_after(notify);
	else if (notify->sent > REPEATS)
		expire_now(notify->prefix);
	else
		transmit(notify);
}

static struct notify *notify_new(struct xtr_prefix *prefix, struct link *before)
{
	struct notify *notify = NEW(struct notify);

	notify->prefix = prefix;
	notify_body_begin(&notify->body);
	timer_init(&notify->timer, prefix->expiry.clock, on_timer, notify);
	list_append(before, &notify->link);
	prefix->xtr->notifies++;
	prefix->xtr->site->notifies++;
	return notify;
}

void notify_confirm(struct xtr_prefix *prefix, const struct notify_body *body)
{
	struct notify *overtaken = first_of(prefix);
	struct notify *notify =
	        notify_new(prefix, overtaken ? &overtaken->link : &prefix->notifies);

	if (overtaken && overtaken->confirms)
		notify_free(overtaken);
	else if (overtaken)
		cancel_send(overtaken);
	notify->confirms = true;
	notify->body.count = body->count;
	put_bytes(&notify->body.writer, body->bytes, body->writer.len);
	transmit(notify);
}

static struct records records_of(const struct notify *notify)
{
	return (struct records){reader_of(notify->body.bytes, notify->body.writer.len),
	                        notify->body.count};
}

void notifies_drop(struct xtr_prefix *prefix)
{
	struct changes *changes = &prefix->xtr->changes;
	struct record record;

	LIST_EACH (struct notify, notify, &prefix->notifies, link) {
		struct records records = records_of(notify);

		while (!notify->confirms && records_next(&records, &record))
			if (xtr_subscription_for(prefix->xtr, &record.eid))
				changes_mark(changes, &record.eid, SIZE_MAX);
		notify_free(notify);
	}
}

/*
 * When a subscribed mapping goes, the view gives the one around it, cut down. RFC 9437, 5 asks for
 * a withdrawal instead.
 */
static void note_withdrawal(struct xtr *xtr, struct record *record)
{
	struct xtr_prefix *prefix = tree_find(&xtr->view.scopes, &record->eid);
	bool mapped = prefix && tree_find(&xtr->publisher->table->tree, &record->eid);

	if (prefix && prefix->mapped && !mapped)
		*record = (struct record){.eid = record->eid};
	if (prefix)
		prefix->mapped = mapped;
}

/* Queues the record, and returns 1 if that needed a new Map-Notify. */
static size_t publish(struct xtr *xtr, struct record *record)
{
	struct server_env *env = xtr->publisher->env;
	struct xtr_prefix *prefix = xtr_subscription_for(xtr, &record->eid);

	if (!prefix)
		return 0;
	struct notify *last =
	        list_item(&prefix->notifies, prefix->notifies.prev, offsetof(struct notify, link));

	note_withdrawal(xtr, record);
	env->counters.pubsub_records_sent++;
	if (prefix->temporary && !record_is_withdrawal(record)) {
		prefix->temporary = false;
		timer_start(&prefix->expiry, env->conf->subscription.max_s * SECOND);
	}
	if (last && !last->sent && notify_body_add(&last->body, record))
		return 0;
	notify_body_add(&notify_new(prefix, &prefix->notifies)->body, record);
	if (!last)
		timer_start(&first_of(prefix)->timer, 0);
	return 1;
}

size_t xtr_publish(struct job *job)
{
	struct xtr *xtr = CONTAINER_OF(job, struct xtr, job);
	size_t steps = 0, messages = 0;
	struct record record;

	for (; steps < WORK_TURN && messages < BURST && xtr->notifies < XTR_PUBLICATIONS_MAX &&
	       changes_wait(&xtr->changes);
	     steps++)
		if (changes_next(&xtr->changes, &record) == VIEW_RECORD)
			messages += publish(xtr, &record);
	if (messages)
		timer_start(&xtr->pace, (usec)messages * INTERVAL);
	xtr_wake(xtr);
	return steps + messages * WORK_MESSAGE;
}

/* Also notes which key it has. */
static bool is_from_xtr(struct xtr *xtr, const struct datagram *datagram,
                        const struct map_register *ack)
{
	if (xtr->is_unsigned)
		return site_owns_rloc(xtr->publisher->sites, xtr->site, &datagram->from.addr);
	uint8_t key = site_verify(xtr->site, datagram->data, datagram->len, &ack->auth);

	if (!key)
		return false;
	xtr->key = key;
	xtr->key_sure = true;
	return true;
}

static bool echoes(const struct notify *notify, struct records theirs)
{
	struct records ours = records_of(notify);
	struct record a, b;

	return records_next(&ours, &a) && records_next(&theirs, &b) &&
	       prefix_equal(&a.eid, &b.eid) && a.ttl == b.ttl &&
	       a.locator_count == b.locator_count &&
	       !memcmp(a.locators, b.locators, a.locator_count * sizeof(*a.locators));
}

/* Several can have one nonce: those of one request, of two xTRs, and all in the unsigned form. */
static struct notify *find_acknowledged(const struct publisher *publisher,
                                        const struct datagram *datagram,
                                        const struct map_register *ack)
{
	struct notify *found = NULL;
	int best = 0;

	MAP_EACH (struct notify, notify, &publisher->notifies,
	          hash_u64(map_seed(), ack->auth.nonce), by_nonce) {
		const struct xtr *xtr = notify->prefix->xtr;
		bool echoed = echoes(notify, ack->records);
		int fit = 1 + echoed +
		          2 * addrs_include(xtr->rlocs, xtr->rloc_count, &datagram->from.addr);

		if (notify->nonce == ack->auth.nonce && fit > best &&
		    (echoed || !xtr->is_unsigned)) {
			found = notify;
			best = fit;
		}
	}
	return found && is_from_xtr(found->prefix->xtr, datagram, ack) ? found : NULL;
}

bool xtrs_take_ack(struct publisher *publisher, const struct datagram *datagram)
{
	struct reader r = reader_of(datagram->data, datagram->len);
	struct map_register ack;
	struct notify *notify = publisher->notifies.count && map_register_parse(&r, &ack)
	                                ? find_acknowledged(publisher, datagram, &ack)
	                                : NULL;

	if (!notify)
		return false;
	notify->prefix->xtr->rloc = notify->rloc % notify->prefix->xtr->rloc_count;
	go_on_after(notify);
	return true;
}
