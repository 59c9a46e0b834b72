/* Pushes on their way out, over UDP or on the standing transaction. */
#include "mapping-server/publish/bulk_connection.h"
#include "mapping-server/publish/subscriber.h"
#include "wire/reply.h"

/* Nothing tells us of loss over UDP: at most 2,000 datagrams a second, in short bursts. */
#define UDP_INTERVAL (MSEC / 2)
#define UDP_BURST 8

/* The messages of one turn. */
struct batch {
	struct subscriber *subscriber;
	struct writer writer;
	size_t records, messages;
	uint8_t bytes[BULK_MESSAGE_MAX];
};

static void batch_begin(struct batch *batch)
{
	const struct subscriber *subscriber = batch->subscriber;
	struct bulk_reply reply = {.more = true, .id = subscriber->itr_id};

	batch->records = 0;
	if (subscriber->push.standing) {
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
	if (batch.messages && !push->standing)
		timer_start(&push->pace, (usec)batch.messages * UDP_INTERVAL);
	else
		push_wake(subscriber);
	return steps + batch.messages * WORK_MESSAGE;
}
