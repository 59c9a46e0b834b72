#include "lisp/trigger/listeners.h"

bool listeners_take_check(struct listeners *listeners, usec now)
{
	usec last = listeners->checked_at;

	return now - last >= LISTENERS_CHECK_EVERY &&
	       atomic_compare_exchange_strong(&listeners->checked_at, &last, now);
}

usec listeners_stamp(const struct listeners *listeners, usec now)
{
	usec after_check = listeners->checked_at + MSEC;

	return MAX(now, after_check);
}

bool listeners_expected(const struct listeners *listeners)
{
	return listeners->live || listeners->first_misses < LISTENER_MISSES;
}

static uint32_t member_bit(const struct listeners *listeners, const struct member *member)
{
	return 1U << (member - listeners->members);
}

/* A new listener counts as dead until it is noted. In a full table it replaces a dead one. */
static struct member *member_find(struct listeners *listeners, uint32_t id)
{
	struct member *spare = NULL;

	for (struct member *m = listeners->members; m < listeners->members + listeners->count;
	     m++) {
		if (m->id == id)
			return m;
		if (m->misses >= LISTENER_MISSES)
			spare = m;
	}
	if (listeners->count < LISTENERS_MAX)
		spare = &listeners->members[listeners->count++];
	if (spare)
		*spare = (struct member){.id = id, .misses = LISTENER_MISSES};
	return spare;
}

static void member_answered(struct listeners *listeners, struct member *member, uint32_t epoch,
                            usec requested_at)
{
	bool lacks_earlier = member->misses >= LISTENER_MISSES || member->epoch != epoch;

	*member = (struct member){.id = member->id, .epoch = epoch, .answered_at = requested_at};
	if (lacks_earlier && requested_at > listeners->valid_from)
		listeners->valid_from = requested_at;
	if (requested_at > listeners->answered_at)
		listeners->answered_at = requested_at;
	listeners->live |= member_bit(listeners, member);
	listeners->first_misses = LISTENER_MISSES;
}

uint32_t listeners_hear(struct listeners *listeners, const struct trigger_status *status,
                        usec requested_at, uint32_t heard)
{
	pthread_mutex_lock(&listeners->lock);
	struct member *member = member_find(listeners, status->listener);
	uint32_t bit = member ? member_bit(listeners, member) : 0;

	/* A second status for one request may come after a restart that lost the trigger. */
	if (member && !(heard & bit) && requested_at >= member->answered_at)
		member_answered(listeners, member, status->epoch, requested_at);
	pthread_mutex_unlock(&listeners->lock);
	return bit;
}

void listeners_conclude(struct listeners *listeners, usec requested_at, uint32_t heard)
{
	pthread_mutex_lock(&listeners->lock);
	if (listeners->first_misses < LISTENER_MISSES)
		listeners->first_misses++;
	for (struct member *m = listeners->members; m < listeners->members + listeners->count;
	     m++) {
		uint32_t bit = member_bit(listeners, m);

		if (listeners->live & bit & ~heard && m->answered_at <= requested_at &&
		    ++m->misses == LISTENER_MISSES)
			listeners->live &= ~bit;
	}
	pthread_mutex_unlock(&listeners->lock);
}
