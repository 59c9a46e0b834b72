#include "mapping-server/publish/push_send.h"

#include "mapping-server/publish/bulk_connection.h"
#include "wire/reply.h"

/* Nothing tells us of loss over UDP: at most 2,000 datagrams a second, in short bursts. */
#define UDP_INTERVAL (MSEC / 2)
#define UDP_BURST 8
/*
 * A subscriber notices a lost push only by a gap in the counter of a later one. So a few empty
 * pushes, the "tail", follow the last.
 */
#define TAIL_FIRST (500 * MSEC)
#define TAILS 7

/* The messages of one turn. */
struct batch {
	struct subscriber *subscriber;
	struct writer writer;
	size_t records, messages;
	uint8_t bytes[BULK_MESSAGE_MAX];
};

static void batch_begin(struct batch *batch)
{
	struct subscriber *subscriber = batch->subscriber;
	struct bulk_reply reply = {.more = true, .id = subscriber->itr_id};

	batch->records = 0;
	if (subscriber->push.standing) {
		reply.partial = push_says_partial(subscriber);
		batch->writer = WRITER_OF(batch->bytes);
		bulk_reply_begin(&batch->writer, &reply, NULL, 0);
	} else {
		batch->writer = writer_of(batch->bytes, LISP_DATAGRAM_MAX - SEAL_SIZE);
		map_reply_begin(&batch->writer, subscriber->nonce, false);
	}
}

static void batch_send(struct batch *batch)
{
	struct subscriber *subscriber = batch->subscriber;
	struct net *net = subscriber->publisher->env->net;
	struct writer *w = &batch->writer;

	subscriber->publisher->env->counters.pushed_records_sent += batch->records;
	batch->messages++;
	if (subscriber->push.standing) {
		connection_write(subscriber->push.standing, w);
		return;
	}
	w->size = LISP_DATAGRAM_MAX;
	seal_put(w, ++subscriber->push.counter, site_secret(subscriber->site, subscriber->key));
	net->send(net, &subscriber->from, &subscriber->local, w->data, w->len);
}

static void batch_add(struct batch *batch, const struct record *record)
{
	bool (*add)(struct writer *, const struct record *) =
	        batch->subscriber->push.standing ? bulk_reply_add : map_reply_add;

	if (!add(&batch->writer, record)) {
		batch_send(batch);
		batch_begin(batch);
		add(&batch->writer, record);
	}
	batch->records++;
}

static void send_empty(struct subscriber *subscriber)
{
	struct batch batch = {subscriber};

	batch_begin(&batch);
	batch_send(&batch);
}

static void send_tail(void *ctx)
{
	struct subscriber *subscriber = ctx;
	struct push *push = &subscriber->push;

	if (push->standing || !subscriber->unsolicited)
		return;
	send_empty(subscriber);
	if (++push->tails_sent < TAILS)
		timer_start(&push->tail, TAIL_FIRST << push->tails_sent);
}

static void send_all_clear(void *ctx)
{
	struct subscriber *subscriber = ctx;

	if (view_is_partial(&subscriber->view))
		return;
	subscriber->push.partial = false;
	if (subscriber->push.standing)
		send_empty(subscriber);
	else
		push_resync(subscriber);
}

static void resync(struct batch *batch)
{
	struct push *push = &batch->subscriber->push;

	push->resync = false;
	if (push->standing) {
		connection_end(push->standing);
		return;
	}
	push->counter++;
	batch_begin(batch);
	batch_send(batch);
}

static size_t send_some(struct batch *batch)
{
	struct record record;
	size_t steps = 0;

	batch_begin(batch);
	for (; steps < WORK_TURN && batch->messages < UDP_BURST - 1; steps++) {
		enum view_step step = push_next(batch->subscriber, &record);

		if (step == VIEW_END)
			break;
		if (step == VIEW_RECORD)
			batch_add(batch, &record);
	}
	if (batch->records)
		batch_send(batch);
	return steps;
}

static size_t push_run(struct job *job)
{
	struct subscriber *subscriber = CONTAINER_OF(job, struct subscriber, push.job);
	struct push *push = &subscriber->push;
	struct batch batch;
	size_t steps = 0;

	batch.subscriber = subscriber;
	batch.messages = 0;
	if (!push->standing && timer_running(&push->pace))
		return 0;
	if (push->resync && (push->standing || subscriber->unsolicited))
		resync(&batch);
	else if (!push_is_wanted(subscriber))
		push_stop(subscriber);
	else if (push->standing && connection_is_full(push->standing))
		return 0;
	else
		steps = send_some(&batch);
	if (batch.messages && !push->standing) {
		timer_start(&push->pace, (usec)batch.messages * UDP_INTERVAL);
		timer_start(&push->tail, TAIL_FIRST);
		push->tails_sent = 0;
	} else {
		push_wake(subscriber);
	}
	return steps + batch.messages * WORK_MESSAGE;
}

static void offer(struct changes *changes, const struct prefix *eid)
{
	push_prefix(CONTAINER_OF(changes, struct subscriber, push.changes), eid);
}

static void paced(void *ctx)
{
	push_wake(ctx);
}

void push_init(struct subscriber *subscriber)
{
	subscriber->push.job.run = push_run;
	changes_init(&subscriber->push.changes, &subscriber->view, offer);
	timer_init(&subscriber->push.pace, subscriber->publisher->env->net->clock, paced,
	           subscriber);
	timer_init(&subscriber->push.tail, subscriber->push.pace.clock, send_tail, subscriber);
	timer_init(&subscriber->push.all_clear, subscriber->push.pace.clock, send_all_clear,
	           subscriber);
}

void push_stop(struct subscriber *subscriber)
{
	struct push *push = &subscriber->push;

	push_cancel(push);
	push->resync = false;
	if (push->standing)
		connection_end(push->standing);
	job_cancel(&push->job);
	timer_stop(&push->pace);
	timer_stop(&push->tail);
	timer_stop(&push->all_clear);
	push->partial = false;
}
