#include "router/control/refusals.h"

#include "router/control/direct.h"

#define REFUSAL_LASTS MINUTE

static uint64_t key_of(const struct addr *locator, const struct prefix *eid)
{
	return hash_addr(hash_prefix(map_seed(), eid), locator);
}

bool refusals_ask(struct refusals *refusals, const struct itr_env *env, const struct addr *locator,
                  const struct prefix *eid)
{
	if (!recent_take(&refusals->asked, key_of(locator, eid), env_now(env), SECOND) ||
	    !bucket_take(&refusals->rate, env_now(env), QUESTIONS_RATE))
		return false;
	uint8_t slot = refusals->next++;
	struct map_request probe = {
	        .probe = true, .nonce = (direct_probe_nonce(env) & ~(uint64_t)UINT8_MAX) | slot};

	refusals->sent[slot] = (struct question_sent){probe.nonce, *locator, *eid};
	if (!direct_send(env, locator, &probe, eid))
		return false;
	env->counters->probes_sent++;
	return true;
}

const struct question_sent *refusals_find(const struct refusals *refusals, uint64_t nonce)
{
	const struct question_sent *sent = &refusals->sent[nonce & UINT8_MAX];

	return nonce && sent->nonce == nonce ? sent : NULL;
}

void refusals_note(struct refusals *refusals, usec now, const struct addr *locator,
                   const struct prefix *eid, struct records records)
{
	struct record record;

	while (records_next(&records, &record)) {
		if (record.locator_count && prefix_overlaps(&record.eid, eid)) {
			if (refusals->until > now)
				recent_mark(&refusals->refused, key_of(locator, eid), 0);
			return;
		}
	}
	refusals->until = now + REFUSAL_LASTS;
	recent_mark(&refusals->refused, key_of(locator, eid), refusals->until);
	recent_mark(&refusals->refused, hash_addr(map_seed(), locator), refusals->until);
}

bool refusals_by(const struct refusals *refusals, usec now, const struct addr *locator)
{
	return refusals->until > now &&
	       recent_wait(&refusals->refused, hash_addr(map_seed(), locator), now);
}

bool refusals_check(struct refusals *refusals, const struct itr_env *env,
                    const struct addr *locator, const struct prefix *eid)
{
	if (!recent_wait(&refusals->refused, key_of(locator, eid), env_now(env)))
		return false;
	refusals_ask(refusals, env, locator, eid);
	return true;
}
