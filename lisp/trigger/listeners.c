#include "lisp/trigger/listeners.h"

usec listeners_stamp(const struct listeners *listeners, usec now)
{
	usec after_check = listeners->checked_at + MSEC;

	return MAX(now, after_check);
}

bool listeners_undiscovered(const struct listeners *listeners)
{
	return listeners->first_misses < LISTENER_MISSES;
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
	if (!spare)
		return NULL;
	*spare = (struct member){.id = id, .misses = LISTENER_MISSES};
	listeners->slow &= ~member_bit(listeners, spare);
	return spare;
}

static void end_overruns(struct listeners *listeners, struct member *member, usec now)
{
	uint32_t bit = member_bit(listeners, member);

	member->overruns = 0;
	if (atomic_fetch_and(&listeners->slow, ~bit) & bit)
		member->judged_from = now;
}

static void member_answered(struct listeners *listeners, struct member *member, uint32_t epoch,
                            usec requested_at)
{
	if (member->epoch != epoch)
		end_overruns(listeners, member, requested_at);
	if (member->misses >= LISTENER_MISSES || member->epoch != epoch) {
		member->judged_from = requested_at;
		listeners->valid_from = MAX(listeners->valid_from, requested_at);
		listeners->replay_due = true;
	}
	member->epoch = epoch;
	member->misses = 0;
	member->answered_at = requested_at;
	if (requested_at > listeners->answered_at)
		listeners->answered_at = requested_at;
	listeners->live |= member_bit(listeners, member);
	listeners->first_misses = LISTENER_MISSES;
}

static void member_fetched(struct listeners *listeners, struct member *member, uint16_t fetched,
                           usec requested_at)
{
	uint32_t bit = member_bit(listeners, member);

	member->fetched = fetched;
	listeners->uncounting = (listeners->uncounting & ~bit) | (fetched ? 0 : bit);
	if (listeners->slow & bit && fetched != member->fetched_at_overrun)
		end_overruns(listeners, member, requested_at);
}

uint32_t listeners_hear(struct listeners *listeners, const struct trigger_status *status,
                        usec requested_at, uint32_t heard)
{
	pthread_mutex_lock(&listeners->lock);
	struct member *member = member_find(listeners, status->listener);
	uint32_t bit = member ? member_bit(listeners, member) : 0;

	if (member && requested_at >= member->answered_at) {
		/* A second status for one request may come after a restart that lost the trigger.
		 */
		if (!(heard & bit))
			member_answered(listeners, member, status->epoch, requested_at);
		member_fetched(listeners, member, status->fetched, requested_at);
	}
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

void listeners_judge(struct listeners *listeners, usec requested_at, uint32_t timely, uint32_t late)
{
	pthread_mutex_lock(&listeners->lock);
	for (struct member *m = listeners->members; m < listeners->members + listeners->count;
	     m++) {
		uint32_t bit = member_bit(listeners, m);

		/* "Ready" alone may be for a cached mapping, or mean that it has given up. */
		if (timely & bit && (!m->fetched || m->fetched != m->fetched_at_overrun))
			end_overruns(listeners, m, requested_at);
		if (!(late & bit & ~listeners->slow) || requested_at < m->judged_from)
			continue;
		m->fetched_at_overrun = m->fetched;
		if (++m->overruns == LISTENER_OVERRUNS)
			listeners->slow |= bit;
	}
	pthread_mutex_unlock(&listeners->lock);
}
