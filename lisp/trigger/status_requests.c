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

uint64_t status_requests_add(struct status_requests *requests, struct hold *hold, usec at)
{
	uint64_t number = requests->next++;
	uint64_t token = token_make(hold ? TOKEN_READY : TOKEN_ALIVE, number);

	*request_at(requests, number) =
	        (struct status_request){.token = token, .at = at, .hold = hold};
	if (hold && !hold->count++) {
		hold->first = number;
		list_append(&requests->holds, &hold->link);
		requests->hold_count++;
	}
	return token;
}

static void release_if_ready(struct status_requests *requests, struct hold *hold)
{
	uint32_t live = requests->listeners->live;

	if (hold->released || !live)
		return;
	for (size_t i = 0; i < hold->count; i++)
		if (live & ~request_at(requests, hold->first + i)->ready)
			return;
	hold->released = true;
	hold->ready(hold);
}

bool status_requests_hear(struct status_requests *requests, const struct trigger_status *status)
{
	struct status_request *request = request_at(requests, status->token);

	if (!request->token || request->token != status->token)
		return false;
	uint32_t listener =
	        listeners_hear(requests->listeners, status, request->at, request->heard);

	request->heard |= listener;
	if (status->ready)
		request->ready |= listener;
	if (request->hold)
		release_if_ready(requests, request->hold);
	return listener != 0;
}

void status_requests_conclude(struct status_requests *requests, uint64_t token)
{
	const struct status_request *request = request_at(requests, token);

	if (request->token != token)
		return;
	listeners_conclude(requests->listeners, request->at, request->heard);
	/* A listener that died just now may be all that some holds were waiting for. */
	LIST_EACH (struct hold, hold, &requests->holds, link)
		release_if_ready(requests, hold);
}

bool status_requests_have_room(const struct status_requests *requests)
{
	if (list_empty(&requests->holds))
		return true;
	uint64_t in_use = requests->next - LIST_HEAD_OF(&requests->holds, struct hold, link)->first;

	return requests->hold_count < HOLDS_MAX &&
	       in_use < STATUS_REQUESTS_KEPT - HOLD_REQUESTS_MAX;
}

void status_requests_end_hold(struct status_requests *requests, struct hold *hold, bool expired)
{
	for (size_t i = 0; i < hold->count; i++)
		request_at(requests, hold->first + i)->hold = NULL;
	list_remove(&hold->link);
	requests->hold_count--;
	if (expired)
		status_requests_conclude(requests, token_make(TOKEN_READY, hold->first));
}
