#include "mapping-server/resolve/map_resolver.h"

#include <stdlib.h>

#include "mapping-server/resolve/forward.h"
#include "mapping-server/resolve/held.h"
#include "mapping-server/resolve/recall.h"
#include "mapping-server/resolve/rights.h"
#include "mapping-server/revocations.h"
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
	struct requester requester;
	size_t pending, count;
	struct lookup {
		struct waiting *waiting;
		struct dns_lookup *dns;
		struct recall_lookup asked;
	} lookups[LOOKUPS_MAX];
	struct addr *addrs;
	struct questions questions;
	uint8_t bytes[]; /* what `questions` reads */
};

static void add_questions(struct reply *reply, uint32_t iid, struct questions questions,
                          struct unknown *unknown)
{
	const struct map_resolver *resolver = reply->resolver;
	struct question question;

	unknown->count = 0;
	while (questions_next(&questions, &question)) {
		if (!question.name.len) {
			if (!reply_refuse(reply, &question))
				reply_add_match(reply, &question,
				                reply_match(resolver->table, &question.eid));
			continue;
		}
		const struct zone *zone = names_match(resolver->names, &question.name, iid);

		if (!(zone && reply_add_zone(reply, zone, iid)) && unknown->count < LOOKUPS_MAX)
			unknown->at[unknown->count++] = question.name;
	}
}

static void send_reply(const struct reply *reply, const struct requester *requester)
{
	reply->resolver->env->counters.replies_sent++;
	requester_send(requester, &requester->reply_to, reply->writer.data, reply->writer.len);
}

static void free_waiting(struct waiting *waiting)
{
	struct map_resolver *resolver = waiting->requester.resolver;

	for (size_t i = 0; i < LOOKUPS_MAX; i++)
		if (waiting->lookups[i].dns)
			resolver->dns->cancel(resolver->dns, waiting->lookups[i].dns);
	list_remove(&waiting->link);
	resolver->waiting_count--;
	free(waiting->addrs);
	free(waiting);
}

static void finish_lookup(struct waiting *waiting)
{
	uint32_t iid = waiting->requester.source.iid;
	struct unknown unknown;
	struct reply reply;

	if (--waiting->pending)
		return;
	waiting->requester.site = NULL; /* a reload may have freed it */
	reply_begin(&reply, &waiting->requester);
	add_questions(&reply, iid, waiting->questions, &unknown);
	reply_add_addresses(&reply, iid, waiting->addrs, waiting->count);
	send_reply(&reply, &waiting->requester);
	free_waiting(waiting);
}

static void resolved(void *ctx, const struct addr *addrs, size_t count, bool failed)
{
	struct lookup *lookup = ctx;
	struct waiting *waiting = lookup->waiting;

	lookup->dns = NULL;
	if (!failed)
		recall_learn(waiting->requester.resolver->recall, &lookup->asked, addrs, count);
	for (size_t i = 0; i < count; i++)
		*APPEND(waiting->addrs, waiting->count) = addrs[i];
	finish_lookup(waiting);
}

static void ask_dns(const struct requester *requester, const struct questions *questions,
                    const struct unknown *unknown)
{
	struct map_resolver *resolver = requester->resolver;
	struct waiting *waiting = must_alloc(sizeof(*waiting) + questions->bytes.len);

	*waiting = (struct waiting){
	        .requester = *requester, .pending = unknown->count + 1, .questions = *questions};
	waiting->questions.bytes.data =
	        memcpy(waiting->bytes, questions->bytes.data, questions->bytes.len);
	list_append(&resolver->waiting, &waiting->link);
	resolver->waiting_count++;
	for (size_t i = 0; i < unknown->count; i++) {
		struct lookup *lookup = &waiting->lookups[i];
		struct dns_question question =
		        recall_begin(&lookup->asked, requester, &unknown->at[i]);

		lookup->waiting = waiting;
		lookup->dns = resolver->dns->resolve(resolver->dns, &question, resolved, lookup);
	}
	finish_lookup(waiting);
}

static bool may_use_dns(const struct map_resolver *resolver, const struct requester *requester)
{
	return resolver->dns && requester->site &&
	       site_has_instance(requester->site, requester->source.iid);
}

static bool recall_all(struct reply *reply, const struct requester *requester,
                       const struct unknown *unknown)
{
	for (size_t i = 0; i < unknown->count; i++)
		if (!requester->guess || !recall_answer(reply, requester, &unknown->at[i]))
			return false;
	return true;
}

static void answer_all(struct reply *reply, const struct requester *requester,
                       const struct questions *questions)
{
	struct unknown unknown;

	add_questions(reply, requester->source.iid, *questions, &unknown);
	if (unknown.count && may_use_dns(reply->resolver, requester) &&
	    !recall_all(reply, requester, &unknown) && reply->resolver->waiting_count < WAITING_MAX)
		ask_dns(requester, questions, &unknown);
	else
		send_reply(reply, requester);
}

/*
 * Open Overlay Router does not let a record with TTL 0 expire. All that tells its requests from
 * ours is their inner hop limit; another router that looks like it loses a minute at most.
 */
static bool may_keep_ttl_0(const struct datagram *datagram)
{
	struct reader r = reader_of(datagram->data, datagram->len);
	struct ecm ecm;

	return lisp_type(r.data, r.len) == LISP_ECM && ecm_parse(&r, &ecm) && ecm.hops == UINT8_MAX;
}

/* Only a request for one EID is forwarded: of several, the ETR could answer just its own. */
static void answer_one(struct reply *reply, const struct requester *requester,
                       const struct datagram *datagram, const struct question *question)
{
	const struct mapping *match = reply_match(reply->resolver->table, &question->eid);

	if (reply_refuse(reply, question)) {
		/* It may be about to register, and would keep the refusal for a minute. */
		if (reply->resolver->sites->roaming && may_keep_ttl_0(datagram))
			return;
	} else if (!match || mapping_proxied(match)) {
		reply_add_match(reply, question, match);
	} else if (forward_request(requester, datagram, &question->eid, match)) {
		return;
	} else {
		reply_add_uniform(reply, &question->eid, question->lcaf, mapping_record);
	}
	send_reply(reply, requester);
}

static void announce(const struct requester *requester, struct questions questions)
{
	struct server_env *env = requester->resolver->env;
	struct question question;

	while (questions_next(&questions, &question)) {
		bool named = question.name.len;

		env->counters.name_requests += named;
		CONTROL_EVENT(*env->control, "request", "{ss ss}", named ? "name" : "eid",
		              named ? NAME_TEXT(&question.name) : PREFIX_TEXT(&question.eid),
		              "from", ADDR_TEXT(&requester->reply_to.addr));
	}
}

/*
 * Asks the mirrored servers about each EID for which we have no mapping, or for which our mirrored
 * one may be wrong: the requester has been told so, or that server may have taken it back.
 */
static void recheck_mirrored(const struct requester *requester, struct questions questions)
{
	struct map_resolver *resolver = requester->resolver;
	struct question question;

	while (questions_next(&questions, &question)) {
		if (question.name.len || !rights_cover_instance(requester, question.eid.iid))
			continue;
		struct prefix host = prefix_host(question.eid.iid, &question.eid.addr);
		const struct mapping *match = tree_match(&resolver->table->tree, &host);
		bool suspect = requester->solicited ||
		               (match && claim_is_doubted(match->claims) &&
		                revocations_are_relayed(resolver->env->revocations));

		if (!match || (suspect && mapping_mirrored(match)))
			mirrors_recheck(resolver->mirrors, &host);
	}
}

static void answer(const struct requester *requester, const struct datagram *datagram,
                   struct questions questions)
{
	struct map_resolver *resolver = requester->resolver;
	struct questions rest = questions;
	struct question first;
	struct reply reply;

	questions.count = MIN(questions.count, QUESTIONS_MAX);
	if (questions.names || control_watched(*resolver->env->control))
		announce(requester, questions);
	reply_begin(&reply, requester);
	if (any_not_yet_known(resolver->startup, resolver->mirrors))
		reply.avoid_ttl_0 = may_keep_ttl_0(datagram);
	if (questions.count == 1 && questions_next(&rest, &first) && !first.name.len)
		answer_one(&reply, requester, datagram, &first);
	else
		answer_all(&reply, requester, &questions);
	if (resolver->mirrors->count)
		recheck_mirrored(requester, questions);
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
void map_resolver_preview(const struct map_resolver *resolver, const struct datagram *datagrams,
                          size_t count)
{
	struct prefix eids[TREE_WARM_MAX];
	const void *likely[TREE_WARM_MAX];
	struct map_request request;
	struct question question;
	size_t found = 0;
	uint16_t port;

	if (resolver->table->tree.count < WARM_FROM)
		return;
	for (size_t i = 0; i < count && found < TREE_WARM_MAX; i++) {
		struct reader r = reader_of(datagrams[i].data, datagrams[i].len);

		if (parse(&r, &request, &port) && questions_next(&request.questions, &question) &&
		    !question.name.len)
			eids[found++] = question.eid;
	}
	if (found)
		tree_warm(&resolver->table->tree, eids, found, likely);
	/* Each loop takes one step for the whole batch, so that its cache misses overlap. */
	for (size_t i = 0; i < found; i++)
		if (likely[i])
			prefetch(((const struct mapping *)likely[i])->claims, sizeof(struct claim));
	for (size_t i = 0; i < found; i++)
		if (likely[i])
			prefetch(((const struct mapping *)likely[i])->claims->locators,
			         sizeof(struct locset) + sizeof(struct locator));
}

static bool subscribes(const struct map_resolver *resolver, const struct datagram *datagram,
                       const struct map_request *request, uint16_t port)
{
	return request->has_id && !request->probe && !request->smr && !request->dont_reply &&
	       resolver->subscribe(resolver->subscribe_ctx, datagram, request, port);
}

void map_resolver_receive(struct map_resolver *resolver, const struct datagram *datagram)
{
	struct reader r = reader_of(datagram->data, datagram->len);
	uint16_t port = datagram->from.port;
	struct map_request request;
	struct requester requester;

	if (!parse(&r, &request, &port)) {
		env_count_unparsed(resolver->env, &r, &datagram->from.addr);
		return;
	}
	resolver->env->counters.requests_received++;
	if (request.skipped)
		unsupported_skipped(&resolver->env->counters.unsupported, request.skipped,
		                    &datagram->from.addr);
	if (subscribes(resolver, datagram, &request, port))
		return;
	if (request.probe || request.smr || request.dont_reply || !request.questions.count ||
	    !requester_identify(&requester, resolver, datagram, &request, port))
		resolver->env->counters.requests_dropped++;
	else if (!requester_may_send(&requester, &requester.reply_to.addr))
		return;
	else if (held_add(&requester, datagram, &request.questions))
		resolver->env->counters.requests_held++;
	else
		answer(&requester, datagram, request.questions);
}

static void take_held(struct map_resolver *resolver, const struct datagram *datagram)
{
	struct reader r = reader_of(datagram->data, datagram->len);
	uint16_t port = datagram->from.port;
	struct map_request request;
	struct requester requester;

	if (parse(&r, &request, &port) && !subscribes(resolver, datagram, &request, port) &&
	    requester_identify(&requester, resolver, datagram, &request, port) &&
	    !held_add(&requester, datagram, &request.questions))
		answer(&requester, datagram, request.questions);
}

void map_resolver_release(struct map_resolver *resolver)
{
	held_release(resolver, take_held);
}

void map_resolver_init(struct map_resolver *resolver, struct server_env *env,
                       const struct sites *sites, const struct table *table,
                       const struct names *names, const struct startup *startup,
                       struct mirrors *mirrors, struct dns *dns)
{
	*resolver = (struct map_resolver){env, sites, table, names, startup, mirrors, dns};
	list_init(&resolver->held);
	list_init(&resolver->waiting);
	resolver->recall = recall_new(resolver);
}

void map_resolver_clear(struct map_resolver *resolver)
{
	held_release(resolver, NULL);
	LIST_EACH (struct waiting, waiting, &resolver->waiting, link)
		free_waiting(waiting);
	recall_free(resolver->recall);
}
