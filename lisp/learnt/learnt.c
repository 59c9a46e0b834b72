#include "lisp/learnt/learnt.h"

#include <stdlib.h>

#include "base/mem.h"
#include "lisp/learnt/private.h"

/* A repeat that comes sooner is part of the same look-up: its other family, or a retry. */
#define SETTLE_AFTER (10 * SECOND)
#define TURNS_END (MINUTE * 60 * 24)

static enum standing standing_of(const struct learnt *learnt, const struct interest *old,
                                 usec expires)
{
	if (old && (old->standing == SETTLED || expires - old->expires >= SETTLE_AFTER))
		return SETTLED;
	return learnt->pools[SETTLED].count < share_room(learnt, SETTLED) ? SETTLED : ON_TRIAL;
}

static void add_earlier(const struct known_name *known, usec now, struct learnt_addrs *addrs)
{
	bool has[AFI_IPV6 + 1] = {false};

	if (known_leads_to(known, addrs) && now - known->gained_at >= TURNS_END)
		return;
	for (size_t i = 0; i < addrs->count; i++)
		has[addrs->at[i].afi] = true;
	for (size_t i = 0; i < known->addr_count; i++)
		if (has[known->addrs[i].afi])
			learnt_addrs_add(addrs, &known->addrs[i]);
}

void learnt_put(struct learnt *learnt, const struct learnt_question *question, unsigned scope,
                const struct learnt_addrs *addrs)
{
	usec expires = clock_now(learnt->clock) + LEARNT_KEEP;
	struct learnt_question scoped = *question;
	struct known_name *known;

	scoped.client = known_scope(&question->client, MIN(scope, question->client.len));
	/* An older answer with a narrower scope would hide this one from its own client. */
	while ((known = known_match(learnt, question)) && known->scope.len > scoped.client.len)
		known_forget(learnt, known);
	if (known && known->scope.len != scoped.client.len)
		known = NULL;
	if (!addrs->count || !learnt->most) {
		if (known)
			known_forget(learnt, known);
		return;
	}
	const struct interest *old = known_interest(learnt, &scoped);
	struct learnt_addrs all = *addrs;

	if (known)
		add_earlier(known, clock_now(learnt->clock), &all);
	known_changed(learnt, !old || !known_leads_to(old->name, addrs));
	known_store(learnt, &scoped, &all, standing_of(learnt, old, expires), expires);
}

bool learnt_get(const struct learnt *learnt, const struct learnt_question *question,
                struct learnt_addrs *addrs)
{
	const struct known_name *known = known_match(learnt, question);

	addrs->count = known ? known->addr_count : 0;
	if (known)
		memcpy(addrs->at, known->addrs, addrs->count * sizeof(*addrs->at));
	return known != NULL;
}

struct learnt *learnt_new(struct clock *clock, bool neighbours)
{
	struct learnt *learnt = NEW(struct learnt);

	learnt->clock = clock;
	learnt->neighbours = neighbours;
	timer_init(&learnt->expiry, clock, known_expire, learnt);
	learnt->file = state_new(clock, &learnt_format, learnt);
	list_init(&learnt->by_age);
	list_init(&learnt->pools[ON_TRIAL].owners);
	list_init(&learnt->pools[SETTLED].owners);
	return learnt;
}

void learnt_configure(struct learnt *learnt, size_t most, const char *state_dir)
{
	learnt->most = most;
	state_configure(learnt->file, state_dir);
	if (!learnt->loaded)
		state_load(learnt->file, NULL);
	learnt->loaded = true;
	known_trim(learnt, ON_TRIAL, "");
	known_trim(learnt, SETTLED, "");
}

void learnt_free(struct learnt *learnt)
{
	LIST_EACH (struct interest, interest, &learnt->by_age, by_age)
		known_drop(learnt, interest);
	timer_stop(&learnt->expiry);
	state_free(learnt->file);
	free(learnt);
}

void learnt_flush(struct learnt *learnt)
{
	if (learnt->changed)
		state_flush(learnt->file);
}
