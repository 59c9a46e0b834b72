/* The ETR's side, against a scripted Map-Server. */
#include "tests/unit/support/etr_rig.h"

#define EID "10.2.0.0/24"
#define OTHER "10.2.9.0/24"
#define RLOC "192.0.2.12"
#define MOMENT (20 * MSEC)

static struct sim *sim;
static struct sim_host *server;
static struct rig_etr etr;
static struct rig_tap tap;

static int setup(void **state UNUSED)
{
	sim = sim_new(1);
	server = sim_host(sim, RIG_SERVER);
	sim_listen(server, rig_tap_accept, &tap);
	rig_etr_init(&etr, sim, RLOC, true);
	rig_etr_start(&etr);
	return 0;
}

static int teardown(void **state UNUSED)
{
	rig_etr_stop(&etr);
	rig_tap_close(&tap);
	sim_free(sim);
	return 0;
}

static struct map_register last_register(struct record *record)
{
	assert_true(server->inbox.count > 0);
	return rig_parse(&server->inbox.items[server->inbox.count - 1], record);
}

static void notify(uint64_t nonce, const char *eid, bool reliable, const char *key)
{
	struct map_register message = {
	        .type = LISP_MAP_NOTIFY, .reliable = reliable, .auth.nonce = nonce};
	struct record record = notation_record(eid, RLOC, TTL_DEFAULT);
	struct rig_bytes bytes = rig_signed(message, key, &record, 1);

	sim_send(server, RLOC, bytes.data, bytes.len);
	sim_run(sim, MOMENT);
}

static void confirm(const char *eid, bool reliable)
{
	notify(last_register(NULL).auth.nonce, eid, reliable, RIG_KEY);
}

static void set(const char *eid, const char *locator)
{
	rig_etr_set(&etr, eid, locator);
	sim_run(sim, MOMENT);
}

static void say(enum reliable_type type, uint8_t code, const char *eid, bool rejected_only)
{
	rig_tap_send(&tap, &(struct reliable_message){.type = type,
	                                              .code = code,
	                                              .eid = sim_prefix(eid),
	                                              .rejected_only = rejected_only});
	sim_run(sim, MOMENT);
}

static void forget(void)
{
	sim_clear_inbox(server);
	tap.at = tap.len;
}

static void connect_for(const char *eid)
{
	set(eid, RLOC);
	confirm(eid, true);
	assert_non_null(tap.stream);
}

static void open_session(void)
{
	connect_for(OTHER);
	say(RELIABLE_REFRESH, REFRESH_ALL, EID, false);
	say(RELIABLE_ACK, 0, OTHER, false);
	forget();
}

static bool next_registration(struct record *record, struct map_register *inner)
{
	struct reliable_message message;

	if (!rig_tap_next(&tap, &message))
		return false;
	assert_int_equal(message.type, RELIABLE_REGISTRATION);
	assert_true(map_register_parse(&message.inner, inner));
	assert_int_equal(inner->records.count, 1);
	assert_false(inner->use_ttl);
	return records_next(&inner->records, record);
}

/* The draft's tables once more, as what a peer sees. */
enum sent {
	SILENT,
	UDP,
	UDP_ZERO,
	TCP,
	TCP_ZERO
};

static const struct cell {
	bool session;
	enum etr_state from;
	enum etr_event event;
	enum etr_state to;
	enum sent sent;
} cells[] = {
#define CELL(session, from, event, to, sent)                     \
	{                                                        \
		session, ETR_##from, ETR_##event, ETR_##to, sent \
	}
        CELL(false, NO_STATE, CREATION, PERIODIC, UDP),
        CELL(false, NO_STATE, DELETION, NO_STATE, SILENT),
        CELL(false, NO_STATE, SESSION_UP, NO_STATE, SILENT),
        CELL(false, NO_STATE, TIMER, NO_STATE, SILENT),
        CELL(false, PERIODIC, CREATION, PERIODIC, SILENT),
        CELL(false, PERIODIC, DELETION, NO_STATE, UDP_ZERO),
        CELL(false, PERIODIC, CHANGE, PERIODIC, UDP),
        CELL(false, PERIODIC, SESSION_UP, ACK_WAIT, TCP), /* it is the first Refresh too */
        CELL(false, PERIODIC, SESSION_DOWN, PERIODIC, SILENT),
        CELL(false, PERIODIC, TIMER, PERIODIC, UDP),
        CELL(true, NO_STATE, SESSION_DOWN, NO_STATE, SILENT),
        CELL(true, STABLE, SESSION_DOWN, PERIODIC, SILENT),
        CELL(true, ACK_WAIT, SESSION_DOWN, PERIODIC, SILENT),
        CELL(true, REJECTED, SESSION_DOWN, PERIODIC, SILENT),
        CELL(true, STABLE, TIMER, STABLE, SILENT),
        CELL(true, REJECTED, TIMER, REJECTED, SILENT),

        CELL(true, NO_STATE, CREATION, ACK_WAIT, TCP),
        CELL(true, STABLE, CREATION, STABLE, SILENT),
        CELL(true, ACK_WAIT, CREATION, ACK_WAIT, SILENT),
        CELL(true, REJECTED, CREATION, REJECTED, SILENT),
        CELL(true, NO_STATE, DELETION, NO_STATE, SILENT),
        CELL(true, STABLE, DELETION, NO_STATE, TCP_ZERO),
        CELL(true, ACK_WAIT, DELETION, NO_STATE, TCP_ZERO),
        CELL(true, REJECTED, DELETION, NO_STATE, SILENT),
        CELL(true, STABLE, CHANGE, ACK_WAIT, TCP),
        CELL(true, ACK_WAIT, CHANGE, ACK_WAIT, TCP),
        CELL(true, REJECTED, CHANGE, ACK_WAIT, TCP),
        CELL(true, NO_STATE, REFRESH, NO_STATE, SILENT),
        CELL(true, STABLE, REFRESH, ACK_WAIT, TCP),
        CELL(true, ACK_WAIT, REFRESH, ACK_WAIT, TCP),
        CELL(true, REJECTED, REFRESH, ACK_WAIT, TCP),
        CELL(true, NO_STATE, REFRESH_REJECTED, NO_STATE, SILENT),
        CELL(true, STABLE, REFRESH_REJECTED, STABLE, SILENT),
        CELL(true, ACK_WAIT, REFRESH_REJECTED, ACK_WAIT, TCP),
        CELL(true, REJECTED, REFRESH_REJECTED, ACK_WAIT, TCP),
        CELL(true, NO_STATE, ACK, NO_STATE, SILENT),
        CELL(true, STABLE, ACK, STABLE, SILENT),
        CELL(true, ACK_WAIT, ACK, STABLE, SILENT),
        CELL(true, REJECTED, ACK, ACK_WAIT, TCP),
        CELL(true, NO_STATE, REJECTION, NO_STATE, SILENT),
        CELL(true, STABLE, REJECTION, REJECTED, SILENT),
        CELL(true, ACK_WAIT, REJECTION, REJECTED, SILENT),
        CELL(true, REJECTED, REJECTION, REJECTED, SILENT),
};

static void reach(const struct cell *cell)
{
	if (cell->session)
		open_session();
	if (cell->from != ETR_NO_STATE)
		set(EID, RLOC);
	if (cell->from == ETR_PERIODIC)
		confirm(EID, false);
	if (cell->from == ETR_STABLE)
		say(RELIABLE_ACK, 0, EID, false);
	if (cell->from == ETR_REJECTED)
		say(RELIABLE_REJECTION, REJECTION_OTHER, EID, false);
	if (!cell->session && (cell->event == ETR_SESSION_UP || cell->event == ETR_SESSION_DOWN))
		connect_for(OTHER);
	forget();
}

static void cause(enum etr_event event)
{
	if (event == ETR_CREATION || event == ETR_CHANGE)
		set(EID, event == ETR_CHANGE ? "192.0.2.99" : RLOC);
	else if (event == ETR_DELETION)
		rig_etr_delete(&etr, EID);
	else if (event == ETR_SESSION_DOWN)
		sim_break(server);
	else if (event == ETR_TIMER)
		(void)SIM_UNTIL(sim, server->inbox.count, 2 * MINUTE);
	else if (event == ETR_ACK || event == ETR_REJECTION)
		say(event == ETR_ACK ? RELIABLE_ACK : RELIABLE_REJECTION, 1, EID, false);
	else
		say(RELIABLE_REFRESH, REFRESH_ALL, EID, event == ETR_REFRESH_REJECTED);
	sim_run(sim, MOMENT);
}

static enum sent what_was_sent(const struct prefix *eid)
{
	enum sent sent = SILENT;
	struct map_register message;
	struct record record;
	size_t count = 0;

	for (size_t i = 0; i < server->inbox.count; i++)
		for (message = rig_parse(&server->inbox.items[i], NULL);
		     records_next(&message.records, &record);)
			if (prefix_equal(&record.eid, eid) && ++count)
				sent = record.ttl ? UDP : UDP_ZERO;
	while (next_registration(&record, &message))
		if (prefix_equal(&record.eid, eid) && ++count)
			sent = record.ttl ? TCP : TCP_ZERO;
	assert_in_range(count, 0, 1);
	return sent;
}

static void every_cell_of_both_tables(void **state)
{
	struct prefix eid = sim_prefix(EID);

	for (const struct cell *cell = cells; cell < cells + ARRAY_LEN(cells); cell++) {
		reach(cell);
		cause(cell->event);
		const struct etr_entry *entry = tree_find(&etr.registrar->entries, &eid);
		enum sent sent = what_was_sent(&eid);

		if (sent != cell->sent || (cell->to == ETR_NO_STATE) != !entry ||
		    (entry && entry->state != cell->to))
			fail_msg("cell %td: sent %d, state %d", cell - cells, sent,
			         entry ? entry->state : -1);
		teardown(state);
		setup(state);
	}
}

static void registers_fill_datagrams_and_are_paced(void **state UNUSED)
{
	struct secret key = rig_secret(RIG_KEY);
	const struct sim_packet *packets;
	size_t records = 0;
	uint64_t nonce = 0;

	for (unsigned i = 0; i < 4000; i++) {
		struct record record = rig_host_record(i, RLOC);

		registrar_set(etr.registrar, &record);
	}
	sim_run(sim, 500 * MSEC);
	packets = server->inbox.items;
	for (size_t i = 0; i < server->inbox.count; i++) {
		struct map_register message = rig_parse(&packets[i], NULL);

		assert_true(message.want_notify && message.reliable && message.proxy_reply);
		assert_true(message.has_id && !memcmp(&message.id, &etr.id, sizeof(etr.id)));
		assert_true(auth_verify(packets[i].data, packets[i].len, &message.auth, &key));
		assert_true(message.auth.nonce > nonce && packets[i].len <= LISP_DATAGRAM_MAX);
		assert_true(i < 8 || packets[i].time - packets[i - 8].time >= 10 * MSEC);
		nonce = message.auth.nonce;
		records += message.records.count;
	}
	assert_int_equal(records, 4000);
	assert_int_equal(server->inbox.count, 98); /* 41 in each */
}

static void nonces_increase_over_a_restart(void **state UNUSED)
{
	set(EID, RLOC);
	uint64_t before = last_register(NULL).auth.nonce;

	rig_etr_stop(&etr);
	rig_etr_start(&etr);
	set(EID, RLOC);
	assert_true(last_register(NULL).auth.nonce > before);
}

static usec until_next_register(void)
{
	usec start = clock_now(&sim->clock);

	sim_clear_inbox(server);
	assert_true(SIM_UNTIL(sim, server->inbox.count, 120 * MINUTE));
	return clock_now(&sim->clock) - start;
}

static void retries_back_off_from_a_second_to_a_minute(void **state UNUSED)
{
	etr.conf.register_s = 3600;
	rig_etr_stop(&etr);
	rig_etr_start(&etr);
	rig_etr_set(&etr, EID, RLOC);
	until_next_register();
	for (int i = 0; i < 9; i++) {
		usec most = MIN(SECOND << i, MINUTE);

		assert_in_range(until_next_register(), most * 3 / 4, most);
	}
}

/* As lispers.net, the server drops what has the r bit. Returns how many it dropped. */
static size_t confirm_without_r_bit(void)
{
	size_t dropped = 0;

	for (size_t i = 0; i < server->inbox.count; i++) {
		struct map_register message = rig_parse(&server->inbox.items[i], NULL);

		dropped += message.reliable;
		if (!message.reliable)
			notify(message.auth.nonce, EID, false, RIG_KEY);
	}
	sim_clear_inbox(server);
	return dropped;
}

static void unanswered_it_goes_without_the_r_bit_and_tries_it_again(void **state UNUSED)
{
	set(EID, RLOC);
	assert_int_equal(confirm_without_r_bit(), 1);
	sim_run(sim, 10 * SECOND - MOMENT);
	confirm_without_r_bit();
	assert_int_equal(etr.accepted, 1);
	for (int round = 0; round < 5; round++) {
		assert_true(SIM_UNTIL(sim, server->inbox.count, 2 * MINUTE));
		sim_run(sim, MOMENT);
		assert_int_equal(server->inbox.count, 2);
		assert_int_equal(confirm_without_r_bit(), 1);
		assert_int_equal(etr.registrar->confirmed, 1);
	}
	assert_true(SIM_UNTIL(sim, server->inbox.count == 2, 2 * MINUTE));
	assert_true(last_register(NULL).reliable);
	confirm(EID, true);
	assert_non_null(tap.stream);
}

static void rounds_are_jittered_and_reported_once(void **state UNUSED)
{
	usec gap, previous = 0;

	set(EID, RLOC);
	for (int i = 0; i < 10; i++, previous = gap) {
		confirm(EID, false);
		gap = until_next_register();
		assert_in_range(gap, 44 * SECOND, MINUTE);
		assert_int_not_equal(gap, previous);
	}
	assert_int_equal(etr.accepted, 1);
	assert_int_equal(RIG_STATUS(&etr).accepted, 1);
	sim_run(sim, 2 * SECOND);
	assert_int_equal(RIG_STATUS(&etr).waiting, 1);
}

static void only_the_unconfirmed_are_retried(void **state UNUSED)
{
	struct record record;

	rig_etr_set(&etr, OTHER, RLOC);
	set(EID, RLOC);
	confirm(OTHER, false);
	until_next_register();
	assert_int_equal(last_register(&record).records.count, 1);
	assert_string_equal(PREFIX_TEXT(&record.eid), EID);
}

static void a_stale_or_forged_notify_confirms_nothing(void **state UNUSED)
{
	set(EID, RLOC);
	uint64_t old = last_register(NULL).auth.nonce;

	set(EID, "192.0.2.99");
	notify(old, EID, false, RIG_KEY);
	notify(last_register(NULL).auth.nonce, EID, true, "wrong");
	assert_int_equal(etr.accepted + etr.notified + etr.host->dialled, 0);
	assert_int_equal(etr.counters.notifies_dropped, 1);
	confirm(EID, false);
	assert_int_equal(etr.accepted, 1);
}

static void an_unsolicited_notify_is_acknowledged(void **state UNUSED)
{
	struct secret key = rig_secret(RIG_KEY);
	struct record record;

	set(EID, RLOC);
	forget();
	notify(77, OTHER, true, RIG_KEY);
	struct map_register ack = last_register(&record);

	assert_int_equal(ack.type, LISP_MAP_NOTIFY_ACK);
	assert_int_equal(ack.auth.nonce, 77);
	assert_true(
	        auth_verify(server->inbox.items->data, server->inbox.items->len, &ack.auth, &key));
	assert_string_equal(PREFIX_TEXT(&record.eid), OTHER);
	assert_string_equal(PREFIX_TEXT(&etr.notice.eid), OTHER);
	assert_int_equal(etr.host->dialled, 0);
}

static void a_notify_from_another_port_is_taken_and_acknowledged_there(void **state UNUSED)
{
	set(EID, RLOC);
	server->port = 50000;
	confirm(EID, false);
	assert_int_equal(etr.accepted, 1);
	forget();
	notify(77, OTHER, false, RIG_KEY);
	assert_int_equal(etr.notified, 1);
	assert_int_equal(last_register(NULL).type, LISP_MAP_NOTIFY_ACK);
}

static void it_connects_only_after_a_fresh_notify_with_r(void **state UNUSED)
{
	set(EID, RLOC);
	uint64_t nonce = last_register(NULL).auth.nonce;

	confirm(EID, false);
	assert_int_equal(etr.host->dialled, 0);
	confirm(EID, true);
	say(RELIABLE_REFRESH, REFRESH_ALL, EID, false);
	sim_break(server);
	assert_in_range(until_next_register(), 750 * MSEC, SECOND + MOMENT);
	notify(nonce, EID, true, RIG_KEY);
	assert_int_equal(etr.host->dialled, 1);
	confirm(EID, true);
	assert_int_equal(etr.host->dialled, 2);
}

static void udp_goes_on_until_the_first_refresh(void **state UNUSED)
{
	connect_for(OTHER);
	forget();
	set(EID, RLOC);
	assert_int_equal(server->inbox.count, 1);
	sim_run(sim, 9 * SECOND);
	assert_non_null(tap.stream);
	sim_run(sim, SECOND);
	assert_null(tap.stream);
	rig_tap_expect_nothing(&tap);
}

static void it_resets_when_answers_stop(void **state UNUSED)
{
	open_session();
	sim_run(sim, 10 * MINUTE);
	assert_int_equal(server->inbox.count, 0);
	rig_tap_expect_nothing(&tap);
	set(EID, RLOC);
	set("10.2.1.0/24", RLOC);
	sim_run(sim, 9 * SECOND);
	say(RELIABLE_ACK, 0, EID, false);
	sim_run(sim, 9 * SECOND);
	set("10.2.2.0/24", RLOC);
	assert_true(RIG_STATUS(&etr).reliable);
	sim_run(sim, SECOND);
	assert_false(RIG_STATUS(&etr).reliable);
	assert_true(until_next_register() <= SECOND);
}

static void flapping_sessions_back_off(void **state UNUSED)
{
	etr.conf.register_s = 3600;
	rig_etr_configure(&etr);
	set(EID, RLOC);
	for (int i = 0; i < 9; i++) {
		usec most = i == 8 ? SECOND : MIN(SECOND << i, MINUTE);

		confirm(EID, true);
		say(RELIABLE_REFRESH, REFRESH_ALL, EID, false);
		say(RELIABLE_ACK, 0, EID, false);
		sim_run(sim, i == 8 ? MINUTE : 0);
		sim_break(server);
		assert_in_range(until_next_register(), most * 3 / 4, most + MOMENT);
	}
}

static void refresh_scopes_select_their_prefixes(void **state UNUSED)
{
	static const char *const eids[] = {EID, "10.2.0.128/25", "2001:db8::/48", "[7]10.2.0.0/24",
	                                   "[7]2001:db8::/48"};
	static const struct {
		uint8_t scope;
		const char *eid;
		size_t count;
	} cases[] = {{REFRESH_ALL, EID, 6},
	             {REFRESH_INSTANCE, "[7]" EID, 2},
	             {REFRESH_INSTANCE, EID, 4},
	             {REFRESH_FAMILY, EID, 3},
	             {REFRESH_FAMILY, "[7]::/0", 1},
	             {REFRESH_COVERED, EID, 2},
	             {REFRESH_COVERED, "10.9.0.0/16", 0},
	             {REFRESH_EXACT, EID, 1},
	             {REFRESH_EXACT, "10.2.0.0/16", 0}};
	struct map_register inner;
	struct record record;

	open_session();
	for (size_t i = 0; i < ARRAY_LEN(eids); i++)
		set(eids[i], RLOC);
	forget();
	for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
		size_t count = 0;

		say(RELIABLE_REFRESH, cases[i].scope, cases[i].eid, false);
		while (next_registration(&record, &inner))
			count++;
		assert_int_equal(count, cases[i].count);
	}
}

static void r_narrows_any_scope_to_the_rejected(void **state UNUSED)
{
	open_session();
	set(EID, RLOC);
	say(RELIABLE_REJECTION, REJECTION_LOCATORS, EID, false);
	assert_int_equal(etr.reason, REJECTION_LOCATORS);
	say(RELIABLE_REFRESH, REFRESH_INSTANCE, "[7]" EID, true);
	assert_int_equal(RIG_STATUS(&etr).rejected, 1);
	say(RELIABLE_REFRESH, REFRESH_COVERED, "10.0.0.0/8", true);
	assert_int_equal(RIG_STATUS(&etr).waiting, 1);
	assert_int_equal(RIG_STATUS(&etr).accepted, 1);
}

static void an_answer_to_an_older_form_settles_nothing(void **state UNUSED)
{
	open_session();
	set(EID, RLOC);
	set(EID, "192.0.2.99");
	say(RELIABLE_REJECTION, REJECTION_LOCATORS, EID, false);
	assert_int_equal(RIG_STATUS(&etr).waiting, 1);
	say(RELIABLE_ACK, 0, EID, false);
	assert_int_equal(RIG_STATUS(&etr).accepted, 2);
	assert_int_equal(etr.rejected, 0);
}

static void a_withdrawal_is_unsent_until_it_is_answered(void **state UNUSED)
{
	open_session();
	registrar_prune(etr.registrar, NULL, NULL);
	sim_run(sim, MOMENT);
	assert_int_equal(RIG_STATUS(&etr).unsent, 1);
	say(RELIABLE_ACK, 0, OTHER, false);
	assert_int_equal(RIG_STATUS(&etr).unsent, 0);
}

static void ttl_zero_withdraws_even_an_unknown_prefix(void **state UNUSED)
{
	struct record record = notation_record(EID, RLOC, 0);

	registrar_set(etr.registrar, &record);
	sim_run(sim, 5 * MINUTE);
	assert_int_equal(server->inbox.count, 1);
	assert_int_equal(what_was_sent(&record.eid), UDP_ZERO);
}

static void it_writes_no_further_than_the_high_water(void **state UNUSED)
{
	open_session();
	stream_pause(tap.stream, true);
	for (unsigned i = 0; i < 10000; i++) {
		struct record record = rig_host_record(i, RLOC);

		registrar_set(etr.registrar, &record);
	}
	sim_run(sim, SECOND);
	assert_in_range(stream_backlog(etr.registrar->session.channel.stream), 1,
	                STREAM_HIGH_WATER + 200);
	assert_true(RIG_STATUS(&etr).unsent > 5000);
	stream_pause(tap.stream, false);
	sim_run(sim, SECOND);
	assert_int_equal(RIG_STATUS(&etr).unsent, 0);
}

static void bad_messages_get_an_error_notification(void **state UNUSED)
{
	struct rig_bytes ack = rig_frame(
	        &(struct reliable_message){.type = RELIABLE_ACK, .id = 5, .eid = sim_prefix(EID)});

	open_session();
	ack.data[1] = 99;
	stream_write(tap.stream, ack.data, ack.len);
	say(RELIABLE_ERROR, RELIABLE_BAD_FORMAT, EID, false);
	assert_int_equal(rig_tap_expect(&tap, RELIABLE_ERROR).code, RELIABLE_UNKNOWN_TYPE);
	rig_tap_expect_nothing(&tap);
	assert_true(RIG_STATUS(&etr).reliable);
	ack.data[ack.len - 1] ^= 1;
	stream_write(tap.stream, ack.data, ack.len);
	sim_run(sim, MOMENT);
	assert_int_equal(rig_tap_expect(&tap, RELIABLE_ERROR).code, RELIABLE_BAD_FORMAT);
	assert_null(tap.stream);
}

static void a_notification_needs_the_key(void **state UNUSED)
{
	struct record record = notation_record(EID, "192.0.2.99", 60);

	open_session();
	for (size_t right = 0; right < 2; right++) {
		struct rig_bytes inner = rig_signed((struct map_register){.type = LISP_MAP_NOTIFY},
		                                    right ? RIG_KEY : "wrong", &record, 1);

		rig_tap_send(&tap,
		             &(struct reliable_message){.type = RELIABLE_NOTIFICATION,
		                                        .inner = reader_of(inner.data, inner.len)});
		sim_run(sim, MOMENT);
		assert_int_equal(etr.notified, right);
	}
}

static void only_a_new_peer_or_key_ends_the_session(void **state UNUSED)
{
	struct map_register inner = {0};
	struct record record;

	open_session();
	etr.conf.register_s = 30;
	rig_etr_configure(&etr);
	sim_run(sim, MOMENT);
	rig_tap_expect_nothing(&tap);
	etr.conf.proxy_reply = false;
	rig_etr_configure(&etr);
	sim_run(sim, MOMENT);
	assert_true(next_registration(&record, &inner));
	assert_false(inner.proxy_reply);
	etr.conf.key = rig_secret("new");
	rig_etr_configure(&etr);
	sim_run(sim, MOMENT);
	assert_null(tap.stream);
	assert_int_equal(server->inbox.count, 1);
}

static void the_deployed_dialect_needs_no_r_bit(void **state UNUSED)
{
	etr.conf.dialect = DIALECT_DEPLOYED;
	rig_etr_configure(&etr);
	rig_etr_set(&etr, OTHER, RLOC);
	set(EID, RLOC);
	assert_int_equal(server->inbox.count, 2);
	assert_false(last_register(NULL).reliable);
	confirm(EID, false);
	assert_non_null(tap.stream);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, setup, teardown)

int main(void)
{
	const struct CMUnitTest tests[] = {
	        TEST(every_cell_of_both_tables),
	        TEST(registers_fill_datagrams_and_are_paced),
	        TEST(nonces_increase_over_a_restart),
	        TEST(retries_back_off_from_a_second_to_a_minute),
	        TEST(unanswered_it_goes_without_the_r_bit_and_tries_it_again),
	        TEST(rounds_are_jittered_and_reported_once),
	        TEST(only_the_unconfirmed_are_retried),
	        TEST(a_stale_or_forged_notify_confirms_nothing),
	        TEST(an_unsolicited_notify_is_acknowledged),
	        TEST(a_notify_from_another_port_is_taken_and_acknowledged_there),
	        TEST(it_connects_only_after_a_fresh_notify_with_r),
	        TEST(udp_goes_on_until_the_first_refresh),
	        TEST(it_resets_when_answers_stop),
	        TEST(flapping_sessions_back_off),
	        TEST(refresh_scopes_select_their_prefixes),
	        TEST(r_narrows_any_scope_to_the_rejected),
	        TEST(an_answer_to_an_older_form_settles_nothing),
	        TEST(a_withdrawal_is_unsent_until_it_is_answered),
	        TEST(ttl_zero_withdraws_even_an_unknown_prefix),
	        TEST(it_writes_no_further_than_the_high_water),
	        TEST(bad_messages_get_an_error_notification),
	        TEST(a_notification_needs_the_key),
	        TEST(only_a_new_peer_or_key_ends_the_session),
	        TEST(the_deployed_dialect_needs_no_r_bit),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
