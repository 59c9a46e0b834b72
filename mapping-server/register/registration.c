/* What an ETR may register, whichever way it comes, and what a reload does to it. */
#include "mapping-server/register/private.h"

#include <stdlib.h>

#include "base/log.h"

struct registration *registration_new(struct net *net, const struct sites *sites,
                                      struct table *table, struct startup *startup,
                                      struct control *const *control)
{
	struct registration *registration = NEW(struct registration);

	*registration = (struct registration){
	        .net = net, .sites = sites, .table = table, .startup = startup, .control = control};
	return registration;
}

void registration_count_unsupported(struct registration *registration, uint64_t *counter)
{
	registration->unsupported = counter;
}

void registration_free(struct registration *registration)
{
	while (registration->etr_count)
		etr_remove(registration->etrs[0]);
	free(registration->etrs);
	free(registration);
}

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
	struct control *control = registration->control ? *registration->control : NULL;
	const char *why = reason == REJECTION_OTHER ? "no room" : rejection_text(reason);

	registration->counters.records_rejected++;
	log_limited(LEVEL_WARNING, "site \"%s\": %s from %s is rejected: %s",
	            etr->owner.site->conf->name, PREFIX_TEXT(eid), ADDR_TEXT(&etr->addr), why);
	CONTROL_EVENT(control, "rejected", "{ss ss ss}", "eid", PREFIX_TEXT(eid), "etr",
	              ADDR_TEXT(&etr->addr), "reason", why);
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
		notifier_learn(etr, record);
		moves_review(etr, &record->eid);
	}
	return reason;
}

static bool no_longer_allowed(void *ctx UNUSED, const struct prefix *eid, const struct claim *claim)
{
	const struct locset *set = claim->locators;
	struct etr *etr = etr_of(claim->owner);
	unsigned reason = etr ? etr_check(etr, eid, set ? set->at : NULL, set ? set->count : 0) : 0;

	if (!reason)
		return false;
	etr_note_rejection(etr, eid, reason);
	if (session_holding(claim))
		session_reject(etr->session, eid, reason);
	return true;
}

static void etr_reconfigure(struct etr *etr)
{
	uint64_t key_hash = site_key_hash(etr->owner.site);
	bool key_changed = etr->owner.site->removed || key_hash != etr->key_hash;

	etr->key_hash = key_hash;
	if (key_changed)
		etr->auth.nonce = 0; /* RFC 9301, 5.6 counts them for each key */
	if (key_changed || !site_allows_rloc(etr->owner.site, &etr->addr))
		etr->may_connect_until = 0;
	session_reconfigure(etr->candidate, key_changed);
	session_reconfigure(etr->session, key_changed);
}

void registration_configure(struct registration *registration, const struct ms_conf *conf)
{
	registration->timeout = conf->register_timeout_s * SECOND;
	/* First, so that no ETR is asked again for what is withdrawn next. */
	for (size_t i = 0; i < registration->etr_count; i++)
		etr_reconfigure(registration->etrs[i]);
	if (registration->etr_count)
		table_prune(registration->table, no_longer_allowed, NULL);
	for (size_t i = registration->etr_count; i > 0; i--)
		if (registration->etrs[i - 1]->owner.site->removed)
			etr_remove(registration->etrs[i - 1]);
}

void registration_stats(const struct registration *registration, struct stats *stats)
{
	const struct registration_counters *counters = &registration->counters;

	REGISTRATION_COUNTERS(COUNTER_REPORT)
	stats_gauge(stats, "etrs", "ETRs known", NULL, NULL, registration->etr_count);
	stats_gauge(stats, "sessions", "Reliable sessions", NULL, NULL,
	            registration->session_count);
}
