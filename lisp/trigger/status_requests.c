#include "lisp/trigger/status_requests.h"

/* More datagrams than the largest answer needs. */
#define HOLD_ASKS_MAX 256

static struct ask *ask_at(struct asks *asks, uint64_t number)
{
	return &asks->ring[number % ASKS_KEPT];
}

void asks_init(struct asks *asks, struct audience *audience, uint64_t random)
{
	asks->audience = audience;
	asks->next = random;
	list_init(&asks->holds);
}

uint64_t asks_add(struct asks *asks, struct hold *hold, usec at)
{
	uint64_t number = asks->next++;
	uint64_t token = token_make(hold ? TOKEN_READY : TOKEN_ALIVE, number);

	*ask_at(asks, number) = (struct ask){.token = token, .at = at, .hold = hold};
	if (hold && !hold->count++) {
		hold->first = number;
		list_append(&asks->holds, &hold->link);
		asks->hold_count++;
	}
	return token;
}

static void release_if_ready(struct asks *asks, struct hold *hold)
{
	uint32_t live = asks->audience->live;

	if (hold->released || !live)
		return;
	for (size_t i = 0; i < hold->count; i++)
		if (live & ~ask_at(asks, hold->first + i)->ready)
			return;
	hold->released = true;
	hold->ready(hold);
}

bool asks_hear(struct asks *asks, const struct trigger_status *status)
{
	struct ask *ask = ask_at(asks, status->token);

	if (!ask->token || ask->token != status->token)
		return false;
	uint32_t listener = audience_hear(asks->audience, status, ask->at, ask->heard);

	ask->heard |= listener;
	if (status->ready)
		ask->ready |= listener;
	if (ask->hold)
		release_if_ready(asks, ask->hold);
	return listener != 0;
}

void asks_conclude(struct asks *asks, uint64_t token)
{
	const struct ask *ask = ask_at(asks, token);

	if (ask->token != token)
		return;
	audience_conclude(asks->audience, ask->at, ask->heard);
	/* A listener that died just now may be all that some holds were waiting for. */
	LIST_EACH (struct hold, hold, &asks->holds, link)
		release_if_ready(asks, hold);
}

bool asks_have_room(const struct asks *asks)
{
	if (list_empty(&asks->holds))
		return true;
	uint64_t in_use = asks->next - LIST_HEAD_OF(&asks->holds, struct hold, link)->first;

	return asks->hold_count < HOLDS_MAX && in_use < ASKS_KEPT - HOLD_ASKS_MAX;
}

void asks_end_hold(struct asks *asks, struct hold *hold, bool expired)
{
	for (size_t i = 0; i < hold->count; i++)
		ask_at(asks, hold->first + i)->hold = NULL;
	list_remove(&hold->link);
	asks->hold_count--;
	if (expired)
		asks_conclude(asks, token_make(TOKEN_READY, hold->first));
}
