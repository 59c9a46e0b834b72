/*
 * The memory of names in `state-dir`. Version 1 has an entry for each owner of each name, oldest
 * first. Addresses are written as in LISP, each with its AFI.
 *
 *	expiry (64 bits, seconds since 1970) | settled (8) | scope's length (8)
 *	scope, with instance | length (8) | name | length (8) | owner | addresses
 */
#include "base/text.h"
#include "lisp/learnt/private.h"
#include "wire/record.h"

static void begin(void *ctx)
{
	struct learnt *learnt = ctx;

	learnt->writing = learnt->by_age.next;
	/* Names that are answered meanwhile go to the end again. */
	learnt->writes_left = 2 * learnt->most;
}

static bool next(void *ctx, struct writer *w)
{
	struct learnt *learnt = ctx;

	if (learnt->writing == &learnt->by_age || !learnt->writes_left--)
		return false;
	const struct interest *interest = CONTAINER_OF(learnt->writing, struct interest, by_age);
	const struct known_name *known = interest->name;
	usec left = interest->expires - clock_now(learnt->clock);
	size_t owner_len = strlen(interest->owner->text);

	learnt->writing = learnt->writing->next;
	put_u64(w, (uint64_t)((clock_wall(learnt->clock) + left) / SECOND));
	put_u8(w, interest->standing == SETTLED);
	put_u8(w, known->scope.len);
	eid_put(w, &known->scope, false);
	put_u8(w, known->len);
	put_bytes(w, known->wire, known->len);
	put_u8(w, owner_len);
	put_bytes(w, interest->owner->text, owner_len);
	for (size_t i = 0; i < known->addr_count; i++)
		addr_put(w, &known->addrs[i]);
	return true;
}

static bool question_get(struct reader *r, struct learnt_question *question)
{
	unsigned scope_len = get_u8(r);
	bool lcaf;
	struct prefix scope = eid_get(r, &lcaf);
	struct reader name = get_reader(r, get_u8(r));

	*question = (struct learnt_question){.client = {scope.iid}};
	get_bytes(r, question->owner, get_u8(r));
	text_sanitize(question->owner);
	if (scope_len && (!scope.addr.afi || scope_len > prefix_subnet(0, &scope.addr).len))
		return false;
	if (scope_len)
		question->client = prefix_cut(&scope, scope_len);
	return reader_ok(r) && name_from_wire(name.data, name.len, &question->name);
}

/*
 * The expiry is within LEARNT_KEEP and keeps `by_age` sorted, even if the file or clock is wrong.
 */
static usec expiry_of(const struct learnt *learnt, uint64_t seconds_left)
{
	usec expires =
	        clock_now(learnt->clock) + (usec)MIN(seconds_left, LEARNT_KEEP / SECOND) * SECOND;

	if (list_empty(&learnt->by_age))
		return expires;
	return MAX(expires, CONTAINER_OF(learnt->by_age.prev, struct interest, by_age)->expires);
}

static void take(void *ctx, UNUSED const struct state_header *header, struct reader *r)
{
	struct learnt *learnt = ctx;
	uint64_t expiry = get_u64(r), now = (uint64_t)(clock_wall(learnt->clock) / SECOND);
	enum standing standing = get_u8(r) ? SETTLED : ON_TRIAL;
	struct learnt_question question;
	struct learnt_addrs addrs = {0};
	bool sound = question_get(r, &question), lcaf;

	while (reader_left(r)) {
		struct prefix host = eid_get(r, &lcaf);

		learnt_addrs_add(&addrs, &host.addr);
	}
	if (sound && reader_ok(r) && addrs.count && expiry > now)
		known_store(learnt, &question, &addrs, standing, expiry_of(learnt, expiry - now));
	else
		known_changed(learnt, true);
}

const struct state_format learnt_format = {"names", 1, begin, next, take};
