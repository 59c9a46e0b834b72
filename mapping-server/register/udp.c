/* Map-Registers over UDP (RFC 9301, 5.6, 5.7 and 8.2). */
#include "mapping-server/register/etrs.h"
#include "mapping-server/register/moves/udp_notify.h"
#include "mapping-server/register/records.h"
#include "mapping-server/register/registration.h"
#include "mapping-server/register/reliable.h"
#include "mapping-server/register/stored.h"
#include "wire/notice.h"

#define SITES_TRIED_MAX 4                /* for one datagram */
#define LIFETIME_MAX (7 * 1440 * MINUTE) /* with the T bit */

struct attempts {
	const struct datagram *datagram;
	const struct auth *auth;
	const struct site *tried[SITES_TRIED_MAX];
	size_t count;
	uint8_t key; /* the tag of the key that fitted */
};

static bool signed_by(struct attempts *attempts, const struct site *site)
{
	for (size_t i = 0; i < attempts->count; i++)
		if (attempts->tried[i] == site)
			return false;
	if (!site || attempts->count == SITES_TRIED_MAX)
		return false;
	attempts->tried[attempts->count++] = site;
	attempts->key = site_verify(site, attempts->datagram->data, attempts->datagram->len,
	                            attempts->auth);
	return attempts->key;
}

/* One stray record in another site's prefixes must not cost the ETR the rest of its datagram. */
static struct site *authenticate(const struct registration *registration,
                                 const struct map_register *message, struct attempts *attempts)
{
	const struct datagram *datagram = attempts->datagram;
	struct records records = message->records;
	struct record record;
	struct site *site;

	while (attempts->count < SITES_TRIED_MAX - 1 && records_next(&records, &record)) {
		site = sites_by_eid(registration->sites, &record.eid);
		if (signed_by(attempts, site))
			return site;
	}
	site = sites_by_rloc(registration->sites, &datagram->from.addr);
	if (signed_by(attempts, site))
		return site;
	log_limited(LEVEL_WARNING, "a Map-Register from %s %s", ADDR_TEXT(&datagram->from.addr),
	            attempts->count ? "has the wrong key or algorithm" : "belongs to no site");
	return NULL;
}

/*
 * A prefix that a session has registered stays tied to that session. A datagram that is `late`,
 * with an older nonce than the session's, changes nothing. A newer one means that the ETR has
 * restarted, and we have yet to notice that its session is dead.
 */
static bool take_record(struct etr *etr, const struct map_register *message,
                        const struct record *record, bool late)
{
	struct registration *registration = etr->registration;
	struct claim_terms terms = {.lifetime = registration->timeout,
	                            .proxy_reply = message->proxy_reply,
	                            .merge = message->merge,
	                            .key = etr->key};

	if (message->use_ttl)
		terms.lifetime = MIN(record->ttl * MINUTE, LIFETIME_MAX);
	if (etr->session &&
	    session_holding(mapping_claim(tree_find(&registration->table->tree, &record->eid),
	                                  &etr->owner))) {
		if (late)
			return true;
		terms.lifetime = 0;
		terms.lease = etr->session->lease;
	}
	return etr_register(etr, record, &terms) == 0;
}

/* The Map-Notify lists just the records that were accepted. */
static void take_records(struct etr *etr, const struct datagram *datagram,
                         const struct map_register *message, bool late)
{
	struct registration *registration = etr->registration;
	struct net *net = registration->net;
	bool offer = (message->reliable || etr_is_deployed(etr)) &&
	             site_allows_rloc(etr->owner.site, &etr->addr);
	struct map_register notify = *message;
	struct records records = message->records;
	uint8_t bytes[UINT16_MAX];
	struct writer w = WRITER_OF(bytes);
	struct record record;
	bool is_new = !etr->owner.claims;
	size_t accepted = 0;

	notify.type = LISP_MAP_NOTIFY;
	notify.reliable = offer && message->reliable;
	map_register_begin(&w, &notify);
	while (records_next(&records, &record))
		if (take_record(etr, message, &record, late))
			accepted += map_register_add(&w, &notify, &record);
	etr_store(etr, is_new && accepted);
	if (offer)
		etr->may_connect_until = clock_now(net->clock) + registration->timeout;
	/*
	 * Even an empty Map-Notify offers a session, in which the ETR learns why it was refused.
	 * Deployed routers have no r bit, and may ask for a session by registering a name (RFC
	 * 9735, 9.2).
	 */
	if (!message->want_notify ||
	    !(accepted || notify.reliable || (offer && message->records.skipped)))
		return;
	map_register_finish(&w, &notify, etr_secret(etr));
	net->send(net, &datagram->from, &datagram->to, bytes, w.len);
	registration->counters.notifies_sent++;
}

/*
 * If it was no replay, the ETR's clock has gone back, or two routers have one xTR-ID. So the sender
 * is told which nonce to exceed.
 */
static void refuse_old(const struct etr *etr, const struct datagram *datagram, uint8_t key)
{
	struct registration *registration = etr->registration;
	struct site_notice notice = {NOTICE_NONCE, etr->auth.nonce, .id = etr->id};
	uint8_t bytes[LISP_DATAGRAM_MAX];
	struct writer w = WRITER_OF(bytes);

	registration->counters.registers_replayed++;
	log_limited(LEVEL_WARNING,
	            "site \"%s\": a Map-Register from %s may be a replay; "
	            "increasing-nonces = false would take it",
	            etr->owner.site->conf->name, ADDR_TEXT(&datagram->from.addr));
	if (!etr_has_clock(etr))
		return;
	site_notice_put(&w, &notice, site_secret(etr->owner.site, key));
	registration->net->send(registration->net, &datagram->from, &datagram->to, bytes, w.len);
}

static void take_register(struct registration *registration, struct site *site, uint8_t key,
                          const struct datagram *datagram, const struct map_register *message)
{
	const struct addr *from = &datagram->from.addr;
	struct etr *etr = etr_find(registration, site, message, from);
	bool late = etr && message->auth.nonce <= etr->auth.nonce;

	if (etr && !etr_take_nonce(etr, &message->auth, key)) {
		refuse_old(etr, datagram, key);
		return;
	}
	if (!etr)
		etr = etr_add(registration, site, message, from);
	if (!etr) {
		registration->counters.registers_no_room++;
		log_limited(LEVEL_WARNING, "site \"%s\" has %d ETRs, and no room for %s",
		            site->conf->name, SITE_ETRS_MAX, ADDR_TEXT(from));
		return;
	}
	etr->key = key;
	etr_seen_at(etr, &datagram->from, &datagram->to);
	take_records(etr, datagram, message, late);
}

void registration_receive(struct registration *registration, const struct datagram *datagram)
{
	struct reader r = reader_of(datagram->data, datagram->len);
	struct map_register message;
	struct attempts attempts = {datagram, &message.auth};
	struct site *site;

	if (lisp_type(datagram->data, datagram->len) != LISP_MAP_REGISTER) {
		udp_notify_take_ack(registration, datagram);
		return;
	}
	registration->counters.registers_received++;
	if (!map_register_parse(&r, &message)) {
		if (r.status == WIRE_UNSUPPORTED)
			unsupported_dropped(&registration->env->counters.unsupported,
			                    &datagram->from.addr);
		else
			registration->counters.registers_malformed++;
		return;
	}
	unsupported_skipped(&registration->env->counters.unsupported, message.records.skipped,
	                    &datagram->from.addr);
	site = authenticate(registration, &message, &attempts);
	if (site)
		take_register(registration, site, attempts.key, datagram, &message);
	else
		registration->counters.registers_unauthenticated++;
}
