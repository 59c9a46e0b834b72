#include "lisp/trigger/listeners.h"

void audience_init(struct audience *audience)
{
	pthread_mutex_init(&audience->lock, NULL);
}

void audience_destroy(struct audience *audience)
{
	pthread_mutex_destroy(&audience->lock);
}

bool audience_take_ask(struct audience *audience, usec now)
{
	usec last = audience->asked_at;

	return now - last >= AUDIENCE_ASK_EVERY &&
	       atomic_compare_exchange_strong(&audience->asked_at, &last, now);
}

usec audience_stamp(const struct audience *audience, usec now)
{
	usec after_ask = audience->asked_at + MSEC;

	return MAX(now, after_ask);
}

bool audience_expected(const struct audience *audience)
{
	return audience->live || audience->first_misses < AUDIENCE_MISSES;
}

static uint32_t member_bit(const struct audience *audience, const struct member *member)
{
	return 1U << (member - audience->members);
}

/* A new member starts out dead, and takes the place of a dead one if it must. */
static struct member *member_find(struct audience *audience, uint32_t id)
{
	struct member *spare = NULL;

	for (struct member *m = audience->members; m < audience->members + audience->count; m++) {
		if (m->id == id)
			return m;
		if (m->misses >= AUDIENCE_MISSES)
			spare = m;
	}
	if (audience->count < AUDIENCE_MAX)
		spare = &audience->members[audience->count++];
	if (spare)
		*spare = (struct member){.id = id, .misses = AUDIENCE_MISSES};
	return spare;
}

static void member_answered(struct audience *audience, struct member *member, uint32_t epoch,
                            usec asked_at)
{
	bool lacks_earlier = member->misses >= AUDIENCE_MISSES || member->epoch != epoch;

	*member = (struct member){.id = member->id, .epoch = epoch, .answered_at = asked_at};
	if (lacks_earlier && asked_at > audience->valid_from)
		audience->valid_from = asked_at;
	if (asked_at > audience->answered_at)
		audience->answered_at = asked_at;
	audience->live |= member_bit(audience, member);
	audience->first_misses = AUDIENCE_MISSES;
}

uint32_t audience_hear(struct audience *audience, const struct trigger_status *status,
                       usec asked_at, uint32_t heard)
{
	pthread_mutex_lock(&audience->lock);
	struct member *member = member_find(audience, status->listener);
	uint32_t bit = member ? member_bit(audience, member) : 0;

	/* Only the status that is sent at once says which epoch the ask itself met. */
	if (member && !(heard & bit) && asked_at >= member->answered_at)
		member_answered(audience, member, status->epoch, asked_at);
	pthread_mutex_unlock(&audience->lock);
	return bit;
}

void audience_conclude(struct audience *audience, usec asked_at, uint32_t heard)
{
	pthread_mutex_lock(&audience->lock);
	if (audience->first_misses < AUDIENCE_MISSES)
		audience->first_misses++;
	for (struct member *m = audience->members; m < audience->members + audience->count; m++) {
		uint32_t bit = member_bit(audience, m);

		if (audience->live & bit & ~heard && m->answered_at <= asked_at &&
		    ++m->misses == AUDIENCE_MISSES)
			audience->live &= ~bit;
	}
	pthread_mutex_unlock(&audience->lock);
}
