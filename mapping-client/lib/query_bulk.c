#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/net/net.h"
#include "mapping-client/lib/query.h"

#define FILTERS_LIMIT 255

struct query_bulk {
	struct query_peer peer;
	const struct tcp_auth *auth;
	int fd;
	enum query_status status;
	struct error error; /* for a final status, or the first refused filter */
	unsigned refused;
	uint32_t id;
	bool more;
	struct filter_bytes filters[FILTERS_LIMIT]; /* for the next request */
	size_t filter_count, asked_count;
	struct records records; /* they point into input */
	size_t taken, len;
	uint8_t input[STREAM_INPUT_MAX];
};

struct query_bulk *query_bulk_new(const struct query_peer *peer, const struct tcp_auth *auth,
                                  const struct filter *filters, size_t count)
{
	struct query_bulk *bulk = calloc(1, sizeof(*bulk));

	if (!bulk)
		return NULL;
	bulk->peer = *peer;
	bulk->auth = auth;
	bulk->fd = -1;
	bulk->id = (uint32_t)query_random();
	bulk->filter_count = MIN(count, FILTERS_LIMIT);
	for (size_t i = 0; i < bulk->filter_count; i++)
		bulk->filters[i] = filter_encode(&filters[i]);
	return bulk;
}

void query_bulk_free(struct query_bulk *bulk)
{
	if (bulk && bulk->fd >= 0)
		close(bulk->fd);
	free(bulk);
}

static enum query_status stop(struct query_bulk *bulk, enum query_status status, const char *why)
{
	error_set(&bulk->error, "%s: %s", ENDPOINT_TEXT(&bulk->peer.to), why);
	return status;
}

static enum query_status stop_on_errno(struct query_bulk *bulk)
{
	bool absent = errno == ECONNREFUSED || errno == EHOSTUNREACH || errno == ETIMEDOUT;

	error_set(&bulk->error, "%s: %m", ENDPOINT_TEXT(&bulk->peer.to));
	return absent ? QUERY_NO_ANSWER : QUERY_FAILED;
}

static enum query_status await(struct query_bulk *bulk, short events)
{
	return query_wait(bulk->fd, events, query_now() + bulk->peer.timeout)
	               ? QUERY_OK
	               : stop(bulk, QUERY_NO_ANSWER, "no answer in time");
}

/* No input is awaited, so its buffer holds the request. */
static enum query_status send_request(struct query_bulk *bulk)
{
	struct writer w = WRITER_OF(bulk->input);

	bulk_request_put(&w, &(struct bulk_request){.id = ++bulk->id}, bulk->filters,
	                 bulk->filter_count);
	bulk->asked_count = bulk->filter_count;
	bulk->filter_count = bulk->taken = bulk->len = 0;
	bulk->more = true;
	for (size_t at = 0; at < w.len;) {
		if (await(bulk, POLLOUT) != QUERY_OK)
			return QUERY_NO_ANSWER;

		ssize_t sent = send(bulk->fd, w.data + at, w.len - at, MSG_NOSIGNAL);

		if (sent < 0 && errno != EAGAIN && errno != EINTR)
			return stop_on_errno(bulk);
		at += (size_t)MAX(sent, 0);
	}
	return QUERY_OK;
}

static enum query_status start(struct query_bulk *bulk)
{
	const struct query_peer *peer = &bulk->peer;
	struct prefix host = prefix_host(0, &peer->to.addr);

	bulk->fd = query_socket(peer->to.addr.afi, SOCK_STREAM, &peer->source, &bulk->error);
	if (bulk->fd < 0 ||
	    !tcp_auth_apply(bulk->fd, TCP_SOCKET_NEW, &host, NULL, bulk->auth, &bulk->error))
		return QUERY_FAILED;
	if (!endpoint_connect(bulk->fd, &peer->to) && errno != EINPROGRESS)
		return stop_on_errno(bulk);
	return send_request(bulk);
}

static enum query_status read_more(struct query_bulk *bulk)
{
	bulk->len -= bulk->taken;
	memmove(bulk->input, bulk->input + bulk->taken, bulk->len);
	bulk->taken = 0;
	if (bulk->len == sizeof(bulk->input))
		return stop(bulk, QUERY_FAILED, "a reply is too long");
	if (await(bulk, POLLIN) != QUERY_OK)
		return QUERY_NO_ANSWER;

	ssize_t len = recv(bulk->fd, bulk->input + bulk->len, sizeof(bulk->input) - bulk->len, 0);

	if (len == 0)
		return stop(bulk, QUERY_FAILED, "the connection ended before the last reply");
	if (len < 0 && errno != EAGAIN && errno != EINTR)
		return stop_on_errno(bulk);
	bulk->len += (size_t)MAX(len, 0);
	return QUERY_OK;
}

static void take_refusal(struct query_bulk *bulk, const struct bulk_refusal *refusal)
{
	static const char *const reasons[] = {"not supported", "malformed", "too many filters",
	                                      "not for now"};
	struct filter filter;

	/* Each request has fewer filters than the last, so this ends. */
	if (refusal->code == BULK_FILTER_MAX && bulk->filter_count + 1 < bulk->asked_count) {
		bulk->filters[bulk->filter_count++] = refusal->filter;
		return;
	}
	if (bulk->refused++)
		return;

	bool known = !filter_parse(refusal->filter.bytes, refusal->filter.len, &filter);

	error_set(&bulk->error, "%s: retrieval of %s refused: %s", ENDPOINT_TEXT(&bulk->peer.to),
	          known ? FILTER_TEXT(&filter) : "a filter",
	          reasons[MIN(refusal->code, BULK_FILTER_LOCAL)]);
}

static enum query_status take_reply(struct query_bulk *bulk, struct bulk_reply *reply)
{
	static const char *const reasons[] = {
	        [BULK_PROHIBITED] = "bulk retrieval is prohibited",
	        [BULK_LIMIT] = "bulk retrieval refused: rate limit",
	        [BULK_OUT_OF_RESOURCES] = "bulk retrieval refused: out of resources",
	};
	struct bulk_refusal refusal;

	if (reply->result != BULK_SUCCESS)
		return stop(bulk, QUERY_REFUSED,
		            reasons[MIN(reply->result, BULK_OUT_OF_RESOURCES)]);
	while (bulk_refusals_next(&reply->refusals, &refusal))
		take_refusal(bulk, &refusal);
	bulk->records = reply->records;
	bulk->more = reply->more;
	return QUERY_OK;
}

static enum query_status read_reply(struct query_bulk *bulk)
{
	struct reader r = reader_of(bulk->input + bulk->taken, bulk->len - bulk->taken);
	struct bulk_reply reply;

	if (!bulk_reply_parse(&r, &reply))
		return r.status == WIRE_SHORT ? read_more(bulk)
		                              : stop(bulk, QUERY_FAILED, "a reply is malformed");
	bulk->taken += r.at;
	return reply.id == bulk->id ? take_reply(bulk, &reply) : QUERY_OK;
}

static enum query_status advance(struct query_bulk *bulk)
{
	if (bulk->fd < 0)
		return start(bulk);
	if (bulk->more)
		return read_reply(bulk);
	if (bulk->filter_count)
		return send_request(bulk);
	if (bulk->refused > 1) {
		struct error first = bulk->error;

		error_set(&bulk->error, "%s (and %u more)", first.text, bulk->refused - 1);
	}
	return bulk->refused ? QUERY_REFUSED : QUERY_END;
}

enum query_status query_bulk_next(struct query_bulk *bulk, struct record *record,
                                  struct error *error)
{
	while (bulk->status == QUERY_OK && !records_next(&bulk->records, record))
		bulk->status = advance(bulk);
	if (bulk->status != QUERY_OK)
		*error = bulk->error;
	return bulk->status;
}
