#include "mapping-server/register/registration.h"

#include <stdlib.h>

#include "mapping-server/register/etrs.h"
#include "mapping-server/register/moves/moves.h"
#include "mapping-server/register/records.h"
#include "mapping-server/register/reliable.h"
#include "mapping-server/store_entry.h"

struct registration *registration_new(struct server_env *env, const struct sites *sites,
                                      struct table *table, struct startup *startup)
{
	struct registration *registration = NEW(struct registration);

	*registration = (struct registration){env, env->net, sites, table, startup};
	return registration;
}

void registration_free(struct registration *registration)
{
	while (registration->etr_count) {
		session_close(registration->etrs[0]->candidate, NULL);
		session_close(registration->etrs[0]->session, NULL);
		etr_remove(registration->etrs[0]);
	}
	free(registration->etrs);
	free(registration);
}

static bool no_longer_allowed(void *ctx UNUSED, const struct prefix *eid, const struct claim *claim)
{
	const struct locset *set = claim->locators;
	struct etr *etr = etr_of(claim->owner);
	unsigned reason = etr ? etr_check(etr, eid, set ? set->at : NULL, set ? set->count : 0) : 0;

	if (etr && !reason && !site_keys_find(&etr->owner.site->keys, claim->key))
		reason = REJECTION_AUTHENTICATION;
	if (!reason)
		return false;
	etr_note_rejection(etr, eid, reason);
	if (session_holding(claim))
		session_reject(etr->session, eid, reason);
	return true;
}

static void etr_reconfigure(struct etr *etr)
{
	const struct site *site = etr->owner.site;
	bool site_changed = site->removed || site_algorithms(site) != etr->algorithms;
	bool key_gone = !site_keys_find(&site->keys, etr->key);

	etr->algorithms = site_algorithms(site);
	if (key_gone) {
		etr->auth.nonce = 0; /* RFC 9301, 5.6 counts them for each key */
		moves_forget(etr);
	}
	if (site_changed || key_gone || !site_allows_rloc(site, &etr->addr))
		etr->may_connect_until = 0;
	session_reconfigure(etr->candidate, site_changed || key_gone);
	session_reconfigure(etr->session, site_changed);
}

void registration_configure(struct registration *registration)
{
	registration->timeout = registration->env->conf->register_timeout_s * SECOND;
	/* This comes first, so that no session is asked to repeat what is rejected below. */
	for (size_t i = 0; i < registration->etr_count; i++)
		etr_reconfigure(registration->etrs[i]);
	if (registration->etr_count)
		table_prune(registration->table, no_longer_allowed, NULL);
	for (size_t i = registration->etr_count; i > 0; i--)
		if (registration->etrs[i - 1]->owner.site->removed)
			etr_remove(registration->etrs[i - 1]);
}

void registration_changed(struct registration *registration, const struct table_change *change)
{
	if (etr_of(change->by))
		state_changed(registration->env->state, STORE_SOON);
	if (registration->etr_count && change->record_changed)
		moves_changed(registration, change);
}

json_t *xtr_id_json(const struct xtr_id *id)
{
	char text[2 * sizeof(id->xtr) + 1];

	for (size_t i = 0; i < sizeof(id->xtr); i++)
		snprintf(text + 2 * i, 3, "%02x", id->xtr[i]);
	return json_string(text);
}

json_t *registration_next_peer(const struct registration *registration,
                               struct control_cursor *cursor)
{
	const struct etr *etr;

	if (cursor->index >= registration->etr_count)
		return NULL;
	etr = registration->etrs[cursor->index++];
	return json_pack("{ss ss ss ss? ss sI so ss?}", "role", "etr", "address",
	                 ADDR_TEXT(&etr->addr), "state", etr_is_idle(etr) ? "idle" : "up", "site",
	                 etr->owner.site->conf->name, "transport",
	                 etr->session || etr->candidate ? "tcp" : "udp", "accepted",
	                 (json_int_t)etr->owner.claims, "xtr_id",
	                 etr->has_id ? xtr_id_json(&etr->id) : json_null(), "key",
	                 site_keys_name(&etr->owner.site->keys, etr->key));
}

void registration_stats(const struct registration *registration, struct stats *stats)
{
	const struct registration_counters *counters = &registration->counters;

	REGISTRATION_COUNTERS(COUNTER_REPORT)
	stats_gauge(stats, "etrs", "ETRs known", NULL, NULL, registration->etr_count);
	stats_gauge(stats, "sessions", "Reliable sessions", NULL, NULL,
	            registration->session_count);
}
