/*
 * Without a subscription a copy ages until the next retrieval. So when a router has reason to
 * doubt our answer, we ask the origin, and the router's next request finds the truth.
 */
#include "mapping-server/mirror/private.h"

#define RATE (RECHECKS_MAX / 2) /* a second; so each has two to be answered in */
#define HINT_TTL 1              /* minutes */

static bool was_just_asked(const struct mirror *mirror, const struct prefix *host, usec now)
{
	const struct mirrors *mirrors = mirror->mirrors;

	for (size_t i = 1; i <= RECHECKS_MAX; i++) {
		const struct recheck *past =
		        &mirrors->rechecks[(mirrors->recheck_count - i) % RECHECKS_MAX];

		if (now - past->sent >= SECOND)
			return false;
		if (past->mirror == mirror && prefix_equal(&past->host, host))
			return true;
	}
	return false;
}

static bool has_claim_around(const struct mirror *mirror, const struct prefix *host)
{
	return mapping_claim(tree_match(&mirror->mirrors->table->tree, host), &mirror->owner);
}

static void ask(struct mirror *mirror, const struct prefix *host)
{
	struct mirrors *mirrors = mirror->mirrors;
	struct net *net = mirrors->env->net;
	struct endpoint to = {sync_resolver_for(mirror->sync, host), mirror->peer.port};
	struct endpoint local = net->local(net, &to.addr);
	struct map_request request = {.smr_invoked = true,
	                              .nonce = net->random(net) | 1,
	                              .source.iid = host->iid,
	                              .rloc_count = 1,
	                              .rlocs = {local.addr}};

	if (!local.addr.afi)
		return;
	mirrors->rechecks[mirrors->recheck_count++ % RECHECKS_MAX] =
	        (struct recheck){mirror, *host, to.addr, request.nonce, env_now(mirrors->env)};
	mirrors->env->counters.mirror_rechecks++;
	request_encapsulate(net, &to, &local, &request, &(struct question){*host});
	liveness_doubt(&mirrors->liveness, &to);
}

void mirrors_recheck(struct mirrors *mirrors, const struct prefix *host)
{
	for (size_t i = 0; i < mirrors->count; i++) {
		struct mirror *mirror = mirrors->at[i];
		usec now = env_now(mirrors->env);

		if (mirror->peer.addr.afi && !mirror_follows(mirror, host) &&
		    (mirror_filter_for(mirror, host) || has_claim_around(mirror, host)) &&
		    !was_just_asked(mirror, host, now) &&
		    bucket_take(&mirrors->recheck_bucket, now, RATE))
			ask(mirror, host);
	}
}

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

/* Of the mappings around the host, those that are at least that long. */
static void withdraw_around(struct copy *copy, struct prefix eid, unsigned len)
{
	const struct tree *tree = &copy->mirror->mirrors->table->tree;

	for (const struct mapping *mapping = tree_match(tree, &eid); mapping;
	     mapping = tree_parent(tree, &eid)) {
		eid = tree_prefix(&mapping->node);
		if (eid.len >= len)
			copy_withdraw(copy, &eid);
	}
}

static void take_answer(struct mirror *mirror, const struct prefix *host, struct records records,
                        struct record *best)
{
	const struct filter *filter = mirror_filter_for(mirror, host);
	struct copy *copy = &mirror->copies[0];
	struct record inner;

	if (!best->locator_count && best->action == ACTION_FORWARD_NATIVELY) {
		withdraw_around(copy, *host, 0);
		return;
	}
	if (filter && best->eid.len < filter->prefix.len)
		best->eid = prefix_cut(host, filter->prefix.len);
	while (records_next(&records, &inner))
		if (inner.ttl && inner.eid.len > best->eid.len &&
		    prefix_covers(&best->eid, &inner.eid))
			copy_put(copy, SYNC_BULK, &inner);
	copy_put(copy, SYNC_BULK, best);
	withdraw_around(copy, *host, best->eid.len + 1U);
}

bool rechecks_receive(struct mirrors *mirrors, const struct datagram *datagram,
                      const struct map_reply *reply)
{
	struct recheck *recheck = mirrors->rechecks, *end = recheck + RECHECKS_MAX;
	struct record best;

	while (recheck < end && (!recheck->nonce || recheck->nonce != reply->nonce))
		recheck++;
	if (recheck == end)
		return false;
	recheck->nonce = 0;
	if (!find_best(reply->records, &recheck->host, &best) || !best.ttl)
		return true;
	/* An ETR's reply shows only that requests for this host should go to the origin. */
	if (addr_equal(&datagram->from.addr, &recheck->server))
		take_answer(recheck->mirror, &recheck->host, reply->records, &best);
	else
		copy_put(&recheck->mirror->copies[0], SYNC_BULK,
		         &(struct record){recheck->host, HINT_TTL,
		                          .action = ACTION_SEND_MAP_REQUEST});
	return true;
}

void rechecks_forget(struct mirror *mirror)
{
	for (size_t i = 0; i < RECHECKS_MAX; i++)
		if (mirror->mirrors->rechecks[i].mirror == mirror)
			mirror->mirrors->rechecks[i].nonce = 0;
}
