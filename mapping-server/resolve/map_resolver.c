#include "mapping-server/resolve/map_resolver.h"

#include <stdlib.h>

#include "mapping-server/resolve/forward.h"
#include "wire/ecm.h"

#define QUESTIONS_MAX 32 /* of one request; later ones are not answered */
#define LOOKUPS_MAX 4    /* in DNS, for one request */
#define WAITING_MAX 4096
#define WARM_FROM 1024 /* mappings; fewer stay in the cache anyway */

/* The names of one request that the table cannot answer. */
struct unknown {
	struct name at[LOOKUPS_MAX];
	size_t count;
};

/* A request that waits for DNS. Its reply is built when the last look-up ends. */
struct waiting {
	struct link link;
	struct server *server;
	struct asker asker;
	size_t pending, count;
	struct lookup {
		struct waiting *waiting;
		struct dns_lookup *dns;
	} lookups[LOOKUPS_MAX];
	struct addr *addrs;
	struct questions questions;
	uint8_t bytes[]; /* what `questions` reads */
};

static void add_questions(struct reply *reply, uint32_t iid, struct questions questions,
                          struct unknown *unknown)
{
	const struct server *server = reply->server;
	struct question question;

	unknown->count = 0;
	while (questions_next(&questions, &question)) {
		if (!question.name.len) {
			reply_add_match(reply, &question,
			                reply_match(&server->table, &question.eid));
			continue;
		}
		const struct zone *zone = names_match(&server->names, &question.name, iid);

		if (!(zone && reply_add_zone(reply, zone, iid)) && unknown->count < LOOKUPS_MAX)
			unknown->at[unknown->count++] = question.name;
	}
}

static void send_reply(const struct reply *reply, const struct asker *asker)
{
	reply->server->counters.replies_sent++;
	asker_send(asker, reply->server, &asker->reply_to, reply->writer.data, reply->writer.len);
}

static void free_waiting(struct waiting *waiting)
{
	struct server *server = waiting->server;

	for (size_t i = 0; i < LOOKUPS_MAX; i++)
		if (waiting->lookups[i].dns)
			server->dns->cancel(server->dns, waiting->lookups[i].dns);
	list_remove(&waiting->link);
	server->waiting_count--;
	free(waiting->addrs);
	free(waiting);
}

static void settle(struct waiting *waiting)
{
	uint32_t iid = waiting->asker.source.iid;
	struct unknown unknown;
	struct reply reply;

	if (--waiting->pending)
		return;
	reply_begin(&reply, waiting->server, waiting->asker.nonce);
	add_questions(&reply, iid, waiting->questions, &unknown);
	for (size_t i = 0; i < waiting->count; i++) {
		struct prefix host = prefix_host(iid, &waiting->addrs[i]);

		reply_add_address(&reply, &host);
	}
	send_reply(&reply, &waiting->asker);
	free_waiting(waiting);
}

static void resolved(void *ctx, const struct addr *addrs, size_t count, UNUSED bool failed)
{
	struct lookup *lookup = ctx;
	struct waiting *waiting = lookup->waiting;

	lookup->dns = NULL;
	for (size_t i = 0; i < count; i++)
		*APPEND(waiting->addrs, waiting->count) = addrs[i];
	settle(waiting);
}

static void ask_dns(struct server *server, const struct asker *asker,
                    const struct questions *questions, const struct unknown *unknown)
{
	struct waiting *waiting = must_alloc(sizeof(*waiting) + questions->bytes.len);
	struct dns_question question = {.site = asker->site->conf->name};

	*waiting = (struct waiting){.server = server,
	                            .asker = *asker,
	                            .pending = unknown->count + 1,
	                            .questions = *questions};
	waiting->questions.bytes.data =
	        memcpy(waiting->bytes, questions->bytes.data, questions->bytes.len);
	list_append(&server->waiting, &waiting->link);
	server->waiting_count++;
	if (asker->source.addr.afi)
		question.subnet = prefix_subnet(0, &asker->source.addr);
	for (size_t i = 0; i < unknown->count; i++) {
		struct lookup *lookup = &waiting->lookups[i];

		question.name = unknown->at[i];
		lookup->waiting = waiting;
		lookup->dns = server->dns->resolve(server->dns, &question, resolved, lookup);
	}
	settle(waiting);
}

static bool may_use_dns(const struct server *server, const struct asker *asker)
{
	return server->dns && asker->site && site_has_instance(asker->site, asker->source.iid) &&
	       server->waiting_count < WAITING_MAX;
}

static void answer_all(struct reply *reply, const struct asker *asker,
                       const struct questions *questions)
{
	struct unknown unknown;

	add_questions(reply, asker->source.iid, *questions, &unknown);
	if (unknown.count && may_use_dns(reply->server, asker))
		ask_dns(reply->server, asker, questions, &unknown);
	else
		send_reply(reply, asker);
}

/* Only a request for one EID is forwarded: of several, the ETR could answer just its own. */
static void answer_one(struct reply *reply, const struct asker *asker,
                       const struct datagram *datagram, const struct question *question)
{
	const struct mapping *match = reply_match(&reply->server->table, &question->eid);

	if (!match || mapping_proxied(match))
		reply_add_match(reply, question, match);
	else if (forward_request(reply->server, asker, datagram, &question->eid, match))
		return;
	else
		reply_add_piece(reply, question);
	send_reply(reply, asker);
}

static void announce(struct server *server, const struct asker *asker, struct questions questions)
{
	struct question question;

	while (questions_next(&questions, &question)) {
		bool named = question.name.len;

		server->counters.name_requests += named;
		CONTROL_EVENT(*server->control, "request", "{ss ss}", named ? "name" : "eid",
		              named ? NAME_TEXT(&question.name) : PREFIX_TEXT(&question.eid),
		              "from", ADDR_TEXT(&asker->reply_to.addr));
	}
}

static void answer(struct server *server, const struct asker *asker,
                   const struct datagram *datagram, struct questions questions)
{
	struct questions rest = questions;
	struct question first;
	struct reply reply;

	questions.count = MIN(questions.count, QUESTIONS_MAX);
	if (questions.names || control_watched(*server->control))
		announce(server, asker, questions);
	reply_begin(&reply, server, asker->nonce);
	if (questions.count == 1 && questions_next(&rest, &first) && !first.name.len)
		answer_one(&reply, asker, datagram, &first);
	else
		answer_all(&reply, asker, &questions);
}

/* `port` becomes that of the inner header, if there is one. */
static bool parse(struct reader *r, struct map_request *request, uint16_t *port)
{
	struct ecm ecm;

	if (lisp_type(r->data, r->len) == LISP_ECM && ecm_parse(r, &ecm)) {
		*r = ecm.message;
		*port = ecm.from.port;
	}
	return reader_ok(r) && map_request_parse(r, request);
}

/* A small object may still lie across two cache lines. */
static void prefetch(const void *object, size_t size)
{
	if (!object)
		return;
	__builtin_prefetch(object);
	__builtin_prefetch((const char *)object + size - 1);
}

/* In a large table, waiting for memory would be most of a request's cost. */
void server_preview(struct server *server, const struct datagram *datagrams, size_t count)
{
	struct prefix eids[TREE_WARM_MAX];
	const void *likely[TREE_WARM_MAX];
	struct map_request request;
	struct question question;
	size_t found = 0;
	uint16_t port;

	if (server->table.tree.count < WARM_FROM)
		return;
	for (size_t i = 0; i < count && found < TREE_WARM_MAX; i++) {
		struct reader r = reader_of(datagrams[i].data, datagrams[i].len);

		if (parse(&r, &request, &port) && questions_next(&request.questions, &question) &&
		    !question.name.len)
			eids[found++] = question.eid;
	}
	if (found)
		tree_warm(&server->table.tree, eids, found, likely);
	/* A step for the whole batch at a time, so that the misses overlap. */
	for (size_t i = 0; i < found; i++)
		if (likely[i])
			prefetch(((const struct mapping *)likely[i])->claims, sizeof(struct claim));
	for (size_t i = 0; i < found; i++)
		if (likely[i])
			prefetch(((const struct mapping *)likely[i])->claims->locators,
			         sizeof(struct locset) + sizeof(struct locator));
}

void requests_receive(struct server *server, const struct datagram *datagram)
{
	struct reader r = reader_of(datagram->data, datagram->len);
	uint16_t port = datagram->from.port;
	struct map_request request;
	struct asker asker;

	if (!parse(&r, &request, &port)) {
		server_count_unparsed(server, &r, &datagram->from.addr);
		return;
	}
	server->counters.requests_received++;
	if (request.probe || request.smr || request.dont_reply || !request.questions.count ||
	    !asker_identify(&asker, server, datagram, &request, port))
		server->counters.requests_dropped++;
	else if (asker_may_send(&asker, server, &asker.reply_to.addr))
		answer(server, &asker, datagram, request.questions);
}

void requests_clear(struct server *server)
{
	LIST_EACH (struct waiting, waiting, &server->waiting, link)
		free_waiting(waiting);
}
