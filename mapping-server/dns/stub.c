/*
 * Look-ups through the operator's resolvers. c-ares cannot do this job: it cannot cancel one query,
 * some versions damage a query that has an EDNS option when they ask again without EDNS, and others
 * give one subnet's cached answer to another.
 */
#include "mapping-server/dns/backend.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/containers/limit.h"
#include "base/mem.h"
#include "base/net/socket.h"
#include "base/net/tcp.h"
#include "base/random.h"

#define TRY_WAIT SECOND
#define ROUND_MAX (3 * SECOND) /* every server is asked within this time */
/* A server that owes this many answers in a row, those of three names, is not waited for. */
#define UNANSWERED_MAX 6
/*
 * Queries a second that are sent to a server again. Unbound counts each copy as waiting, and drops
 * all from a client that has 1000 waiting, so repeating those for a silent zone would shut us out.
 */
#define REPEAT_RATE 20
#define DATAGRAM_MAX 4096

struct stub {
	struct dns_backend backend;
	struct loop *loop;
	size_t count;
	struct dns_server {
		struct endpoint endpoint;
		unsigned unanswered;
		struct bucket repeats;
	} servers[];
};

/* One query at one server. It has a socket of its own, and so a port that is hard to guess. */
struct attempt {
	struct pending *pending;
	struct dns_server *server;
	struct dns_wording wording;
	int fd;
	struct watch *watch;   /* while `fd` is open */
	struct stream *stream; /* after a truncated answer */
	bool failed;
};

struct pending {
	struct stub *stub;
	struct dns_query *query;
	struct timer timer;
	size_t turn;
	struct attempt attempts[]; /* one for each server */
};

static void attempt_close(struct attempt *attempt)
{
	if (attempt->watch) {
		watch_free(attempt->watch);
		close(attempt->fd);
	}
	if (attempt->stream)
		stream_close(attempt->stream);
	attempt->watch = NULL;
	attempt->stream = NULL;
}

static void attempt_fail(struct attempt *attempt)
{
	attempt_close(attempt);
	attempt->failed = true;
	timer_start(&attempt->pending->timer, 0);
}

static void stub_cancel(UNUSED struct dns_backend *backend, struct dns_query *query)
{
	struct pending *pending = query->pending;

	for (size_t i = 0; i < pending->stub->count; i++)
		attempt_close(&pending->attempts[i]);
	timer_stop(&pending->timer);
	free(pending);
}

/* The message may lie in a stream's buffer, so the streams are closed last. */
static void finish(struct pending *pending, const uint8_t *message, size_t len)
{
	pending->query->answered(pending->query, message, len);
	stub_cancel(&pending->stub->backend, pending->query);
}

static void attempt_send(struct attempt *attempt)
{
	uint8_t bytes[DNS_QUERY_SIZE_MAX];
	struct writer w = WRITER_OF(bytes);

	dns_query_put(&w, attempt->pending->query, &attempt->wording);
	if (attempt->stream) {
		stream_write(attempt->stream, (uint8_t[]){w.len >> 8 & 0xff, w.len & 0xff}, 2);
		stream_write(attempt->stream, bytes, w.len);
	} else if (send(attempt->fd, bytes, w.len, 0) < 0 && errno != EAGAIN) {
		attempt_fail(attempt);
	}
}

/* Takes all but a truncated answer that came by UDP. It may free the attempt. */
static void take(struct attempt *attempt, enum dns_verdict verdict, const uint8_t *message,
                 size_t len)
{
	if (verdict == DNS_ANSWERED) {
		finish(attempt->pending, message, len);
	} else if (verdict == DNS_TOO_MODERN) {
		attempt->wording.extras--;
		attempt->wording.id++;
		attempt_send(attempt);
	} else if (verdict != DNS_UNRELATED) {
		attempt_fail(attempt);
	}
}

static void stream_up(void *ctx)
{
	attempt_send(ctx);
}

static size_t stream_input(void *ctx, const uint8_t *data, size_t len)
{
	struct attempt *attempt = ctx;
	struct reader r = reader_of(data, len);
	struct reader message = get_reader(&r, get_u16(&r));

	if (!reader_ok(&r))
		return 0;
	take(attempt, dns_judge(attempt->pending->query, &attempt->wording, message), message.data,
	     message.len);
	return r.at;
}

static void stream_down(void *ctx, UNUSED const char *why)
{
	attempt_fail(ctx);
}

static void datagram_ready(void *ctx)
{
	static const struct stream_handler handler = {stream_up, stream_input, NULL, stream_down};
	struct attempt *attempt = ctx;
	uint8_t bytes[DATAGRAM_MAX];
	ssize_t len = recv(attempt->fd, bytes, sizeof(bytes), 0);

	if (len < 0) {
		if (errno != EAGAIN)
			attempt_fail(attempt);
		return;
	}
	enum dns_verdict verdict = dns_judge(attempt->pending->query, &attempt->wording,
	                                     reader_of(bytes, (size_t)len));

	if (verdict != DNS_UNRELATED)
		attempt->server->unanswered = 0;
	if (verdict != DNS_TRUNCATED) {
		take(attempt, verdict, bytes, (size_t)len);
		return;
	}
	attempt_close(attempt);
	attempt->stream = tcp_connect(attempt->pending->stub->loop, &attempt->server->endpoint,
	                              NULL, 0, NULL, &handler, attempt);
}

static bool attempt_open(struct attempt *attempt)
{
	struct sockaddr_storage to;
	socklen_t size = endpoint_to_sockaddr(&attempt->server->endpoint, &to);
	int fd = socket_open(attempt->server->endpoint.addr.afi, SOCK_DGRAM);

	if (fd >= 0 && connect(fd, (struct sockaddr *)&to, size) != 0)
		fd = socket_abandon(fd);
	attempt->fd = fd;
	if (fd >= 0)
		attempt->watch =
		        watch_fd(attempt->pending->stub->loop, fd, datagram_ready, attempt);
	return fd >= 0;
}

/* Returns whether an answer is worth waiting for before the next server is asked. */
static bool attempt_try(struct attempt *attempt)
{
	struct dns_server *server = attempt->server;
	usec now = clock_now(&attempt->pending->stub->loop->clock);

	if (attempt->failed || attempt->stream ||
	    (attempt->watch && !bucket_take(&server->repeats, now, REPEAT_RATE)))
		return false;
	if (attempt->watch || attempt_open(attempt))
		attempt_send(attempt);
	else
		attempt_fail(attempt);
	if (server->unanswered == UNANSWERED_MAX)
		return false;
	server->unanswered++;
	return !attempt->failed;
}

/* A silent server is still asked in its turn, so it has its place again as soon as it answers. */
static void try_next(void *ctx)
{
	struct pending *pending = ctx;
	size_t count = pending->stub->count, failed = 0;

	for (size_t i = 0; i < count; i++)
		if (attempt_try(&pending->attempts[pending->turn++ % count]))
			break;
	for (size_t i = 0; i < count; i++)
		failed += pending->attempts[i].failed;
	if (failed == count)
		finish(pending, NULL, 0);
	else
		timer_start(&pending->timer, MIN(TRY_WAIT, ROUND_MAX / (usec)count));
}

static void stub_ask(struct dns_backend *backend, struct dns_query *query)
{
	struct stub *stub = CONTAINER_OF(backend, struct stub, backend);
	struct pending *pending =
	        must_alloc(sizeof(*pending) + stub->count * sizeof(*pending->attempts));

	*pending = (struct pending){stub, query};
	for (size_t i = 0; i < stub->count; i++) {
		struct dns_server *server = &stub->servers[i];

		pending->attempts[i] = (struct attempt){
		        pending,
		        server,
		        {(uint16_t)random_u64(), DNS_WITH_SUBNET, server->endpoint.addr.afi}};
	}
	query->pending = pending;
	timer_init(&pending->timer, &stub->loop->clock, try_next, pending);
	try_next(pending);
}

static void stub_free(struct dns_backend *backend)
{
	free(CONTAINER_OF(backend, struct stub, backend));
}

struct dns_backend *dns_stub_new(struct loop *loop, const struct dns_conf *conf)
{
	struct stub *stub =
	        must_alloc(sizeof(*stub) + conf->servers.count * sizeof(*stub->servers));

	*stub = (struct stub){{stub_ask, stub_cancel, stub_free, .sends_subnet = true},
	                      loop,
	                      conf->servers.count};
	for (size_t i = 0; i < stub->count; i++)
		stub->servers[i].endpoint = conf->servers.at[i];
	return &stub->backend;
}
