#include "lisp/trigger/status_requests.h"

/* More datagrams than the largest answer needs. */
#define HOLD_REQUESTS_MAX 256

static struct status_request *request_at(struct status_requests *requests, uint64_t number)
{
	return &requests->ring[number % STATUS_REQUESTS_KEPT];
}

void status_requests_init(struct status_requests *requests, struct listeners *listeners,
                          uint64_t random)
{
	requests->listeners = listeners;
	requests->next = random;
	list_init(&requests->holds);
}

uint64_t status_requests_add(struct status_requests *requests, enum token_flag flag,
                             struct hold *hold, usec at)
{
	uint64_t number = requests->next++;
	uint64_t token = token_make(flag, number);

	*request_at(requests, number) =
	        (struct status_request){.token = token, .at = at, .hold = hold};
	if (hold && !hold->count++) {
		hold->first = number;
		list_append(&requests->holds, &hold->link);
		requests->hold_count++;
	}
	return token;
}

/* The listeners that have called each of its datagrams ready. */
static uint32_t ready_for(struct status_requests *requests, const struct hold *hold)
{
	uint32_t ready = UINT32_MAX;

	for (size_t i = 0; i < hold->count; i++)
		ready &= request_at(requests, hold->first + i)->ready;
	return ready;
}

static void release_if_ready(struct status_requests *requests, struct hold *hold)
{
	uint32_t awaited = listeners_awaited(requests->listeners) & ~hold->deaf;

	if (hold->released || !awaited || awaited & ~ready_for(requests, hold))
		return;
	hold->released = true;
	hold->ready(hold);
}

uint32_t status_requests_hear(struct status_requests *requests, const struct trigger_status *status)
{
	struct status_request *request = request_at(requests, status->token);

	if (!request->token || request->token != status->token)
		return 0;
	uint32_t listener =
	        listeners_hear(requests->listeners, status, request->at, request->heard);

	request->heard |= listener;
	if (status->ready)
		request->ready |= listener;
	if (request->hold) {
		request->hold->deaf &= ~listener;
		release_if_ready(requests, request->hold);
	}
	return listener;
}

bool status_requests_have_room(const struct status_requests *requests)
{
	if (list_empty(&requests->holds))
		return true;
	uint64_t in_use = requests->next - LIST_HEAD_OF(&requests->holds, struct hold, link)->first;

	return requests->hold_count < HOLDS_MAX &&
	       in_use < STATUS_REQUESTS_KEPT - HOLD_REQUESTS_MAX;
}

void status_requests_cancel_hold(struct status_requests *requests, struct hold *hold)
{
	for (size_t i = 0; i < hold->count; i++)
		request_at(requests, hold->first + i)->hold = NULL;
	list_remove(&hold->link);
	requests->hold_count--;
}

void status_requests_end_hold(struct status_requests *requests, struct hold *hold)
{
	struct listeners *listeners = requests->listeners;
	const struct status_request *first = request_at(requests, hold->first);
	uint32_t ready = ready_for(requests, hold);

	status_requests_cancel_hold(requests, hold);
	listeners_judge(listeners, first->at, ready,
	                hold->released ? 0 : listeners->live & ~hold->deaf & ~ready);
	if (hold->released)
		return;
	listeners_conclude(listeners, first->at, first->heard | hold->deaf);
	/* A listener that we gave up on just now may be all that some holds were waiting for. */
	LIST_EACH (struct hold, other, &requests->holds, link)
		release_if_ready(requests, other);
}
