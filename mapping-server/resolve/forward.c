#include "mapping-server/resolve/forward.h"

#include <limits.h>

#include "mapping-server/resolve/rights.h"
#include "wire/ecm.h"

/* A mapping with more more-specifics than this is taken to hold another registrant's. */
#define INSIDE_MAX 64

static bool holds_foreign_mapping(const struct table *table, const struct mapping *match)
{
	struct prefix eid = tree_prefix(&match->node);
	struct tree_walk walk;
	size_t count = 0;

	TREE_EACH (const struct mapping, mapping, &table->tree, &eid, walk) {
		const struct claim *claim = mapping_claim(mapping, match->claims->owner);

		if (!claim || !mapping_uses(mapping, claim) || count++ > INSIDE_MAX)
			return true;
	}
	return false;
}

static bool is_ours(const struct requester *requester, const struct endpoint *to)
{
	const struct server_env *env = requester->resolver->env;

	if (to->port != env->conf->port)
		return false;
	if (addrs_include(env->conf->listen.at, env->conf->listen.count, &to->addr))
		return true;
	struct endpoint local = env->net->local(env->net, &to->addr);

	return addr_equal(&to->addr, &requester->local) || addr_equal(&to->addr, &local.addr);
}

/* What a peer has forwarded to us never goes back to it, or it would circle for ever. */
static bool may_go(const struct requester *requester, const struct addr *sender,
                   const struct endpoint *to)
{
	if (addr_equal(&to->addr, sender) && !addr_equal(sender, &requester->reply_to.addr))
		return false;
	return requester_can_reach(requester->resolver->env->net, sender, &to->addr) &&
	       !is_ours(requester, to);
}

/* How often this request has come before. A router's retry has the nonce of its first try. */
static unsigned count_try(const struct requester *requester, const struct prefix *eid)
{
	struct map_resolver *resolver = requester->resolver;
	uint64_t hash = hash_prefix(hash_u64(0, requester->nonce), eid);
	/* With one slot, two requests that share it would each keep the other at its first try. */
	struct forwarded *pair = &resolver->forwarded[hash % ARRAY_LEN(resolver->forwarded) & ~1U];

	for (size_t i = 0; i < 2; i++)
		if (pair[i].hash == hash >> 32)
			return ++pair[i].tries;
	pair[1] = pair[0];
	pair[0] = (struct forwarded){(uint32_t)(hash >> 32)};
	return 0;
}

/* Where a request may go. The lowest rank goes first. */
struct targets {
	struct target {
		struct endpoint to;
		const struct claim *claim;
		unsigned rank;
	} at[LOCATORS_MAX];
	size_t count;
};

/* A rank is the locator's priority plus these penalties. */
#define RANK_ETR_TRIED (1U << 8)
#define RANK_UNREACHABLE (1U << 16)

static const struct claim *claim_with(const struct mapping *match, const struct addr *locator)
{
	const struct claim *claim = match->claims;

	while (claim->next && !locset_has(claim->locators, locator))
		claim = claim->next;
	return claim;
}

/* Among equals the requester's address chooses, so that a refresh reaches the same ETR. */
static void list_locators(const struct requester *requester, const struct addr *sender,
                          const struct mapping *match, struct targets *targets)
{
	struct record record;

	mapping_record(match, &record);
	for (size_t i = 0; i < record.locator_count; i++) {
		const struct locator *locator =
		        &record.locators[(hash_addr(0, &requester->reply_to.addr) %
		                                  record.locator_count +
		                          i) %
		                         record.locator_count];
		struct endpoint to = {locator->addr, LISP_CONTROL_PORT};

		if (may_go(requester, sender, &to))
			targets->at[targets->count++] = (struct target){
			        to, claim_with(match, &to.addr),
			        locator->priority | bit_if(!(locator->flags & LOCATOR_REACHABLE),
			                                   RANK_UNREACHABLE)};
	}
}

static void list_origins(const struct requester *requester, const struct addr *sender,
                         const struct mapping *match, struct targets *targets)
{
	for (const struct claim *claim = match->claims; claim; claim = claim->next) {
		struct endpoint to = mirror_endpoint(claim->owner);

		if (may_go(requester, sender, &to))
			targets->at[targets->count++] = (struct target){to, claim};
	}
}

/*
 * Takes the best target that is left. If it fails its ETR may be dead, so that ETR's other locators
 * lose rank.
 */
static struct endpoint take_target(struct targets *targets)
{
	struct target *best = targets->at, *end = targets->at + targets->count;

	for (struct target *target = targets->at; target < end; target++)
		if (target->rank < best->rank)
			best = target;
	for (struct target *target = targets->at; target < end; target++)
		if (target->claim == best->claim && target->rank != UINT_MAX)
			target->rank += RANK_ETR_TRIED;
	best->rank = UINT_MAX;
	return best->to;
}

/*
 * The ETR answers all that it is asked, to an ITR-RLOC of its own choice. So if the request names
 * more than the requester may have, this writes one that does not, and returns true.
 */
static bool trim(const struct requester *requester, const struct datagram *datagram,
                 struct writer *w)
{
	struct reader r = reader_of(datagram->data, datagram->len);
	struct map_request request;
	struct question question;
	struct ecm ecm;
	uint8_t kept = 0;

	if (lisp_type(r.data, r.len) == LISP_ECM && ecm_parse(&r, &ecm))
		r = ecm.message;
	map_request_parse(&r, &request);
	questions_next(&request.questions, &question);
	bool wide = !rights_cover(requester, &question.eid);

	if (wide)
		question.eid = prefix_host(question.eid.iid, &question.eid.addr);
	for (size_t i = 0; i < request.rloc_count; i++)
		if (rights_reach(requester, &question.eid, &request.rlocs[i]))
			request.rlocs[kept++] = request.rlocs[i];
	if (!wide && kept == request.rloc_count && (!request.skipped || requester->site))
		return false;
	request.rloc_count = kept;
	map_request_put(w, &request, &question, 1);
	return true;
}

static void send_on(const struct requester *requester, const struct datagram *datagram,
                    const struct prefix *eid, const struct endpoint *to)
{
	uint8_t bytes[LISP_DATAGRAM_MAX], inner[LISP_DATAGRAM_MAX];
	struct writer w = WRITER_OF(bytes), message = WRITER_OF(inner);
	bool trimmed = trim(requester, datagram, &message);
	struct ecm ecm = {requester->reply_to,
	                  {eid->addr, LISP_CONTROL_PORT},
	                  trimmed ? reader_of(inner, message.len)
	                          : reader_of(datagram->data, datagram->len)};

	if (ecm.from.addr.afi != eid->addr.afi)
		ecm.from.addr = (struct addr){eid->addr.afi};
	if (!trimmed && lisp_type(datagram->data, datagram->len) == LISP_ECM)
		put_bytes(&w, datagram->data, datagram->len);
	else
		ecm_put(&w, &ecm);
	if (w.full || message.full) {
		requester->resolver->env->counters.requests_dropped++;
		return;
	}
	requester->resolver->env->counters.requests_forwarded++;
	requester_send(requester, to, w.data, w.len);
}

bool forward_request(const struct requester *requester, const struct datagram *datagram,
                     const struct prefix *eid, const struct mapping *match)
{
	const struct addr *sender = &datagram->from.addr;
	struct prefix whole = tree_prefix(&match->node);
	struct targets targets;

	if (!rights_cover(requester, &whole))
		return false;
	targets.count = 0;
	/* Only the mirrored server knows what lies inside its mapping, so it gets the request. */
	if (mapping_mirrored(match) && match->claims->action == ACTION_SEND_MAP_REQUEST)
		list_origins(requester, sender, match, &targets);
	else if (mapping_mirrored(match) || !match->claims->locators ||
	         holds_foreign_mapping(requester->resolver->table, match))
		return false;
	else
		list_locators(requester, sender, match, &targets);
	if (!targets.count) {
		requester->resolver->env->counters.requests_dropped++;
		return true;
	}
	struct endpoint to = take_target(&targets);

	for (size_t skip = count_try(requester, eid) % targets.count; skip; skip--)
		to = take_target(&targets);
	if (requester_may_send(requester, &to.addr))
		send_on(requester, datagram, eid, &to);
	return true;
}
