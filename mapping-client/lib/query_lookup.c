#include <poll.h>
#include <stdio.h>
#include <unistd.h>

#include "mapping-client/lib/query.h"
#include "wire/ecm.h"
#include "wire/reply.h"

#define TRIES 3
/* RFC 9301, 5.3: at most one Map-Request a second for an EID. */
#define TRY_GAP_MIN SECOND

struct lookup {
	const struct query_peer *peer;
	const struct question *question;
	const struct prefix *client;
	int fd;
	struct endpoint local;
	/* Each try has its own nonce, so that a late answer gets its true time. */
	struct {
		uint64_t nonce;
		usec sent;
	} tries[TRIES];
	unsigned try_count;
};

const char *question_parse(const char *text, struct question *question)
{
	const char *close = *text == '[' ? strchr(text, ']') : NULL;
	const char *subject = close ? close + 1 : text;
	char iid[16];

	*question = (struct question){0};
	/* A mistyped address must not pass for a name. */
	if (strpbrk(subject, ":/[") || !subject[strspn(subject, "0123456789.")])
		return prefix_parse(text, &question->eid);
	if (close) {
		snprintf(iid, sizeof(iid), "%.*s", (int)(close - text - 1), text + 1);
		if (!number_parse(iid, IID_MAX, &question->eid.iid))
			return "an instance is 0 to 16777215";
	}
	return name_parse(subject, &question->name);
}

/* An ETR may answer, so the socket is not connected. A trial socket finds our own address. */
static bool open_socket(struct lookup *lookup, struct error *error)
{
	const struct endpoint *to = &lookup->peer->to;
	int trial = query_socket(to->addr.afi, SOCK_DGRAM, &lookup->peer->source, error);

	if (trial < 0)
		return false;

	bool routed = endpoint_connect(trial, to) ||
	              error_set(error, "cannot reach %s: %m", ADDR_TEXT(&to->addr));
	struct addr source = socket_local(trial).addr;

	close(trial);
	if (!routed || (lookup->fd = query_socket(to->addr.afi, SOCK_DGRAM, &source, error)) < 0)
		return false;
	lookup->local = socket_local(lookup->fd);
	return true;
}

static void put_request(const struct lookup *lookup, uint64_t nonce, struct writer *w)
{
	const struct question *question = lookup->question;
	struct map_request request = {.nonce = nonce,
	                              .source = *lookup->client,
	                              .rloc_count = 1,
	                              .rlocs = {lookup->local.addr}};
	struct addr inner = question->name.len ? lookup->peer->to.addr : question->eid.addr;
	struct ecm ecm = {.from = lookup->local, .to = {inner, LISP_CONTROL_PORT}};
	uint8_t data[LISP_DATAGRAM_MAX - ECM_OVERHEAD_MAX];
	struct writer message = WRITER_OF(data);

	/* Only a name needs an instance in an empty Source-EID, and lispers.net trips on it. */
	if (!question->name.len && !request.source.addr.afi)
		request.source.iid = 0;
	if (request.source.addr.afi == inner.afi)
		ecm.from.addr = request.source.addr;
	else if (ecm.from.addr.afi != inner.afi)
		ecm.from.addr = (struct addr){.afi = inner.afi};
	map_request_put(&message, &request, question, 1);
	ecm.message = reader_of(data, message.len);
	ecm_put(w, &ecm);
}

static bool send_try(struct lookup *lookup, struct error *error)
{
	uint8_t data[LISP_DATAGRAM_MAX];
	struct writer w = WRITER_OF(data);
	struct sockaddr_storage to;
	socklen_t to_len = endpoint_to_sockaddr(&lookup->peer->to, &to);
	uint64_t nonce = query_random();

	put_request(lookup, nonce, &w);
	lookup->tries[lookup->try_count].nonce = nonce;
	lookup->tries[lookup->try_count++].sent = query_now();
	return sendto(lookup->fd, data, w.len, 0, (struct sockaddr *)&to, to_len) >= 0 ||
	       error_set(error, "cannot send to %s: %m", ENDPOINT_TEXT(&lookup->peer->to));
}

static bool read_answer(const struct lookup *lookup, struct query_answer *answer)
{
	struct sockaddr_storage from = {0};
	socklen_t from_len = sizeof(from);
	ssize_t len = recvfrom(lookup->fd, answer->data, sizeof(answer->data), 0,
	                       (struct sockaddr *)&from, &from_len);
	usec now = query_now();
	struct reader r = reader_of(answer->data, (size_t)MAX(len, 0));
	struct map_reply reply;

	if (!map_reply_parse(&r, &reply) || reply.probe)
		return false;
	answer->from = endpoint_from_sockaddr(&from).addr;
	if (lookup->question->name.len && !addr_equal(&answer->from, &lookup->peer->to.addr))
		return false;
	for (unsigned i = 0; i < lookup->try_count; i++) {
		if (lookup->tries[i].nonce != reply.nonce)
			continue;
		answer->time = now - lookup->tries[i].sent;
		answer->tries = lookup->try_count;
		answer->records = reply.records;
		return true;
	}
	return false;
}

static enum query_status ask(struct lookup *lookup, struct query_answer *answer,
                             struct error *error)
{
	usec gap = MAX(lookup->peer->timeout / TRIES, TRY_GAP_MIN);
	usec deadline = query_now() + lookup->peer->timeout;

	do {
		if (!send_try(lookup, error))
			return QUERY_FAILED;

		usec until =
		        lookup->try_count == TRIES ? deadline : MIN(deadline, query_now() + gap);

		while (query_wait(lookup->fd, POLLIN, until))
			if (read_answer(lookup, answer))
				return QUERY_OK;
	} while (lookup->try_count < TRIES && query_now() < deadline);
	error_set(error, "no answer from %s", ENDPOINT_TEXT(&lookup->peer->to));
	return QUERY_NO_ANSWER;
}

static bool is_refused(const struct query_answer *answer, struct error *error)
{
	struct records records = answer->records;
	struct record record;

	if (!records_next(&records, &record) || !record_is_refusal(&record))
		return false;
	error_set(error, "%s refuses us %s: " REFUSAL_ADVICE, ADDR_TEXT(&answer->from),
	          PREFIX_TEXT(&record.eid));
	return true;
}

enum query_status query_lookup(const struct query_peer *peer, const struct question *question,
                               const struct prefix *client, struct query_answer *answer,
                               struct error *error)
{
	struct lookup lookup = {peer, question, client};

	if (!open_socket(&lookup, error))
		return QUERY_FAILED;

	enum query_status status = ask(&lookup, answer, error);

	close(lookup.fd);
	return status == QUERY_OK && is_refused(answer, error) ? QUERY_REFUSED : status;
}
