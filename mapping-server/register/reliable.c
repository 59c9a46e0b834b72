#include "mapping-server/register/reliable.h"

#include <stdlib.h>

#include "mapping-server/register/moves/moves.h"
#include "mapping-server/register/records.h"
#include "mapping-server/register/stored.h"

#define NO_ROOM_RETRY MINUTE

struct session *session_holding(const struct claim *claim)
{
	const struct etr *etr = claim ? etr_of(claim->owner) : NULL;

	return etr && etr->session && claim->lease == etr->session->lease ? etr->session : NULL;
}

void session_close(struct session *session, const char *why)
{
	if (!session)
		return;
	struct etr *etr = session->etr;
	struct registration *registration = etr->registration;

	if (why)
		log_limited(LEVEL_INFO, "site \"%s\": session with %s down: %s",
		            etr->owner.site->conf->name, ADDR_TEXT(&session->channel.stream->peer),
		            why);
	if (etr->session == session)
		moves_forget(etr);
	*(etr->session == session ? &etr->session : &etr->candidate) = NULL;
	stream_close(session->channel.stream);
	lease_end(&registration->table->expiry, session->lease, registration->timeout);
	timer_stop(&session->refresh);
	registration->session_count--;
	explicit_bzero(session, sizeof(*session));
	free(session);
}

static void send_refresh(struct session *session, bool rejected_only)
{
	struct reliable_message refresh = {
	        .type = RELIABLE_REFRESH, .code = REFRESH_ALL, .rejected_only = rejected_only};

	channel_send(&session->channel, &refresh);
}

static void ask_for_rejected(void *ctx)
{
	struct session *session = ctx;

	if (session->has_rejected)
		send_refresh(session, true);
	session->has_rejected = false;
}

void session_reconfigure(struct session *session, bool must_end)
{
	if (!session)
		return;
	const struct site *site = session->etr->owner.site;
	const struct tcp_auth *tcp = &site->conf->tcp.auth;
	struct stream *stream = session->channel.stream;

	if (must_end || (session->key && !site_keys_find(&site->keys, session->key)) ||
	    !site_allows_rloc(site, &stream->peer) ||
	    !(tcp_auth_equal(&session->tcp, tcp) || stream_rekey(stream, tcp))) {
		session_close(session, "its authentication changed");
		return;
	}
	/* The ETR learns of our new TCP-AO key only from a segment, so send one. */
	if (session->has_rejected ||
	    (tcp->kind == TCP_AUTH_AO && !tcp_auth_equal(&session->tcp, tcp)))
		send_refresh(session, true);
	session->has_rejected = false;
	session->tcp = *tcp;
}

/* `id` is that of the Registration that it answers, or NULL. */
static void answer(struct session *session, const struct record *record, unsigned reason,
                   const uint32_t *id)
{
	bool deployed = etr_is_deployed(session->etr);
	struct reliable_message message = {.type = reason ? RELIABLE_REJECTION : RELIABLE_ACK,
	                                   .id = id ? *id : 0,
	                                   .code = (uint8_t)reason,
	                                   .eid = record->eid,
	                                   .lcaf = record->lcaf || deployed};

	if (id && !deployed)
		channel_reply(&session->channel, &message);
	else
		channel_send(&session->channel, &message);
	session->has_rejected |= reason != 0;
	if (reason == REJECTION_OTHER)
		timer_hasten(&session->refresh, NO_ROOM_RETRY);
	if (deployed && !reason && !record_is_withdrawal(record))
		moves_tell(session->etr, &record->eid, session->etr);
}

void session_reject(struct session *session, const struct prefix *eid, unsigned reason)
{
	answer(session, &(struct record){.eid = *eid}, reason, NULL);
}

static bool may_connect(const struct etr *etr)
{
	return clock_now(etr->registration->net->clock) < etr->may_connect_until;
}

static bool sent_by(const struct etr *etr, struct reader inner, const struct map_register *message)
{
	return etr_is(etr, message, &etr->addr) &&
	       site_verify(etr->owner.site, inner.data, inner.len, &message->auth);
}

static void swap_candidates(struct etr *a, struct etr *b)
{
	struct session *candidate = a->candidate;
	usec until = a->may_connect_until;

	a->candidate = b->candidate;
	a->may_connect_until = b->may_connect_until;
	b->candidate = candidate;
	b->may_connect_until = until;
	if (a->candidate)
		a->candidate->etr = a;
	b->candidate->etr = b;
}

/* Several ETRs may share an address. Only a Registration tells which of them has connected. */
static void identify(struct session *session, struct reader inner,
                     const struct map_register *message)
{
	const struct registration *registration = session->etr->registration;
	const struct addr *peer = &session->channel.stream->peer;
	struct etr *other = NULL;

	if (sent_by(session->etr, inner, message))
		return;
	while ((other = etr_next_at(registration, peer, other))) {
		if ((other->candidate || may_connect(other)) &&
		    tcp_auth_equal(&other->owner.site->conf->tcp.auth, &session->tcp) &&
		    sent_by(other, inner, message)) {
			swap_candidates(session->etr, other);
			return;
		}
	}
}

/* Only a connection that has shown the key can put an end to the ETR's old session. */
static void promote(struct session *session)
{
	struct etr *etr = session->etr;

	session_close(etr->session, "a new one replaces it");
	etr->session = session;
	etr->candidate = NULL;
	moves_wake(etr);
	etr->may_connect_until = 0;
	log_limited(LEVEL_INFO, "site \"%s\": session with %s up", etr->owner.site->conf->name,
	            ADDR_TEXT(&session->channel.stream->peer));
}

static bool authenticate(struct session *session, struct reader inner,
                         const struct map_register *message)
{
	bool candidate = session->etr->candidate == session;

	if (candidate)
		identify(session, inner, message);
	uint8_t key = site_verify(session->etr->owner.site, inner.data, inner.len, &message->auth);

	if (!key || !etr_take_nonce(session->etr, &message->auth, key))
		return false;
	session->key = key;
	etr_store(session->etr, false);
	if (candidate)
		promote(session);
	return true;
}

/*
 * An ETR never withdraws a rejected prefix (7.2.2), so we drop what it had registered for it.
 * If the message had the wrong key, that registration only starts to time out.
 */
static void release(struct session *session, const struct prefix *eid, unsigned reason)
{
	struct etr *etr = session->etr;
	struct table *table = etr->registration->table;
	const struct claim *claim = mapping_claim(tree_find(&table->tree, eid), &etr->owner);

	if (reason != REJECTION_AUTHENTICATION) {
		table_withdraw(table, &etr->owner, eid);
	} else if (session_holding(claim) == session) {
		struct record record = {*eid, claim->ttl, claim->version, claim->action};

		locset_to_record(claim->locators, &record);
		table_claim(table, &etr->owner, &record,
		            &(struct claim_terms){.lifetime = etr->registration->timeout,
		                                  .proxy_reply = claim->proxy_reply,
		                                  .merge = claim->merge,
		                                  .key = claim->key});
	}
}

/*
 * Rejects an EID that we cannot use, such as a name. If its Registration is authentic, that still
 * opens the session.
 */
static void reject_unsupported(struct session *session, const struct map_register *message,
                               bool authentic, uint32_t id)
{
	struct reliable_message rejection = {.type = RELIABLE_REJECTION,
	                                     .id = id,
	                                     .code = authentic ? REJECTION_NOT_SITE_PREFIX
	                                                       : REJECTION_AUTHENTICATION,
	                                     .raw_eid = records_first_eid(message->records)};

	session->etr->registration->counters.records_rejected++;
	if (etr_is_deployed(session->etr))
		channel_send(&session->channel, &rejection);
	else
		channel_reply(&session->channel, &rejection);
}

static void take_registration(struct session *session, const struct reliable_frame *frame,
                              struct reader inner)
{
	struct claim_terms terms = {.lease = session->lease};
	unsigned reason = REJECTION_AUTHENTICATION;
	struct map_register message;
	struct reader r = inner;
	struct record record;

	session->etr->registration->counters.registrations_received++;
	if (!map_register_parse(&r, &message) || message.records.count > 1 ||
	    (!message.records.count && message.records.skipped != 1)) {
		channel_refuse(&session->channel, frame, RELIABLE_BAD_FORMAT);
		return;
	}
	unsupported_skipped(&session->etr->registration->env->counters.unsupported,
	                    message.records.skipped, &session->channel.stream->peer);
	if (!records_next(&message.records, &record)) {
		reject_unsupported(session, &message, authenticate(session, inner, &message),
		                   frame->id);
		return;
	}
	terms.proxy_reply = message.proxy_reply;
	terms.merge = message.merge;
	if (authenticate(session, inner, &message)) {
		terms.key = session->key;
		reason = etr_register(session->etr, &record, &terms);
	} else {
		etr_note_rejection(session->etr, &record.eid, reason);
	}
	if (reason)
		release(session, &record.eid, reason);
	answer(session, &record, reason, &frame->id);
}

static size_t on_input(void *ctx, const uint8_t *data, size_t len)
{
	struct session *session = ctx;
	struct reader r = reader_of(data, len);
	struct reliable_message message;
	struct reliable_frame frame;
	enum channel_event event;

	/* This is a bulk client that spoke late. The ETR at its address may still connect. */
	if (session->etr->candidate == session && len &&
	    lisp_subtype(data, len) == LISP_SUBTYPE_BULK) {
		struct registration *registration = session->etr->registration;

		session->etr->may_connect_until =
		        clock_now(registration->net->clock) + registration->timeout;
		session_close(session, NULL);
		return 0;
	}
	if (channel_full(&session->channel)) {
		stream_pause(session->channel.stream, true);
		return 0;
	}
	event = channel_read(&session->channel, &r, &frame, &message);
	if (event == CHANNEL_BROKEN)
		session_close(session, "the stream lost its framing");
	else if (event == CHANNEL_MESSAGE && message.type == RELIABLE_REGISTRATION)
		take_registration(session, &frame, message.inner);
	else if (event == CHANNEL_MESSAGE)
		channel_refuse(&session->channel, &frame, RELIABLE_UNKNOWN_TYPE);
	return r.at;
}

static void on_drained(void *ctx)
{
	struct session *session = ctx;

	stream_pause(session->channel.stream, false);
	moves_wake(session->etr);
}

static void on_down(void *ctx, const char *why)
{
	session_close(ctx, why);
}

/*
 * The ETR that may connect from that address. One that has no connection yet is preferred, since
 * two at one address may be connecting at once.
 */
static struct etr *awaited(const struct registration *registration, const struct addr *peer)
{
	struct etr *etr = NULL, *found = NULL;

	while ((etr = etr_next_at(registration, peer, etr)))
		if (may_connect(etr) && (!found || found->candidate))
			found = etr;
	return found;
}

bool registration_awaits(const struct registration *registration, const struct addr *peer)
{
	return awaited(registration, peer) != NULL;
}

void registration_accept(struct registration *registration, struct stream *stream)
{
	static const struct stream_handler handler = {
	        .input = on_input, .drained = on_drained, .down = on_down};
	struct etr *etr = awaited(registration, &stream->peer);
	struct session *session = NEW(struct session);

	session_close(etr->candidate, NULL);
	etr->candidate = session;
	etr->may_connect_until = 0;
	*session = (struct session){
	        .etr = etr,
	        .channel = {.stream = stream, .errors = &registration->counters.session_errors},
	        .lease = lease_new(),
	        .tcp = etr->owner.site->conf->tcp.auth};
	timer_init(&session->refresh, registration->net->clock, ask_for_rejected, session);
	stream->handler = &handler;
	stream->ctx = session;
	registration->session_count++;
	registration->counters.sessions_opened++;
	send_refresh(session, false);
}
