#include "mapping-server/publish/bulk.h"

#include <stdlib.h>

#include "mapping-server/publish/push.h"
#include "mapping-server/publish/view_filters.h"

/* Over all connections. */
#define TRANSACTIONS_MAX 4096
#define FILTERS_HELD_MAX 65536
#define REPLY_HEADER_SIZE 9

struct transaction {
	struct link link;
	struct connection *connection;
	uint32_t id;
	bool begun;
	bool partial; /* as the table was when it began */
	struct view view;
	struct view_cursor cursor;
	size_t room, filter_count, refusal_count;
	struct filter *filters;
	struct filter_bytes *texts; /* the filters as they came */
	struct bulk_refusal *refusals;
};

void connection_note_progress(struct connection *connection)
{
	if (connection->site)
		timer_start(&connection->timeout,
		            connection->publisher->env->conf->bulk.timeout_s * SECOND);
}

bool connection_is_full(const struct connection *connection)
{
	return stream_backlog(connection->stream) >= STREAM_HIGH_WATER;
}

void connection_write(struct connection *connection, const struct writer *message)
{
	stream_write(connection->stream, message->data, message->len);
	connection_note_progress(connection);
}

void bulk_send_empty(struct connection *connection, const struct bulk_reply *reply,
                     const struct bulk_refusal *refusals, size_t count)
{
	size_t size = REPLY_HEADER_SIZE + count * sizeof(*refusals);
	struct writer w = writer_of(must_alloc(size), size);

	bulk_reply_begin(&w, reply, refusals, count);
	connection_write(connection, &w);
	free(w.data);
}

static void free_transaction(struct transaction *transaction)
{
	struct connection *connection = transaction->connection;

	connection->transaction_count--;
	connection->publisher->transaction_count--;
	connection->publisher->transaction_filters -= transaction->room;
	list_remove(&transaction->link);
	view_clear(&transaction->view);
	free(transaction->filters);
	free(transaction->texts);
	free(transaction->refusals);
	free(transaction);
}

static void refuse_filter(struct transaction *transaction, const struct filter_bytes *text,
                          enum bulk_filter_code code)
{
	*APPEND(transaction->refusals, transaction->refusal_count) =
	        (struct bulk_refusal){code, *text};
}

static void take_filters(struct transaction *transaction, struct filters filters)
{
	const struct connection *connection = transaction->connection;
	struct filter_bytes text;
	struct filter filter;

	if (!filters.count)
		transaction->filters[transaction->filter_count++].kind = FILTER_NULL;
	while (filters_next(&filters, &text)) {
		if (filter_parse(text.bytes, text.len, &filter)) {
			refuse_filter(transaction, &text,
			              filter.kind == FILTER_UNKNOWN ? BULK_FILTER_UNSUPPORTED
			                                            : BULK_FILTER_BAD);
		} else if (!view_permits(connection->site, &filter)) {
			refuse_filter(transaction, &text, BULK_FILTER_LOCAL);
		} else if (transaction->filter_count >=
		           connection->publisher->env->conf->bulk.max_filters) {
			refuse_filter(transaction, &text, BULK_FILTER_MAX);
		} else {
			transaction->texts[transaction->filter_count] = text;
			transaction->filters[transaction->filter_count++] = filter;
		}
	}
}

/* The refused filters come first, in a reply of their own. */
static void begin(struct transaction *transaction)
{
	transaction->begun = true;
	transaction->partial = view_is_partial(&transaction->view);
	for (size_t i = 0; i < transaction->filter_count; i++)
		if (view_failed(&transaction->view, &transaction->filters[i]))
			refuse_filter(transaction, &transaction->texts[i], BULK_FILTER_LOCAL);
	if (transaction->refusal_count)
		bulk_send_empty(transaction->connection,
		                &(struct bulk_reply){.more = true,
		                                     .id = transaction->id,
		                                     .partial = transaction->partial},
		                transaction->refusals, transaction->refusal_count);
}

/* Sends all that it reads: a record kept for the next turn could arrive after a newer push. */
static size_t take_turn(struct transaction *transaction)
{
	struct connection *connection = transaction->connection;
	struct bulk_reply reply = {
	        .more = true, .id = transaction->id, .partial = transaction->partial};
	uint8_t bytes[BULK_MESSAGE_MAX];
	struct writer w = WRITER_OF(bytes);
	enum view_step step = VIEW_SKIP;
	size_t steps = 0, records = 0;
	struct record record;

	bulk_reply_begin(&w, &reply, NULL, 0);
	for (; step != VIEW_END && steps < WORK_TURN && records < UINT8_MAX &&
	       w.size - w.len >= LISP_DATAGRAM_MAX;
	     steps++) {
		step = view_next(&transaction->view, &transaction->cursor, &record);
		records += step == VIEW_RECORD && bulk_reply_add(&w, &record);
	}
	connection->publisher->env->counters.bulk_records_sent += records;
	if (step == VIEW_END) {
		connection->publisher->env->counters.bulk_transactions++;
		bulk_reply_mark_last(&w);
		if (transaction->partial && connection->standing)
			push_owe_all_clear(connection->standing);
		free_transaction(transaction);
	}
	if (records || step == VIEW_END)
		connection_write(connection, &w);
	return steps + WORK_MESSAGE;
}

static size_t run(struct job *job)
{
	struct connection *connection = CONTAINER_OF(job, struct connection, job);

	if (connection_is_full(connection))
		return 0;
	LIST_EACH (struct transaction, transaction, &connection->transactions, link) {
		if (transaction->view.lookups || view_is_held(&transaction->view))
			continue;
		if (!transaction->begun)
			begin(transaction);
		list_append(&connection->transactions, &transaction->link);
		work_wake(&connection->publisher->work, job);
		return take_turn(transaction);
	}
	return 0;
}

static void resolved(struct view *view, UNUSED const struct view_name *name, UNUSED bool shrank,
                     UNUSED bool grew)
{
	struct connection *connection = CONTAINER_OF(view, struct transaction, view)->connection;

	work_wake(&connection->publisher->work, &connection->job);
}

static void open_transaction(struct connection *connection, const struct bulk_request *request)
{
	struct publisher *publisher = connection->publisher;
	struct transaction *transaction = NEW(struct transaction);
	size_t room = MAX(request->filters.count, 1);

	*transaction = (struct transaction){
	        .connection = connection,
	        .id = request->id,
	        .room = room,
	        .filters = must_alloc(room * sizeof(struct filter)),
	        .texts = must_alloc(room * sizeof(struct filter_bytes)),
	};
	list_append(&connection->transactions, &transaction->link);
	connection->transaction_count++;
	publisher->transaction_count++;
	publisher->transaction_filters += room;
	take_filters(transaction, request->filters);
	view_init(&transaction->view, publisher, connection->site, resolved);
	view_set(&transaction->view, &connection->stream->peer, transaction->filters,
	         transaction->filter_count);
	view_resolve(&transaction->view);
	work_wake(&publisher->work, &connection->job);
}

enum bulk_result bulk_retrieve(struct connection *connection, const struct bulk_request *request)
{
	struct publisher *publisher = connection->publisher;
	const struct bulk_conf *conf = &publisher->env->conf->bulk;
	uint64_t hash = hash_addr(map_seed(), &connection->stream->peer);
	struct bucket *bucket =
	        &publisher->bulk_buckets.at[hash % ARRAY_LEN(publisher->bulk_buckets.at)];

	if (connection->transaction_count >= conf->max_transactions ||
	    !bucket_take_every(bucket, env_now(publisher->env), conf->rate, MINUTE, conf->rate))
		return BULK_LIMIT;
	if (publisher->transaction_count >= TRANSACTIONS_MAX ||
	    publisher->transaction_filters + request->filters.count > FILTERS_HELD_MAX)
		return BULK_OUT_OF_RESOURCES;
	open_transaction(connection, request);
	return BULK_SUCCESS;
}

void bulk_start(struct connection *connection)
{
	connection->job.run = run;
	list_init(&connection->transactions);
}

void bulk_stop(struct connection *connection)
{
	LIST_EACH (struct transaction, transaction, &connection->transactions, link)
		free_transaction(transaction);
	job_cancel(&connection->job);
}
