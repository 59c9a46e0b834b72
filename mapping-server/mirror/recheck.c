/*
 * Without a subscription a copy ages until the next retrieval. So when a router has reason to
 * doubt our answer, we ask the origin, and the router's next request finds the truth.
 */
#include <stdlib.h>

#include "mapping-server/mirror/private.h"

#define RATE 128 /* a second */
#define ANSWER_WAIT (2 * SECOND)
#define HINT_TTL 1 /* minutes */

struct recheck {
	struct link link;
	struct exchange exchange;
	struct mirror *mirror;
	struct prefix host;
	struct addr server;
	usec sent;
};

static bool find_best(struct records records, const struct prefix *host, struct record *best)
{
	struct record record;
	bool found = false;

	while (records_next(&records, &record)) {
		if (prefix_covers(&record.eid, host) &&
		    (!found || record.eid.len > best->eid.len)) {
			*best = record;
			found = true;
		}
	}
	return found;
}

/* Passes on each mapping around the host that is at least that long. */
static void withdraw_around(struct mirror *mirror, struct prefix eid, unsigned len,
                            void (*withdraw)(struct mirror *mirror, const struct prefix *eid))
{
	const struct tree *tree = &mirror->mirrors->table->tree;

	for (const struct mapping *mapping = tree_match(tree, &eid); mapping;
	     mapping = tree_parent(tree, &eid)) {
		eid = tree_prefix(&mapping->node);
		if (eid.len >= len)
			withdraw(mirror, &eid);
	}
}

static void withdraw_own(struct mirror *mirror, const struct prefix *eid)
{
	table_withdraw(mirror->mirrors->table, &mirror->owner, eid);
}

static void take_mapping(struct mirror *mirror, const struct prefix *host, struct records records,
                         struct record best)
{
	const struct filter *filter = mirror_filter_for(mirror, host);
	struct record inner;

	if (filter && best.eid.len < filter->prefix.len)
		best.eid = prefix_cut(host, filter->prefix.len);
	while (records_next(&records, &inner))
		if (!record_is_withdrawal(&inner) && inner.eid.len > best.eid.len &&
		    prefix_covers(&best.eid, &inner.eid))
			copy_put(&mirror->copies[0], SYNC_BULK, &inner);
	copy_put(&mirror->copies[0], SYNC_BULK, &best);
	withdraw_around(mirror, *host, best.eid.len + 1U, withdraw_own);
}

/*
 * An origin that pushes its changes only settles doubts: its answer may be only a part of a
 * mapping, which no push would ever withdraw. After it has asked for a review, its denials count
 * too: it may have restarted without a site. A denial says nothing of what other origins know.
 */
static void take_answer(const struct recheck *recheck, const struct addr *from,
                        struct records records, const struct record *best)
{
	struct record hint = {recheck->host, HINT_TTL, .action = ACTION_SEND_MAP_REQUEST};
	struct mirror *mirror = recheck->mirror;
	bool follows = mirror_follows(mirror, &recheck->host);
	bool trusted = addr_equal(from, &recheck->server);

	if (record_is_unmapped(best)) {
		if (trusted &&
		    (!follows || revocations_are_relayed(mirror->mirrors->env->revocations)))
			withdraw_around(mirror, recheck->host, 0, withdraw_own);
		return;
	}
	if (!follows && trusted)
		take_mapping(mirror, &recheck->host, records, *best);
	else if (!follows) /* an ETR's reply shows only that requests should go to the origin */
		copy_put(&mirror->copies[0], SYNC_BULK, &hint);
	withdraw_around(mirror, recheck->host, best->eid.len + 1U, withdraw_doubted);
}

static void recheck_free(void *ctx)
{
	struct recheck *recheck = ctx;

	exchange_close(&recheck->exchange);
	list_remove(&recheck->link);
	free(recheck);
}

/* The recheck stays until it is due, so that the host is not asked for again too soon. */
static bool on_answered(void *ctx, const struct map_reply *reply, const struct addr *from)
{
	struct recheck *recheck = ctx;
	struct record best;

	exchange_renew(&recheck->exchange);
	if (!find_best(reply->records, &recheck->host, &best))
		return true;
	if (record_is_refusal(&best))
		log_limited(LEVEL_WARNING, "mirror %s refuses us %s: " REFUSAL_ADVICE,
		            recheck->mirror->host, PREFIX_TEXT(&recheck->host));
	else if (!record_is_withdrawal(&best))
		take_answer(recheck, from, reply->records, &best);
	return true;
}

static bool was_just_asked(struct mirror *mirror, const struct prefix *host, usec now)
{
	LIST_EACH (const struct recheck, past, &mirror->rechecks, link)
		if (now - past->sent < RETRY_INTERVAL && prefix_equal(&past->host, host))
			return true;
	return false;
}

static void ask(struct mirror *mirror, const struct endpoint *to, const struct prefix *host)
{
	static const struct exchange_kind kind = {recheck_free, on_answered};
	struct server_env *env = mirror->mirrors->env;
	struct endpoint local = env->net->local(env->net, &to->addr);

	if (!local.addr.afi)
		return;
	struct recheck *recheck = NEW(struct recheck);

	*recheck = (struct recheck){.mirror = mirror, *host, to->addr, env_now(env)};
	list_append(&mirror->rechecks, &recheck->link);
	exchange_open(&mirror->mirrors->exchanges, &recheck->exchange, &kind, recheck);
	exchange_wait(&recheck->exchange, ANSWER_WAIT);
	struct map_request request = {.smr_invoked = true,
	                              .nonce = exchange_nonce(&recheck->exchange),
	                              .source.iid = host->iid,
	                              .rloc_count = 1,
	                              .rlocs = {local.addr}};

	env->counters.mirror_rechecks++;
	request_encapsulate(env->net, to, &local, &request, &(struct question){*host});
}

/* A hint sends each request to the origin anyway, and a subscription brings each change. */
static bool is_worth_asking(const struct mirror *mirror, const struct prefix *host,
                            const struct mapping *match)
{
	if (!mirror_filter_for(mirror, host) && !mapping_claim(match, &mirror->owner))
		return false;
	if (match && (claim_is_doubted(match->claims) ||
	              revocations_are_relayed(mirror->mirrors->env->revocations)))
		return true;
	return !mirror_follows(mirror, host) && (!match || mapping_proxied(match));
}

void mirrors_recheck(struct mirrors *mirrors, const struct prefix *host)
{
	const struct mapping *match = tree_match(&mirrors->table->tree, host);
	usec now = env_now(mirrors->env);

	for (size_t i = 0; i < mirrors->count; i++) {
		struct mirror *mirror = mirrors->at[i];
		struct endpoint server = {sync_resolver_for(mirror->sync, host), mirror->peer.port};

		/* It may have died without our noticing. */
		if (mapping_claim(match, &mirror->owner))
			liveness_check(&mirrors->liveness, &server);
		if (server.addr.afi && is_worth_asking(mirror, host, match) &&
		    !was_just_asked(mirror, host, now) &&
		    bucket_take(&mirrors->recheck_bucket, now, RATE))
			ask(mirror, &server, host);
	}
}

void rechecks_forget(struct mirror *mirror)
{
	LIST_EACH (struct recheck, recheck, &mirror->rechecks, link)
		recheck_free(recheck);
}
