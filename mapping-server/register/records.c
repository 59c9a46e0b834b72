#include "mapping-server/register/records.h"

#include "mapping-server/learnt_rlocs.h"
#include "mapping-server/register/moves/moves.h"
#include "mapping-server/revocations.h"

unsigned etr_check(const struct etr *etr, const struct prefix *eid, const struct locator *locators,
                   size_t count)
{
	const struct site *site = etr->owner.site;

	if (site->removed || sites_by_eid(etr->registration->sites, eid) != site)
		return REJECTION_NOT_SITE_PREFIX;
	for (size_t i = 0; i < count; i++)
		if (!addr_is_unicast(&locators[i].addr) ||
		    !site_allows_rloc(site, &locators[i].addr))
			return REJECTION_LOCATORS;
	return 0;
}

void etr_note_rejection(struct etr *etr, const struct prefix *eid, unsigned reason)
{
	struct registration *registration = etr->registration;
	const char *why = reason == REJECTION_OTHER ? "no room" : rejection_text(reason);

	registration->counters.records_rejected++;
	log_limited(LEVEL_WARNING, "site \"%s\": %s from %s is rejected: %s",
	            etr->owner.site->conf->name, PREFIX_TEXT(eid), ADDR_TEXT(&etr->addr), why);
	CONTROL_EVENT(*registration->env->control, "rejected", "{ss ss ss}", "eid",
	              PREFIX_TEXT(eid), "etr", ADDR_TEXT(&etr->addr), "reason", why);
}

static void note_heard(const struct etr *etr, const struct record *record)
{
	struct startup *startup = etr->registration->startup;
	enum heard what = etr->session ? HEARD_SESSION : HEARD_REGISTRATION;

	if (!startup)
		return;
	startup_heard(startup, etr->owner.site, &etr->addr, &etr->local, what);
	for (size_t i = 0; i < record->locator_count; i++)
		startup_heard(startup, etr->owner.site, &record->locators[i].addr, NULL, what);
}

/* An ETR without an xTR-ID is of another make, and would ignore Review notices. */
static void note_router(const struct etr *etr)
{
	struct revocations *revocations = etr->registration->env->revocations;

	if (revocations && etr->has_id && etr_address_is_listed(etr))
		revocations_heard(revocations, etr->owner.site, &etr->addr, &etr->local);
}

unsigned etr_register(struct etr *etr, const struct record *record, const struct claim_terms *terms)
{
	struct table *table = etr->registration->table;
	bool withdrawal = record_is_withdrawal(record);
	unsigned reason = etr_check(etr, &record->eid, record->locators,
	                            withdrawal ? 0 : record->locator_count);

	note_heard(etr, record);
	if (!reason && withdrawal)
		table_withdraw(table, &etr->owner, &record->eid);
	else if (!reason && !table_claim(table, &etr->owner, record, terms))
		reason = REJECTION_OTHER;
	if (reason)
		etr_note_rejection(etr, &record->eid, reason);
	else
		etr->registration->counters.records_accepted++;
	if (!reason && !withdrawal) {
		site_seen_at(etr->owner.site, &etr->addr);
		etr_note_locators(etr, record);
		moves_scan(etr, &record->eid);
		note_router(etr);
	}
	return reason;
}
