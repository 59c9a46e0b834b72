/* Map-Requests with the I and N bits (RFC 9437, 5). */
#include "mapping-server/publish/publisher.h"
#include "mapping-server/publish/xtr_notify.h"
#include "mapping-server/publish/xtrs.h"
#include "mapping-server/resolve/reply.h"
#include "mapping-server/resolve/requester.h"
#include "wire/reply.h"

#define REQUEST_RATE 2000 /* prefixes a second, from one xTR */
#define REFUSAL_TTL 1

struct received {
	struct publisher *publisher;
	const struct map_resolver *resolver;
	const struct datagram *datagram;
	const struct map_request *request;
	struct endpoint from; /* the port is the inner header's */
	struct site *site;
};

enum outcome {
	OUTCOME_DONE,
	OUTCOME_LOOK_UP, /* no subscription comes of it, so it is answered as any request is */
	OUTCOME_REFUSED,
};

/* What a subscription is to, and what confirms it. */
struct grant {
	struct prefix scope;
	bool whole; /* the confirmation has all that is mapped there */
	bool temporary;
	struct notify_body body;
};

static bool is_removal(const struct map_request *request)
{
	return request->rloc_count == 1 && !request->rlocs[0].afi && !request->skipped;
}

static bool owns_all_rlocs(const struct received *received, const struct site *site)
{
	const struct map_request *request = received->request;

	for (size_t i = 0; i < request->rloc_count; i++)
		if (request->rlocs[i].afi &&
		    !site_owns_rloc(received->publisher->sites, site, &request->rlocs[i]))
			return false;
	return true;
}

/* Requests are not signed, so of the sites that share an address we take the first that fits. */
static enum outcome choose_site(struct received *received, const struct prefix *eid)
{
	const struct site_entry *entry =
	        sites_sharing_rloc(received->publisher->sites, &received->from.addr);
	enum outcome outcome = OUTCOME_LOOK_UP;

	for (int tried = 0; entry && tried < SHARING_SITES_MAX; entry = entry->next, tried++) {
		const struct site_conf *conf = entry->site->conf;

		if (received->request->no_site_id ? !conf->pubsub_unsigned : !conf->key.len)
			continue;
		received->site = entry->site;
		if (conf->subscribe && site_has_instance(entry->site, eid->iid) &&
		    owns_all_rlocs(received, entry->site))
			return OUTCOME_DONE;
		outcome = OUTCOME_REFUSED;
	}
	return outcome;
}

static void fill(struct grant *grant, const struct view *view, const struct prefix *scope,
                 bool lcaf)
{
	struct tree_walk walk = {0};
	struct record record;
	const struct mapping *cover = view_cover(view, scope);

	grant->scope = *scope;
	grant->whole = grant->temporary = false;
	notify_body_begin(&grant->body);
	for (size_t steps = 0;; steps++) {
		enum view_step step = view_next_inside(view, scope, &walk, &record);

		record.lcaf = lcaf;
		if (step == VIEW_END)
			break;
		if (steps == WORK_TURN ||
		    (step == VIEW_RECORD && !notify_body_add(&grant->body, &record)))
			return;
	}
	if (cover) {
		mapping_offer(cover, &record);
		record.eid = *scope;
		record.lcaf = lcaf;
	}
	grant->whole = !cover || notify_body_add(&grant->body, &record);
}

/*
 * A host stands for its whole mapping, as in a look-up. A prefix gets the mapping cut down to it,
 * unless that is `unsure`: the cut-down record would replace one that has yet to be registered.
 */
static bool grant_mapped(struct grant *grant, const struct xtr *xtr,
                         const struct question *question, const struct mapping *cover, bool unsure)
{
	const struct prefix *eid = &question->eid;
	struct prefix scope = tree_prefix(&cover->node);
	bool host = eid->len == addr_bits(&eid->addr);

	/* The xTR may have a packet waiting, and only the ETR can give it the mapping. */
	if (host && !mapping_proxied(cover))
		return false;
	fill(grant, &xtr->view, (host || unsure) && !xtr->is_unsigned ? &scope : eid,
	     question->lcaf);
	if (host && !grant->whole) {
		scope = tree_uniform(&xtr->publisher->table->tree, eid);
		fill(grant, &xtr->view, &scope, question->lcaf);
	}
	return true;
}

static bool grant_unmapped(struct grant *grant, const struct xtr *xtr,
                           const struct question *question, struct record *negative)
{
	uint32_t minutes = (xtr->publisher->env->conf->subscription.temporary_s + 59) / 60;

	if (record_kind(negative) == RECORD_NOT_YET_KNOWN)
		return false;
	if (!prefix_covers(&negative->eid, &question->eid)) {
		if (view_is_partial(&xtr->view))
			return false;
		negative->ttl = 1;
	}
	if (xtr->is_unsigned || !prefix_covers(&negative->eid, &question->eid))
		negative->eid = question->eid;
	negative->ttl = MIN(negative->ttl, minutes);
	grant->scope = negative->eid;
	grant->temporary = true;
	return notify_body_add(&grant->body, negative);
}

/* False if it is better answered as a look-up. */
static bool make_grant(struct grant *grant, const struct received *received, const struct xtr *xtr,
                       const struct question *question)
{
	const struct mapping *cover = view_cover(&xtr->view, &question->eid);
	struct record negative;

	reply_negative(received->resolver, question, &negative);
	bool unsure = cover && record_kind(&negative) == RECORD_NOT_YET_KNOWN &&
	              tree_prefix(&cover->node).len < question->eid.len &&
	              cover->claims->owner->kind != OWNER_STATIC;

	/* The Map-Resolver holds such a request for a moment, and then offers it again. */
	if (unsure && startup_holds(received->publisher->startup))
		return false;
	if (cover)
		return grant_mapped(grant, xtr, question, cover, unsure);
	fill(grant, &xtr->view, &question->eid, question->lcaf);
	return grant->body.count || !grant->whole ||
	       grant_unmapped(grant, xtr, question, &negative);
}

static bool is_replay(const struct received *received, const struct xtr_prefix *prefix)
{
	struct server_env *env = received->publisher->env;

	if (!prefix || prefix->xtr->is_unsigned || received->request->nonce > prefix->nonce ||
	    env_now(env) - prefix->asked_at >= NONCE_LIFE)
		return false;
	env->counters.pubsub_replayed++;
	log_limited(LEVEL_WARNING,
	            "site \"%s\": a subscription from %s has an old nonce, and may be a replay",
	            received->site->conf->name, ADDR_TEXT(&received->from.addr));
	return true;
}

static void note_request(struct xtr_prefix *prefix, const struct received *received,
                         const struct prefix *eid)
{
	prefix->nonce = received->request->nonce;
	prefix->asked_at = env_now(received->publisher->env);
	prefix->asked = *eid;
}

/* The ITR-RLOCs that we can reach, with the sender's first. */
static size_t choose_rlocs(const struct received *received, struct addr *rlocs)
{
	const struct map_request *request = received->request;
	size_t count = 0;

	if (addrs_include(request->rlocs, request->rloc_count, &received->from.addr))
		rlocs[count++] = received->from.addr;
	for (size_t i = 0; i < request->rloc_count && count < XTR_RLOCS_MAX; i++)
		if (!addrs_include(rlocs, count, &request->rlocs[i]) &&
		    requester_can_reach(received->publisher->env->net, &received->from.addr,
		                        &request->rlocs[i]))
			rlocs[count++] = request->rlocs[i];
	return count;
}

static void note_sender(struct xtr *xtr, const struct received *received)
{
	xtr->rloc_count = choose_rlocs(received, xtr->rlocs);
	xtr->rloc = 0;
	xtr->port = received->from.port;
	xtr->local = received->datagram->to;
	startup_heard(xtr->publisher->startup, xtr->site, &received->from.addr, &xtr->local,
	              HEARD_SUBSCRIPTION);
}

/* False if it is to be answered as a look-up. */
static bool subscribe(const struct received *received, struct xtr *xtr,
                      const struct question *question)
{
	const struct subscription_conf *conf = &received->publisher->env->conf->subscription;
	struct addr rlocs[XTR_RLOCS_MAX];
	struct grant grant;

	if (xtr->notifies >= XTR_NOTIFIES_MAX || xtr->site->notifies >= SITE_NOTIFIES_MAX ||
	    !choose_rlocs(received, rlocs) || !make_grant(&grant, received, xtr, question))
		return false;
	struct xtr_prefix *prefix = xtr_prefix_find(xtr, &grant.scope),
	                  *ended = tree_find(&xtr->ended, &question->eid);

	/* One request may name several hosts of one mapping. */
	if (prefix && prefix->state == PREFIX_SUBSCRIBED &&
	    prefix->request == received->publisher->xtr_requests)
		return true;
	if (is_replay(received, prefix))
		return true;
	xtr->key_sure &= !prefix;
	prefix = xtr_prefix_set(xtr, &grant.scope, PREFIX_SUBSCRIBED,
	                        (grant.temporary ? conf->temporary_s : conf->max_s) * SECOND);
	if (!prefix)
		return false;
	if (ended && ended != prefix)
		xtr_prefix_set(xtr, &question->eid, PREFIX_REMOVED, NONCE_LIFE);
	note_request(prefix, received, &question->eid);
	note_sender(xtr, received);
	prefix->request = received->publisher->xtr_requests;
	prefix->temporary = grant.temporary;
	prefix->mapped = tree_find(&xtr->publisher->table->tree, &grant.scope);
	notify_confirm(prefix, &grant.body);
	if (!grant.whole)
		changes_mark_within(&xtr->changes, &grant.scope);
	xtr_wake(xtr);
	received->publisher->env->counters.pubsub_subscribed++;
	return true;
}

/*
 * A removal names the subscription's prefix, or what was asked for. Any other prefix inside a
 * subscription is excluded from it.
 */
static bool unsubscribe(const struct received *received, struct xtr *xtr,
                        const struct question *question)
{
	const struct xtr_prefix *around = tree_match(&xtr->view.scopes, &question->eid);
	struct prefix eid = question->eid;

	if (around && prefix_equal(&around->asked, &eid))
		eid = tree_prefix(&around->node);
	struct xtr_prefix *prefix = xtr_prefix_find(xtr, &eid);

	if (is_replay(received, prefix))
		return true;
	if (around && around != prefix)
		prefix =
		        xtr_prefix_set(xtr, &eid, PREFIX_EXCLUDED,
		                       received->publisher->env->conf->subscription.max_s * SECOND);
	else if (prefix)
		xtr_prefix_set(xtr, &eid, PREFIX_REMOVED, NONCE_LIFE);
	if (around && !prefix)
		return false;
	if (prefix)
		note_request(prefix, received, &question->eid);
	xtr->local = received->datagram->to;
	notify_once(xtr, &received->from, received->request->nonce,
	            &(struct record){question->eid, .lcaf = question->lcaf});
	received->publisher->env->counters.pubsub_unsubscribed++;
	return true;
}

static enum outcome take_question(struct received *received, const struct question *question)
{
	struct publisher *publisher = received->publisher;
	enum outcome outcome = choose_site(received, &question->eid);

	if (outcome != OUTCOME_DONE)
		return outcome;
	struct xtr *xtr = xtr_find(publisher, received->site, received->request);

	if (!xtr && !(xtr = xtr_new(publisher, received->site, received->request)))
		return OUTCOME_LOOK_UP;
	xtr->view.mirror = mirrors_include(publisher->mirrors, xtr->site, &received->from.addr);
	if (!bucket_take(&xtr->requests, env_now(publisher->env), REQUEST_RATE))
		return OUTCOME_LOOK_UP;
	return (is_removal(received->request) ? unsubscribe : subscribe)(received, xtr, question)
	               ? OUTCOME_DONE
	               : OUTCOME_LOOK_UP;
}

static void refuse(const struct received *received, struct writer *w,
                   const struct question *question)
{
	received->publisher->env->counters.pubsub_refused++;
	log_limited(LEVEL_WARNING,
	            "site \"%s\": %s may not subscribe to %s; check subscribe, the instance and "
	            "its ITR-RLOCs",
	            received->site->conf->name, ADDR_TEXT(&received->from.addr),
	            PREFIX_TEXT(&question->eid));
	map_reply_add(w, &(struct record){question->eid, REFUSAL_TTL, .action = ACTION_DROP_POLICY,
	                                  .lcaf = question->lcaf});
}

bool xtrs_take_request(struct publisher *publisher, const struct map_resolver *resolver,
                       const struct datagram *datagram, const struct map_request *request,
                       uint16_t port)
{
	struct received received = {
	        publisher, resolver, datagram, request, {datagram->from.addr, port}};
	struct server_env *env = publisher->env;
	struct questions questions = request->questions;
	struct question question;
	uint8_t refusals[LISP_DATAGRAM_MAX];
	struct writer w = WRITER_OF(refusals);
	bool refused = false, all = true;

	if (!env->conf->subscription.enable || !port || !questions.count)
		return false;
	publisher->xtr_requests++;
	map_reply_begin(&w, request->nonce, false);
	while (questions_next(&questions, &question)) {
		bool subscribes = question.notify && !question.name.len;
		enum outcome outcome =
		        subscribes ? take_question(&received, &question) : OUTCOME_LOOK_UP;

		if (outcome == OUTCOME_REFUSED)
			refuse(&received, &w, &question);
		refused |= outcome == OUTCOME_REFUSED;
		all &= outcome != OUTCOME_LOOK_UP;
		env->counters.pubsub_looked_up += subscribes && outcome == OUTCOME_LOOK_UP;
	}
	if (refused)
		env->net->send(env->net, &received.from, &datagram->to, refusals, w.len);
	return all;
}
