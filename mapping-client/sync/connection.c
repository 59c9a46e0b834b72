/* A peering's TCP connection, and the standing transaction on it that carries pushes. */
#include <stdlib.h>

#include "base/mem.h"
#include "lisp/unsupported.h"
#include "mapping-client/sync/private.h"

#define CONNECT_TIMEOUT (5 * SECOND)
#define REPLY_TIMEOUT (30 * SECOND)
/* A peer need not answer the standing request. Unless it refuses by then, it has agreed. */
#define REFUSAL_WAIT (200 * MSEC)
#define REQUEST_HEADER 8
/* Records and replies between two turns of the loop: about a millisecond's worth. */
#define SLICE 1024
#define BREAKS_UNTIL_FAILING 3

static void resume(void *ctx)
{
	struct bulk_connection *connection = ctx;

	connection->slice = 0;
	stream_pause(connection->stream, false);
}

void connection_init(struct peering *peering)
{
	peering->connection = (struct bulk_connection){0};
	timer_init(&peering->connection.resume, peering->sync->net->clock, resume,
	           &peering->connection);
}

void connection_close(struct peering *peering, const char *why)
{
	struct bulk_connection *connection = &peering->connection;

	if (connection->stream)
		stream_close(connection->stream);
	timer_stop(&connection->resume);
	connection->stream = NULL;
	connection->slice = 0;
	if (peering->state.connection == CONNECTION_STANDING_PRESUMED)
		peering_event(peering, ON_OUTDATED, why);
	peering_event(peering, ON_CLOSE, why);
	transaction_abort(peering);
}

void connection_forget(struct peering *peering, const char *why)
{
	connection_close(peering, why);
	connection_init(peering);
	transaction_forget(peering);
	if (peering->filter_count)
		peering_event(peering, ON_OUTDATED, why);
}

void connection_restart(struct peering *peering, usec delay, const char *why)
{
	connection_close(peering, why);
	subscription_restart(peering, delay);
	if (peering->filter_count)
		peering_event(peering, ON_OUTDATED, why);
	peering_wake(peering);
}

static void fail(struct peering *peering, const char *why)
{
	struct bulk_connection *connection = &peering->connection;
	bool was_standing = peering->state.connection == CONNECTION_STANDING;
	usec delay = peering_backoff(peering, connection->failures++);

	peering->sync->counters->feed_breaks++;
	report_trouble(peering, false, &peering->redirect.resolver, "bulk connection: %s", why);
	connection_close(peering, why);
	report_unanswered(peering, &peering->redirect.resolver, was_standing);
	connection->refused &= connection->not_before > peering_now(peering);
	connection->failing = !was_standing || connection->failures >= BREAKS_UNTIL_FAILING;
	connection->not_before = MAX(connection->not_before, peering_now(peering) + delay);
	if (was_standing)
		connection_restart(peering, MIN(delay, SECOND), why);
	peering_wake(peering);
}

void connection_hasten(struct peering *peering)
{
	if (!peering->connection.refused)
		peering->connection.not_before = 0;
	if (peering->state.connection == CONNECTION_OPENING && peering->connection.failures)
		connection_close(peering, "the way to the peer may be open now");
}

void connection_succeeded(struct peering *peering)
{
	peering->connection.failures = 0;
}

/* The peer refused a whole request, with an enum bulk_result. */
static void take_refusal(struct peering *peering, unsigned result)
{
	const struct resolver_conf *conf = &peering->sync->conf;
	const struct addr *peer = &peering->redirect.resolver;
	struct bulk_connection *connection = &peering->connection;
	uint32_t wait_s = result == BULK_LIMIT ? conf->bulk_limit_wait_s : conf->bulk_busy_wait_s;

	if (result == BULK_PROHIBITED) {
		connection->permission = BULK_FORBIDDEN;
		report_trouble(peering, true, peer, "bulk retrieval is prohibited");
		if (is_standing(peering))
			connection_restart(peering, 0, "bulk retrieval is prohibited");
		return;
	}
	connection->not_before = peering_now(peering) + wait_s * SECOND;
	connection->refused = true;
	connection->failing = !is_standing(peering);
	report_trouble(peering, true, peer, "bulk retrieval refused: %s; next try in %u s",
	               result == BULK_LIMIT ? "rate limit" : "out of resources", wait_s);
}

static void expect_within(struct peering *peering, usec span)
{
	peering->connection.deadline = peering_now(peering) + span;
	peering_due(peering, peering->connection.deadline);
}

static void presume_standing(struct peering *peering)
{
	peering_event(peering, ON_NO_REFUSAL, "the standing request was not refused");
	peering_event(peering, ON_OUTDATED, "pushes now come over TCP");
	peering_wake(peering);
}

/* A refusal would have come before any other reply. */
static void confirm_standing(struct peering *peering)
{
	if (peering->state.connection != CONNECTION_STANDING_PRESUMED)
		return;
	peering->connection.failing = false;
	peering->connection.permission = BULK_ALLOWED;
	peering_event(peering, ON_BULK_REPLY, "a reply came");
}

static void refuse_standing(struct peering *peering, unsigned result)
{
	connection_close(peering, "the standing request was refused");
	/* A peer that has restarted since its Ack prohibits it too, so we subscribe once more. */
	if (result == BULK_PROHIBITED && peering->connection.permission == BULK_ALLOWED) {
		peering->connection.permission = BULK_DOUBTED;
		connection_restart(peering, 0, "the peer may have restarted");
	} else {
		take_refusal(peering, result);
	}
	peering_wake(peering);
}

static void take_standing(struct peering *peering, const struct bulk_reply *reply)
{
	if (peering->state.connection != CONNECTION_STANDING && reply->result != BULK_SUCCESS) {
		refuse_standing(peering, reply->result);
		return;
	}
	if (reply->result != BULK_SUCCESS || !reply->more) {
		fail(peering, "the peer ended the standing transaction");
		return;
	}
	if (peering->state.connection == CONNECTION_STANDING_ASKED)
		presume_standing(peering);
	confirm_standing(peering);
	report_partial(peering, reply->partial);
	peering->sync->counters->pushed_records += reply->records.count;
	report_records(peering, SYNC_SUBSCRIBED, reply->records);
}

static void take_reply(struct peering *peering, const struct bulk_reply *reply)
{
	if (peering->state.connection >= CONNECTION_STANDING_ASKED &&
	    reply->id == peering->sync->itr_id) {
		take_standing(peering, reply);
	} else if (peering->transaction.open && reply->id == peering->transaction.id) {
		confirm_standing(peering);
		expect_within(peering, REPLY_TIMEOUT);
		transaction_take_reply(peering, reply);
		if (reply->result != BULK_SUCCESS)
			take_refusal(peering, reply->result);
	} else {
		peering->sync->counters->feed_forged++;
	}
}

static size_t on_input(void *ctx, const uint8_t *data, size_t len)
{
	struct peering *peering = ctx;
	struct bulk_connection *connection = &peering->connection;
	struct reader r = reader_of(data, len);
	struct bulk_reply reply;

	if (!bulk_reply_parse(&r, &reply)) {
		if (r.status != WIRE_SHORT)
			fail(peering, "a reply is malformed");
		return 0;
	}
	unsupported_skipped(peering->sync->counters->unsupported, reply.records.skipped,
	                    &connection->stream->peer);
	connection->slice += 1 + reply.records.skipped + reply.records.count + reply.refusals.count;
	take_reply(peering, &reply);
	if (connection->stream && connection->slice >= SLICE) {
		stream_pause(connection->stream, true);
		timer_start(&connection->resume, 0);
	}
	return r.at;
}

static void on_up(void *ctx)
{
	peering_event(ctx, ON_CONNECTED, "the peer accepted");
	peering_wake(ctx);
}

static void on_down(void *ctx, const char *why)
{
	struct peering *peering = ctx;

	if (peering->state.connection == CONNECTION_OPEN && !peering->transaction.open &&
	    peering->state.retrieval == RETRIEVAL_DONE)
		connection_close(peering, why);
	else
		fail(peering, why);
}

bool connection_ready(struct peering *peering)
{
	static const struct stream_handler handler = {on_up, on_input, NULL, on_down};
	const struct sync *sync = peering->sync;
	uint32_t port = sync->conf.bulk_port ? sync->conf.bulk_port : sync->conf.port;
	struct endpoint to = {peering->redirect.resolver, (uint16_t)port};

	if (peering->state.connection != CONNECTION_CLOSED)
		return peering->state.connection != CONNECTION_OPENING;
	peering->connection.stream =
	        sync->net->connect(sync->net, &to, &sync->conf.tcp.auth, &handler, peering);
	peering_event(peering, ON_CONNECT, "there is a request to send");
	expect_within(peering, CONNECT_TIMEOUT);
	return false;
}

void connection_send(struct peering *peering, const struct bulk_request *request,
                     const struct filter_bytes *filters, size_t count)
{
	size_t size = REQUEST_HEADER + count * sizeof(*filters);
	struct writer w = writer_of(must_alloc(size), size);

	bulk_request_put(&w, request, filters, count);
	stream_write(peering->connection.stream, w.data, w.len);
	free(w.data);
	if (request->standing)
		peering_event(peering, ON_STANDING_SENT, "filters are installed");
	expect_within(peering, request->standing ? REFUSAL_WAIT : REPLY_TIMEOUT);
}

void connection_step(struct peering *peering)
{
	enum connection_state state = peering->state.connection;

	if (state == CONNECTION_STANDING_ASKED &&
	    peering_due(peering, peering->connection.deadline))
		presume_standing(peering);
	else if ((state == CONNECTION_OPENING || peering->transaction.open) &&
	         peering_due(peering, peering->connection.deadline))
		fail(peering, "timed out");
}
