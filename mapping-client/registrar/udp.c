/* Periodic registration (RFC 9301, 5.6, 5.7 and 8.2). */
#include "mapping-client/registrar/private.h"

#include "base/log.h"

/* 800 datagrams a second, in bursts that fit any receiver's socket. */
#define BURST 8
#define BURST_GAP (10 * MSEC)
#define RETRY_MIN SECOND
#define RETRY_MAX MINUTE
#define TRIES_WITH_R_BIT 3 /* so the first without it goes within 10 s */

static usec period(const struct registrar *registrar)
{
	return net_jitter(registrar->net, registrar->conf.register_s * SECOND);
}

/* What the last round left unconfirmed is no longer known to be registered. */
static void requeue_unconfirmed(struct registrar *registrar)
{
	LIST_EACH (struct etr_entry, entry, &registrar->udp.unconfirmed, link) {
		etr_set_confirmed(registrar, entry, false);
		etr_enqueue(registrar, entry);
	}
	registrar->udp.r_bit_due = true;
}

static void round_due(void *ctx)
{
	struct registrar *registrar = ctx;

	/* A server that confirms anything is alive: what this round loses is retried promptly. */
	if (registrar->confirmed)
		registrar->udp.retries = 0;
	registrar->udp.spaced = false;
	requeue_unconfirmed(registrar);
	etr_event_all(registrar, ETR_TIMER);
	timer_start(&registrar->udp.round, period(registrar));
}

static bool wants_r_bit(const struct registrar *registrar)
{
	return registrar->conf.reliable && registrar->conf.dialect != DIALECT_DEPLOYED;
}

/* lispers.net takes the r bit to mean "encrypted", and drops the Map-Register. */
static void note_silence(struct registrar *registrar)
{
	if (++registrar->udp.unanswered < TRIES_WITH_R_BIT || !wants_r_bit(registrar) ||
	    registrar->udp.without_r_bit)
		return;
	registrar->udp.without_r_bit = true;
	log_line(LEVEL_INFO,
	         "Map-Server %s is silent: also registering without asking for a session",
	         ADDR_TEXT(&registrar->server.addr));
}

static void retry_due(void *ctx)
{
	struct registrar *registrar = ctx;

	/* The pump starts this timer again when it has emptied the queue. */
	if (!list_empty(&registrar->due))
		return;
	registrar->udp.retries++;
	note_silence(registrar);
	requeue_unconfirmed(registrar);
	registrar_report_unanswered(registrar);
}

void periodic_retry(struct registrar *registrar)
{
	registrar->udp.retries = 0;
	timer_stop(&registrar->udp.retry);
	requeue_unconfirmed(registrar);
}

void periodic_overtaken(struct registrar *registrar)
{
	if (registrar->udp.spaced)
		return;
	registrar->udp.spaced = true;
	periodic_retry(registrar);
	timer_start(&registrar->pump, BURST_GAP);
}

void periodic_init(struct registrar *registrar)
{
	list_init(&registrar->udp.unconfirmed);
	timer_init(&registrar->udp.round, registrar->net->clock, round_due, registrar);
	timer_init(&registrar->udp.retry, registrar->net->clock, retry_due, registrar);
}

void periodic_start(struct registrar *registrar, usec within)
{
	usec longest = registrar->conf.register_s * SECOND;
	struct timer *round = &registrar->udp.round;

	if (registrar->session.up || !registrar->server.addr.afi)
		return;
	registrar->udp.retries = 0;
	if (within < longest)
		timer_hasten(round, within);
	else if (!timer_running(round) || round->due > clock_now(round->clock) + longest)
		timer_start(round, period(registrar));
}

void periodic_stop(struct registrar *registrar)
{
	timer_stop(&registrar->udp.round);
	timer_stop(&registrar->udp.retry);
}

static void send_signed(struct registrar *registrar, struct writer *w,
                        const struct map_register *message)
{
	map_register_finish(w, message, &registrar->conf.key);
	registrar->net->send(registrar->net, &registrar->server,
	                     registrar->local.afi ? &registrar->local : NULL, w->data, w->len);
	registrar->counters->registers_sent++;
}

/*
 * While we register without the r bit, one Map-Register of each round or retry is repeated with
 * it. A server that was only down then offers its session as soon as it is back.
 */
static void repeat_with_r_bit(struct registrar *registrar, struct reader sent)
{
	struct map_register original, copy = registrar_next_register(registrar);
	uint8_t bytes[LISP_DATAGRAM_MAX];
	struct writer w = WRITER_OF(bytes);
	struct record record;

	copy.want_notify = copy.reliable = true;
	map_register_parse(&sent, &original);
	map_register_begin(&w, &copy);
	while (records_next(&original.records, &record))
		map_register_add(&w, &copy, &record);
	send_signed(registrar, &w, &copy);
	registrar->udp.r_bit_due = false;
}

static void send_register(struct registrar *registrar)
{
	bool deployed = registrar->conf.dialect == DIALECT_DEPLOYED;
	struct map_register message = registrar_next_register(registrar);
	uint8_t bytes[LISP_DATAGRAM_MAX];
	struct writer w = WRITER_OF(bytes);
	struct etr_entry *entry;
	struct record record;

	message.want_notify = true;
	message.reliable = wants_r_bit(registrar) && !registrar->udp.without_r_bit;
	map_register_begin(&w, &message);
	while ((entry = etr_next_due(registrar, &record)) &&
	       map_register_add(&w, &message, &record)) {
		if (etr_sent(registrar, entry)) {
			entry->nonce = entry->nonce ? entry->nonce : message.auth.nonce;
			list_append(&registrar->udp.unconfirmed, &entry->link);
		}
		if (deployed)
			break;
	}
	send_signed(registrar, &w, &message);
	if (wants_r_bit(registrar) && !message.reliable && registrar->udp.r_bit_due)
		repeat_with_r_bit(registrar, reader_of(bytes, w.len));
}

void periodic_pump(struct registrar *registrar)
{
	for (int sent = 0;
	     sent < (registrar->udp.spaced ? 1 : BURST) && !list_empty(&registrar->due); sent++)
		send_register(registrar);
	if (!list_empty(&registrar->due))
		timer_start(&registrar->pump, BURST_GAP);
	else if (!list_empty(&registrar->udp.unconfirmed))
		timer_hasten(&registrar->udp.retry,
		             net_jitter(registrar->net,
		                        backoff(RETRY_MIN, RETRY_MAX, registrar->udp.retries)));
}
