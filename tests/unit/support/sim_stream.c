/* The sim's streams. Each end has one timer, and does all that it can when that fires. */
#include <stdlib.h>

#include "base/mem.h"
#include "tests/unit/support/sim_private.h"

#define RETRY (200 * MSEC)

struct bytes {
	uint8_t *data;
	size_t start, len, size;
};

struct end {
	struct stream stream;
	struct link link;
	struct sim_host *host, *peer_host;
	struct addr local;
	struct end *other;
	struct timer timer;
	struct tcp_auth auth;
	struct endpoint to;
	struct bytes out, in;
	size_t offered; /* how much of `in` the handler has seen */
	usec reached;   /* when the peer was last within reach */
	const char *failure;
	enum {
		DIALLING,
		ANSWERED,
		OPEN,
		DOWN
	} state;
	bool paused, resumed, closed, backlogged, peer_finished;
};

static void bytes_add(struct bytes *bytes, const uint8_t *data, size_t len)
{
	if (!len)
		return;
	if (bytes->start + bytes->len + len > bytes->size) {
		if (bytes->len)
			memmove(bytes->data, bytes->data + bytes->start, bytes->len);
		bytes->start = 0;
		bytes->size = 2 * (bytes->len + len);
		bytes->data = must_resize(bytes->data, bytes->size, 1);
	}
	memcpy(bytes->data + bytes->start + bytes->len, data, len);
	bytes->len += len;
}

static void bytes_drop(struct bytes *bytes, size_t len)
{
	bytes->start += len;
	bytes->len -= len;
}

static struct end *end_of(const struct stream *stream)
{
	return CONTAINER_OF(stream, struct end, stream);
}

static bool path_works(const struct end *end)
{
	return end->peer_host &&
	       sim_connects(end->host, &end->local, end->peer_host, &end->stream.peer);
}

static const struct stream_handler *handler_of(const struct end *end)
{
	end->host->sim->called = end->host;
	return end->stream.handler;
}

static void wake_after_delay(struct end *end)
{
	timer_hasten(&end->timer, end->host->sim->delay + end->host->delay +
	                                  (end->other ? end->other->host->delay : 0));
}

static void part(struct end *end)
{
	if (end->other)
		end->other->other = NULL;
	end->other = NULL;
}

static void fail(struct end *end, const char *why)
{
	end->failure = why;
	wake_after_delay(end);
}

static void end_free(struct end *end)
{
	part(end);
	timer_stop(&end->timer);
	list_remove(&end->link);
	free(end->out.data);
	free(end->in.data);
	free(end);
}

static size_t end_backlog(const struct stream *stream)
{
	const struct end *end = end_of(stream);

	return end->out.len - MIN(end->out.len, end->host->sim->window);
}

static void end_write(struct stream *stream, const uint8_t *data, size_t len)
{
	struct end *end = end_of(stream);
	struct sim *sim = end->host->sim;

	if (sim->stream_tap)
		sim->stream_tap(sim->tap_ctx, &end->local, &stream->peer, data, len);
	bytes_add(&end->out, data, len);
	end->backlogged |= end_backlog(stream) > STREAM_LOW_WATER;
	if (end->state == OPEN)
		wake_after_delay(end);
}

static void end_pause(struct stream *stream, bool paused)
{
	struct end *end = end_of(stream);

	if (end->paused && !paused) {
		end->resumed = true;
		if (end->state == OPEN)
			timer_hasten(&end->timer, 0);
		if (end->other)
			wake_after_delay(end->other);
	}
	end->paused = paused;
}

static bool end_rekey(struct stream *stream, const struct tcp_auth *auth)
{
	struct end *end = end_of(stream);

	if (end->auth.kind != (auth ? auth->kind : TCP_AUTH_NONE))
		return false;
	if (auth)
		end->auth = *auth;
	return true;
}

static void end_close(struct stream *stream)
{
	struct end *end = end_of(stream);

	end->closed = true;
	end->out.len -= end_backlog(stream);
	wake_after_delay(end);
}

static const struct stream_ops end_ops = {end_write, end_backlog, end_pause, end_rekey, end_close};

static bool readable(const struct end *end)
{
	return !end->paused && !end->closed && !end->failure;
}

/* From a copy of the exact size, so that ASan sees a read past the end. */
static void offer(struct end *end)
{
	size_t len = end->offered, at = 0, took = 1;

	if (!len)
		return;
	uint8_t *copy = memcpy(must_alloc(len), end->in.data + end->in.start, len);

	for (; took && at < len && readable(end); at += took)
		took = handler_of(end)->input(end->stream.ctx, copy + at, len - at);
	free(copy);
	if (at > len)
		abort();
	bytes_drop(&end->in, at);
	end->offered -= at;
	if (end->offered >= STREAM_INPUT_MAX)
		fail(end, "too much input");
}

static void read_input(struct end *end)
{
	struct sim *sim = end->host->sim;

	if (end->resumed && readable(end)) {
		end->resumed = false;
		offer(end);
	}
	while (readable(end) && end->offered < end->in.len) {
		size_t step = sim->split ? sim->split : SIZE_MAX;

		if (sim->split == SIM_SPLIT_RANDOM)
			step = 1 + prng_below(&sim->prng, 1U << prng_below(&sim->prng, 12));
		end->offered += MIN(step, end->in.len - end->offered);
		offer(end);
	}
	if (readable(end) && end->peer_finished)
		fail(end, "closed by the peer");
}

static void transmit(struct end *end)
{
	struct end *other = end->other;
	size_t window = end->host->sim->window, unread = other->in.len - other->offered;
	size_t len = MIN(end->out.len, other->closed ? window : window - MIN(window, unread));

	if (!len)
		return;
	bytes_add(&other->in, end->out.data + end->out.start, len);
	bytes_drop(&end->out, len);
	if (other->state == OPEN)
		read_input(other);
	if (end->out.len)
		wake_after_delay(end);
	if (end->backlogged && !end->closed && end_backlog(&end->stream) <= STREAM_LOW_WATER) {
		end->backlogged = false;
		if (end->stream.handler->drained)
			handler_of(end)->drained(end->stream.ctx);
	}
}

/* A silent partition is noticed as keepalives would notice it. */
static bool within_reach(struct end *end)
{
	usec now = clock_now(&end->host->sim->clock);

	if (end->other && path_works(end)) {
		end->reached = now;
		return true;
	}
	/* A peer that forgot the connection during a partition resets it when data come. */
	if (!end->peer_finished && end->out.len && path_works(end))
		fail(end, "connection reset");
	else if (!end->peer_finished && now - end->reached >= SIM_KEEPALIVE)
		fail(end, "timed out");
	timer_hasten(&end->timer, RETRY);
	return false;
}

static void serve(struct end *end)
{
	timer_hasten(&end->timer, SECOND);
	read_input(end);
	if (end->failure || !within_reach(end))
		return;
	transmit(end);
	if (end->closed && !end->out.len) {
		end->other->peer_finished = true;
		timer_hasten(&end->other->timer, 0);
		part(end);
	}
}

static bool share_a_key(const struct tcp_auth *a, const struct tcp_auth *b)
{
	if (!b || a->kind == TCP_AUTH_NONE)
		return a->kind == (b ? b->kind : TCP_AUTH_NONE);
	for (size_t i = 0; i < b->count && a->kind == b->kind; i++)
		if (a->keys[0].id == b->keys[i].id &&
		    a->keys[0].algorithm == b->keys[i].algorithm &&
		    secret_equal(&a->keys[0].secret, &b->keys[i].secret))
			return true;
	return false;
}

static void wake(void *ctx);

static struct end *end_new(struct sim_host *host, const struct addr *peer)
{
	struct end *end = NEW(struct end);

	end->stream = (struct stream){.ops = &end_ops, .peer = *peer};
	end->host = host;
	end->reached = clock_now(&host->sim->clock);
	timer_init(&end->timer, &host->sim->clock, wake, end);
	list_append(&host->sim->streams, &end->link);
	return end;
}

static void answer(struct end *end, struct sim_host *server)
{
	struct end *other = end_new(server, &end->local);

	other->local = end->to.addr;
	other->peer_host = end->host;
	end->peer_host = server;
	other->auth = end->auth;
	other->state = OPEN;
	other->other = end;
	end->other = other;
	end->state = ANSWERED;
	wake_after_delay(end);
	wake_after_delay(other);
	server->sim->called = server;
	server->accepted(server->accepted_ctx, &other->stream);
}

static void dial(struct end *end)
{
	struct sim *sim = end->host->sim;
	bool refused = false;

	LIST_EACH (struct sim_host, host, &sim->hosts, link) {
		if (!sim_host_has(host, &end->to.addr) ||
		    !sim_connects(end->host, &end->local, host, &end->to.addr))
			continue;
		if (!host->accepted || host->port != end->to.port) {
			refused = true;
			continue;
		}
		refused = false;
		if (!share_a_key(&end->auth, host->auth))
			break;
		answer(end, host);
		return;
	}
	if (refused)
		fail(end, "connection refused");
	else if (clock_now(&sim->clock) - end->reached >= SIM_CONNECT_TIMEOUT)
		fail(end, "timed out");
	else
		timer_start(&end->timer, SECOND);
}

static void wake(void *ctx)
{
	struct end *end = ctx;

	if (end->closed && (!end->other || end->failure)) {
		end_free(end);
	} else if (end->failure && end->state != DOWN) {
		end->state = DOWN;
		part(end);
		handler_of(end)->down(end->stream.ctx, end->failure);
	} else if (end->state == DIALLING) {
		dial(end);
	} else if (end->state == ANSWERED) {
		end->state = OPEN;
		wake_after_delay(end);
		if (!end->closed && end->stream.handler->up)
			handler_of(end)->up(end->stream.ctx);
	} else if (end->state == OPEN) {
		serve(end);
	}
}

struct stream *sim_connect(struct net *net, const struct endpoint *to, const struct tcp_auth *auth,
                           const struct stream_handler *handler, void *ctx)
{
	struct end *end = end_new(CONTAINER_OF(net, struct sim_host, net), &to->addr);

	end->host->dialled++;
	end->stream.handler = handler;
	end->stream.ctx = ctx;
	end->to = *to;
	if (auth)
		end->auth = *auth;
	end->local = net->local(net, &to->addr).addr;
	if (end->local.afi == AFI_NONE || sim_host_just_killed(end->host))
		end->failure = "network is unreachable";
	wake_after_delay(end);
	return &end->stream;
}

void sim_listen(struct sim_host *host, void (*accepted)(void *ctx, struct stream *stream),
                void *ctx)
{
	host->accepted = accepted;
	host->accepted_ctx = ctx;
}

size_t sim_stream_count(const struct sim_host *host)
{
	size_t count = 0;

	LIST_EACH (struct end, end, &host->sim->streams, link)
		count += end->host == host && !end->closed;
	return count;
}

void sim_break(struct sim_host *host)
{
	LIST_EACH (struct end, end, &host->sim->streams, link) {
		if (end->host != host)
			continue;
		/* No reset crosses a partition: the peer is left to time out. */
		if (end->other && path_works(end))
			fail(end->other, "connection reset");
		fail(end, "connection reset");
	}
}

void sim_streams_free(struct sim *sim)
{
	LIST_EACH (struct end, end, &sim->streams, link) {
		if (end->closed)
			end_free(end);
	}
}
