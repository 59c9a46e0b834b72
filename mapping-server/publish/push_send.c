/* Pushes on their way out, over UDP or on the standing transaction. */
#include "mapping-server/publish/bulk_connection.h"
#include "mapping-server/publish/subscriber.h"
#include "wire/reply.h"

/* Nothing tells us of loss over UDP: at most 2,000 datagrams a second, in short bursts. */
#define UDP_INTERVAL (MSEC / 2)
#define UDP_BURST 8
/* A lost last push shows only as a gap before a later one, so a few empty ones follow. */
#define TAIL_FIRST (500 * MSEC)
#define TAILS 7
/* Each subscriber that hears the all-clear retrieves everything, so 200 a second do. */
#define ALL_CLEAR_GAP (5 * MSEC)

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
	seal_put(w, ++subscriber->push.counter, &subscriber->site->conf->key);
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

void push_send_tail(void *ctx)
{
	struct subscriber *subscriber = ctx;
	struct push *push = &subscriber->push;

	if (push->standing || !subscriber->unsolicited)
		return;
	send_empty(subscriber);
	if (++push->tails_sent < TAILS)
		timer_start(&push->tail, TAIL_FIRST << push->tails_sent);
}

bool push_says_partial(struct subscriber *subscriber)
{
	subscriber->push.partial |= view_is_partial(&subscriber->view);
	return subscriber->push.partial;
}

void push_owe_all_clear(struct subscriber *subscriber)
{
	subscriber->push.partial = true;
	push_plan_all_clear(subscriber);
}

void push_plan_all_clear(struct subscriber *subscriber)
{
	struct publisher *publisher = subscriber->publisher;
	usec now = env_now(publisher->env);

	if (!subscriber->push.partial || timer_running(&subscriber->push.all_clear) ||
	    view_is_partial(&subscriber->view))
		return;
	publisher->all_clear_at = MAX(publisher->all_clear_at + ALL_CLEAR_GAP, now);
	timer_start(&subscriber->push.all_clear, publisher->all_clear_at - now);
}

void push_send_all_clear(void *ctx)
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

size_t push_run(struct job *job)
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
