/* The ETR's end of a reliable session (draft-reliable-transport, 5 and 7). */
#include "mapping-client/registrar/private.h"

#include "base/log.h"
#include "lisp/unsupported.h"

/* For the first Refresh, and for the next answer while any is owed (7.3). */
#define ANSWER_TIMEOUT (10 * SECOND)
#define BACKOFF_MIN SECOND
#define BACKOFF_MAX MINUTE
/* A session that lasted this long was not flapping. */
#define STEADY (30 * SECOND)

void etr_session_reset(struct registrar *registrar, const char *why)
{
	usec now = clock_now(registrar->net->clock), wait;
	bool was_up = registrar->session.up;

	registrar->session.stale_nonce = registrar->last_nonce;
	if (!registrar->session.channel.stream)
		return;
	log_limited(LEVEL_WARNING, "map-server %s: %s: %s", ADDR_TEXT(&registrar->server.addr),
	            was_up ? "session down" : "no session", why);
	stream_close(registrar->session.channel.stream);
	registrar->session.channel.stream = NULL;
	registrar->session.up = false;
	registrar->session.owed = registrar->session.owed_for_withdrawals = 0;
	timer_stop(&registrar->session.timeout);
	timer_stop(&registrar->session.overdue);
	if (was_up) {
		etr_event_all(registrar, ETR_SESSION_DOWN);
		timer_hasten(&registrar->pump, 0);
		if (now - registrar->session.up_since >= STEADY)
			registrar->session.failures = 0;
	}
	wait = net_jitter(registrar->net,
	                  backoff(BACKOFF_MIN, BACKOFF_MAX, registrar->session.failures++));
	registrar->session.not_before = now + wait;
	periodic_start(registrar, wait);
}

static void timed_out(void *ctx)
{
	struct registrar *registrar = ctx;

	if (!registrar->session.up)
		etr_session_reset(registrar, "no Refresh came");
	else if (registrar->in_state[ETR_ACK_WAIT])
		etr_session_reset(registrar, "Registrations go unanswered");
}

static void overdue(void *ctx)
{
	struct registrar *registrar = ctx;

	if (registrar->session.owed)
		registrar_report_unanswered(registrar);
}

void etr_session_init(struct registrar *registrar)
{
	timer_init(&registrar->session.overdue, registrar->net->clock, overdue, registrar);
	registrar->session.channel.errors = &registrar->counters->session_errors;
	timer_init(&registrar->session.timeout, registrar->net->clock, timed_out, registrar);
}

static void send_registration(struct registrar *registrar, const struct record *record)
{
	struct map_register inner = registrar_next_register(registrar);
	struct reliable_message message = {.type = RELIABLE_REGISTRATION};
	uint8_t bytes[LISP_DATAGRAM_MAX];
	struct writer w = WRITER_OF(bytes);

	inner.want_notify = registrar->conf.dialect == DIALECT_DEPLOYED;
	map_register_begin(&w, &inner);
	map_register_add(&w, &inner, record);
	map_register_finish(&w, &inner, &registrar->conf.key);
	message.inner = reader_of(bytes, w.len);
	channel_send(&registrar->session.channel, &message);
	registrar->counters->registrations_sent++;
}

void etr_session_pump(struct registrar *registrar)
{
	struct etr_entry *entry;
	struct record record;

	while (!channel_full(&registrar->session.channel) &&
	       (entry = etr_next_due(registrar, &record))) {
		send_registration(registrar, &record);
		registrar->session.owed++;
		timer_hasten(&registrar->session.overdue, SECOND);
		if (etr_sent(registrar, entry))
			entry->unanswered++;
		else
			registrar->session.owed_for_withdrawals = registrar->session.owed;
	}
	if (registrar->in_state[ETR_ACK_WAIT])
		timer_hasten(&registrar->session.timeout, ANSWER_TIMEOUT);
	else
		timer_stop(&registrar->session.timeout);
}

/* The first Refresh must ask for all prefixes (7.3), so we send all whatever its scope is. */
static void session_up(struct registrar *registrar)
{
	registrar->session.up = true;
	registrar->session.up_since = clock_now(registrar->net->clock);
	registrar->counters->sessions_opened++;
	log_limited(LEVEL_INFO, "map-server %s: session up", ADDR_TEXT(&registrar->server.addr));
	timer_stop(&registrar->session.timeout);
	periodic_stop(registrar);
	etr_event_all(registrar, ETR_SESSION_UP);
	etr_event_all(registrar, ETR_REFRESH);
}

static void take_refresh(struct registrar *registrar, const struct reliable_message *refresh)
{
	const struct prefix *scope = refresh->code >= REFRESH_COVERED ? &refresh->eid : NULL;
	struct tree_walk walk;

	if (!registrar->session.up) {
		session_up(registrar);
		return;
	}
	TREE_EACH (struct etr_entry, entry, &registrar->entries, scope, walk)
		if (refresh_covers(refresh, &walk.at))
			etr_event(registrar, entry,
			          refresh->rejected_only ? ETR_REFRESH_REJECTED : ETR_REFRESH);
}

static void apply_answer(struct registrar *registrar, struct etr_entry *entry,
                         const struct reliable_message *answer)
{
	enum etr_state before = entry->state;

	etr_event(registrar, entry, answer->type == RELIABLE_ACK ? ETR_ACK : ETR_REJECTION);
	if (entry->state == ETR_STABLE)
		registrar_report_accepted(registrar, entry);
	if (entry->state != ETR_REJECTED || before == ETR_REJECTED)
		return;
	entry->reported = false;
	registrar->counters->registrations_rejected++;
	if (registrar->observer.rejected)
		registrar->observer.rejected(registrar->ctx, &answer->eid, answer->code);
}

/* Deployed servers echo no Message ID, so answers are matched by prefix and by their order. */
static void take_answer(struct registrar *registrar, const struct reliable_message *answer)
{
	struct etr_entry *entry = tree_find(&registrar->entries, &answer->eid);

	if (!registrar->session.up)
		return;
	registrar->session.answered_at = clock_now(registrar->net->clock);
	timer_start(&registrar->session.overdue, SECOND);
	registrar->session.owed -= registrar->session.owed > 0;
	registrar->session.owed_for_withdrawals -= registrar->session.owed_for_withdrawals > 0;
	if (entry && entry->unanswered)
		entry->unanswered--;
	if (entry && !entry->unanswered && !entry->due)
		apply_answer(registrar, entry, answer);
	if (registrar->in_state[ETR_ACK_WAIT])
		timer_start(&registrar->session.timeout, ANSWER_TIMEOUT);
	else
		timer_stop(&registrar->session.timeout);
}

static void take_notification(struct registrar *registrar, const struct reliable_message *message)
{
	struct map_register notify;
	struct reader r =
	        reader_of(message->inner.data + message->inner.at, reader_left(&message->inner));

	if (message->bare) {
		records_parse(&r, 1, &notify.records);
	} else if (!(map_register_parse(&r, &notify) &&
	             auth_verify(r.data, r.len, &notify.auth, &registrar->conf.key))) {
		registrar->counters->notifies_dropped++;
		return;
	}
	registrar->counters->notifies_received++;
	unsupported_skipped(registrar->counters->unsupported, notify.records.skipped,
	                    &registrar->server.addr);
	registrar_report_notified(registrar, notify.records);
}

static size_t on_input(void *ctx, const uint8_t *data, size_t len)
{
	struct registrar *registrar = ctx;
	struct channel *channel = &registrar->session.channel;
	struct reader r = reader_of(data, len);
	struct reliable_message message;
	struct reliable_frame frame;
	enum channel_event event = channel_read(channel, &r, &frame, &message);

	if (event == CHANNEL_BROKEN)
		etr_session_reset(registrar, "the stream lost its framing");
	if (event != CHANNEL_MESSAGE)
		return r.at;
	if (message.type == RELIABLE_REFRESH)
		take_refresh(registrar, &message);
	else if (message.type == RELIABLE_ACK || message.type == RELIABLE_REJECTION)
		take_answer(registrar, &message);
	else if (message.type == RELIABLE_NOTIFICATION)
		take_notification(registrar, &message);
	else
		channel_refuse(channel, &frame, RELIABLE_UNKNOWN_TYPE);
	return r.at;
}

static void on_drained(void *ctx)
{
	struct registrar *registrar = ctx;

	timer_hasten(&registrar->pump, 0);
}

static void on_down(void *ctx, const char *why)
{
	etr_session_reset(ctx, why);
}

void etr_session_offer(struct registrar *registrar, const struct map_register *notify)
{
	static const struct stream_handler handler = {
	        .input = on_input, .drained = on_drained, .down = on_down};
	const struct server_conf *conf = &registrar->conf;
	struct net *net = registrar->net;

	if (!conf->reliable || !(notify->reliable || conf->dialect == DIALECT_DEPLOYED))
		return;
	if (registrar->session.channel.stream ||
	    notify->auth.nonce <= registrar->session.stale_nonce ||
	    clock_now(net->clock) < registrar->session.not_before)
		return;
	registrar->session.channel.next_id = 0;
	registrar->session.channel.stream =
	        net->connect(net, &registrar->server, &conf->tcp.auth, &handler, registrar);
	timer_start(&registrar->session.timeout, ANSWER_TIMEOUT);
}
