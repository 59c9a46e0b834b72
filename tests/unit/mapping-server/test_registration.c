/* The Map-Server's side, against a scripted ETR. */
#include "tests/unit/support/etr_rig.h"

#define EID "10.2.0.0/24"
#define RLOC "192.0.2.12"
#define MOMENT (20 * MSEC)
#define LYON(more)                                                                             \
	"site lyon { key = \"" RIG_KEY "\" prefixes = {\"10.2.0.0/15\", \"[7]10.2.0.0/16\"}\n" \
	"rlocs = {\"192.0.2.8/29\"} " more "}\n"                                               \
	"site nice { key = \"nice-key\" prefixes = {\"10.4.3.0/24\"} }\n"

static struct sim *sim;
static struct sim_host *host;
static struct rig_ms ms;
static struct rig_tap tap;
static uint64_t nonce;

static int setup(void **state UNUSED)
{
	sim = sim_new(1);
	host = sim_host(sim, RLOC);
	rig_ms_start(&ms, sim_host(sim, RIG_SERVER), LYON(""));
	return 0;
}

static int teardown(void **state UNUSED)
{
	rig_tap_close(&tap);
	rig_ms_stop(&ms);
	sim_free(sim);
	return 0;
}

static void send_from(struct sim_host *from, struct map_register message, const char *key,
                      const struct record *records, size_t count)
{
	message.auth.nonce = message.auth.nonce ? message.auth.nonce : ++nonce;
	struct rig_bytes bytes = rig_signed(message, key, records, count);

	sim_clear_inbox(from);
	sim_send(from, RIG_SERVER, bytes.data, bytes.len);
	sim_run(sim, MOMENT);
}

static void send_udp(struct map_register message, const char *eid, const char *locator,
                     uint32_t ttl)
{
	struct record record = notation_record(eid, locator, ttl);

	send_from(host, message, RIG_KEY, &record, 1);
}

static const struct map_register plain = {.want_notify = true};
static const struct map_register with_r = {.want_notify = true, .reliable = true};

static bool gets_session(struct sim_host *from)
{
	rig_tap_connect(&tap, from);
	sim_run(sim, MOMENT);
	if (!tap.stream)
		return false;
	struct reliable_message refresh = rig_tap_expect(&tap, RELIABLE_REFRESH);

	assert_true(refresh.code == REFRESH_ALL && !refresh.rejected_only);
	return true;
}

static void open_session(void)
{
	send_udp(with_r, "10.2.255.0/24", RLOC, TTL_DEFAULT);
	assert_true(gets_session(host));
}

static struct rig_bytes framed(const char *key, const struct record *records, size_t count)
{
	struct rig_bytes inner =
	        rig_signed((struct map_register){.auth.nonce = ++nonce}, key, records, count);

	return rig_frame(&(struct reliable_message){.type = RELIABLE_REGISTRATION,
	                                            .id = 42,
	                                            .inner = reader_of(inner.data, inner.len)});
}

static void write_bytes(const struct rig_bytes *bytes)
{
	stream_write(tap.stream, bytes->data, bytes->len);
	sim_run(sim, MOMENT);
}

/* Returns 0 for an Ack, else the reason. */
static unsigned send_tcp(const char *key, const char *eid, const char *locator, uint32_t ttl)
{
	struct record record = notation_record(eid, locator, ttl);
	struct rig_bytes bytes = framed(key, &record, 1);
	struct reliable_message answer = {0};

	write_bytes(&bytes);
	assert_true(rig_tap_next(&tap, &answer));
	assert_int_equal(answer.id, 42);
	assert_string_equal(PREFIX_TEXT(&answer.eid), eid);
	assert_int_equal(answer.type, answer.code ? RELIABLE_REJECTION : RELIABLE_ACK);
	return answer.code;
}

static void assert_maps(const char *eid, const char *locators)
{
	assert_string_equal(rig_ms_locators(&ms, eid), locators);
}

static void assert_lasts(const char *eid, usec span)
{
	sim_run(sim, span - SECOND);
	assert_string_not_equal(rig_ms_locators(&ms, eid), "none");
	sim_run(sim, 3 * SECOND);
	assert_maps(eid, "none");
}

static void the_notify_lists_just_what_was_accepted(void **state UNUSED)
{
	struct record first, records[] = {notation_record("10.4.3.0/24", RLOC, 60),
	                                  notation_record("10.9.0.0/24", RLOC, 60),
	                                  notation_record(EID, RLOC, 60),
	                                  notation_record("10.2.1.0/24", "198.51.100.1", 60),
	                                  notation_record("[8]" EID, RLOC, 60),
	                                  notation_record("10.0.0.0/8", RLOC, 60)};
	struct secret key = rig_secret(RIG_KEY);

	records[2].lcaf = true;
	host->port = 50000;
	send_from(host, plain, RIG_KEY, records, ARRAY_LEN(records));
	assert_int_equal(host->inbox.count, 1);
	struct map_register notify = rig_parse(host->inbox.items, &first);

	assert_true(notify.type == LISP_MAP_NOTIFY && notify.auth.nonce == nonce &&
	            !notify.reliable);
	assert_true(
	        auth_verify(host->inbox.items->data, host->inbox.items->len, &notify.auth, &key));
	assert_int_equal(notify.records.count, 1);
	assert_true(first.lcaf);
	assert_int_equal(ms.table.tree.count, 1);
	assert_maps(EID, RLOC);
}

static void a_notification_may_end_in_an_unflagged_xtr_id(void **state UNUSED)
{
	struct record record = notation_record(EID, RLOC, 60);
	struct rig_bytes inner =
	        rig_signed((struct map_register){.type = LISP_MAP_NOTIFY}, RIG_KEY, &record, 1);
	struct reliable_message message = {
	        .type = RELIABLE_NOTIFICATION,
	        .inner = reader_of(inner.data, inner.len + sizeof(struct xtr_id))};
	struct rig_bytes bytes = rig_frame(&message);
	struct reader r = reader_of(bytes.data, bytes.len);
	struct reliable_frame frame;

	assert_true(reliable_frame_parse(&r, &frame));
	assert_int_equal(reliable_message_parse(&frame, &message), 0);
	assert_false(message.bare);
}

static void no_notify_comes_unless_wanted(void **state UNUSED)
{
	send_udp((struct map_register){0}, EID, RLOC, 60);
	assert_maps(EID, RLOC);
	assert_int_equal(host->sent, 1);
	assert_int_equal(ms.host->sent, 0);
}

static void a_wrong_key_algorithm_or_byte_changes_nothing(void **state UNUSED)
{
	struct record record = notation_record(EID, RLOC, 60);
	struct rig_bytes good = rig_signed(with_r, RIG_KEY, &record, 1);

	send_from(host, with_r, "nice-key", &record, 1);
	assert_int_equal(RIG_COUNTER(&ms, registers_unauthenticated), 1);
	for (size_t i = 0; i < good.len; i++) {
		struct rig_bytes bad = good;

		bad.data[i] ^= 4;
		sim_send(host, RIG_SERVER, bad.data, bad.len);
		sim_send(host, RIG_SERVER, good.data, i);
		sim_run(sim, MOMENT);
	}
	rig_ms_configure(&ms, LYON("algorithms = {\"hmac-sha1\"}"));
	send_from(host, with_r, RIG_KEY, &record, 1);
	assert_int_equal(ms.table.tree.count + ms.host->sent + ms.registration->etr_count, 0);
	assert_false(gets_session(host));
}

static void every_algorithm_is_answered_in_kind(void **state UNUSED)
{
	for (unsigned algorithm = AUTH_HMAC_SHA1; algorithm <= AUTH_HMAC_SHA256_HKDF; algorithm++) {
		struct map_register message = plain;

		message.auth.algorithm = (uint8_t)algorithm;
		message.auth.key_id = 9;
		send_udp(message, EID, RLOC, 60);
		assert_int_equal(host->inbox.count, 1);
		assert_int_equal(rig_parse(host->inbox.items, NULL).auth.algorithm, algorithm);
		assert_int_equal(rig_parse(host->inbox.items, NULL).auth.key_id, 9);
	}
}

static void udp_registrations_expire_or_are_withdrawn(void **state UNUSED)
{
	send_udp(plain, EID, RLOC, 60);
	sim_run(sim, 2 * MINUTE);
	send_udp(plain, EID, RLOC, 60);
	assert_lasts(EID, 3 * MINUTE);
	send_udp((struct map_register){.use_ttl = true}, EID, RLOC, 10);
	assert_lasts(EID, 10 * MINUTE);
	send_udp(plain, EID, RLOC, 60);
	send_udp(plain, EID, RLOC, 0);
	assert_maps(EID, "none");
	sim_run(sim, 4 * MINUTE);
	assert_int_equal(ms.registration->etr_count, 0);
}

static void a_replay_is_dropped_where_the_site_asks(void **state UNUSED)
{
	struct map_register old = {.has_id = true, .auth.nonce = 100}, later = old;
	struct record record = notation_record(EID, RLOC, 60);

	later.auth.nonce++;
	send_udp(later, EID, RLOC, 0);
	send_udp(old, EID, RLOC, 60);
	assert_maps(EID, RLOC);
	rig_ms_configure(&ms, LYON("increasing-nonces = true"));
	later.auth.nonce++;
	send_udp(later, EID, RLOC, 0);
	sim_run(sim, 60 * MINUTE);
	send_udp(later, EID, RLOC, 60);
	send_from(sim_host(sim, "192.0.2.13"), old, RIG_KEY, &record, 1);
	assert_maps(EID, "none");
	assert_int_equal(RIG_COUNTER(&ms, registers_replayed), 2);
}

static void a_clock_must_not_go_back(void **state UNUSED)
{
	struct map_register old = {.has_id = true, .auth.nonce = SIM_START}, later = old;
	struct site_notice notice;
	struct secret key = rig_secret(RIG_KEY);

	later.auth.nonce++;
	send_udp(later, EID, RLOC, 0);
	sim_run(sim, 60 * MINUTE);
	send_udp(old, EID, RLOC, 60);
	assert_maps(EID, "none");
	assert_int_equal(host->inbox.count, 1);
	assert_true(site_notice_parse(host->inbox.items->data, host->inbox.items->len, &notice));
	assert_true(
	        site_notice_verify(host->inbox.items->data, host->inbox.items->len, &key, &notice));
	assert_true(notice.kind == NOTICE_NONCE && notice.stamp == later.auth.nonce);
	rig_ms_configure(&ms, LYON("increasing-nonces = false"));
	send_udp(old, EID, RLOC, 60);
	assert_maps(EID, RLOC);
}

static void random_nonces_and_counters_are_never_locked_out(void **state UNUSED)
{
	for (uint8_t etr = 0; etr < 100; etr++) {
		struct map_register message = {.has_id = true, .id = {{etr}}};

		/* Each begins with the worst luck: a nonce that looks like a clock. */
		for (int i = 0; i < 10; i++) {
			message.auth.nonce = i ? host->net.random(&host->net) : SIM_START;
			send_udp(message, EID, RLOC, 0);
		}
	}
	for (uint64_t i = 0; i < 10; i++) {
		send_udp((struct map_register){.has_id = true,
		                               .id = {{255}},
		                               .auth.nonce = 1 + i % 3},
		         EID, RLOC, 0);
		send_udp((struct map_register){.auth.nonce = SIM_START - i}, EID, RLOC, 0);
	}
	assert_int_equal(RIG_COUNTER(&ms, registers_replayed), 0);
}

static void a_clone_whose_clock_is_behind_registers_at_once(void **state UNUSED)
{
	struct rig_etr clone;

	rig_etr_init(&clone, sim, "192.0.2.13", false);
	rig_etr_start(&clone);
	send_udp((struct map_register){.has_id = true,
	                               .id = clone.id,
	                               .auth.nonce = SIM_START + 60 * MINUTE},
	         EID, RLOC, 60);
	rig_etr_set(&clone, "10.2.1.0/24", "192.0.2.13");
	sim_run(sim, MOMENT);
	assert_maps("10.2.1.0/24", "192.0.2.13");
	assert_int_equal(RIG_COUNTER(&ms, registers_replayed), 1);
	rig_etr_stop(&clone);
}

/* Whoever has the old key may have used the true router's xTR-ID. */
static void a_prefix_goes_with_the_key_that_last_registered_it(void **state UNUSED)
{
	struct record records[] = {notation_record(EID, RLOC, 60),
	                           notation_record("10.2.1.0/24", RLOC, 60)};

	rig_ms_configure(&ms, LYON("next-key = new"));
	send_from(host, plain, RIG_KEY, records, 2);
	send_from(host, plain, "new", records, 1);
	rig_ms_configure(&ms, "site lyon { key = new prefixes = \"10.2.0.0/15\" }");
	assert_maps(EID, RLOC);
	assert_maps("10.2.1.0/24", "none");
}

static void a_replay_is_rejected_in_a_session_too(void **state UNUSED)
{
	rig_ms_configure(&ms, LYON("increasing-nonces = true"));
	open_session();
	nonce--;
	assert_int_equal(send_tcp(RIG_KEY, EID, RLOC, 60), REJECTION_AUTHENTICATION);
	assert_int_equal(send_tcp(RIG_KEY, EID, RLOC, 60), 0);
}

static void an_etr_is_its_xtr_id_or_else_its_address(void **state UNUSED)
{
	struct sim_host *other = sim_host(sim, "192.0.2.13");
	struct record record = notation_record(EID, "192.0.2.13", 60);
	struct map_register with_id = {.has_id = true};

	send_udp(with_id, EID, RLOC, 60);
	send_from(other, with_id, RIG_KEY, &record, 1);
	assert_maps(EID, "192.0.2.13");
	send_udp(plain, EID, RLOC, 60);
	send_from(other, plain, RIG_KEY, &record, 1);
	assert_int_equal(ms.registration->etr_count, 3);
	assert_maps(EID, RLOC " 192.0.2.13");
}

static void a_site_has_room_for_so_many_etrs(void **state UNUSED)
{
	struct map_register message = {.has_id = true};
	struct record record;

	for (unsigned i = 0; i <= SITE_ETRS_MAX; i++) {
		record = rig_host_record(i, RLOC);
		memcpy(message.id.xtr, &i, sizeof(i));
		send_from(host, message, RIG_KEY, &record, 1);
	}
	assert_int_equal(ms.table.tree.count, SITE_ETRS_MAX);
	assert_int_equal(RIG_COUNTER(&ms, registers_no_room), 1);
	send_udp((struct map_register){.has_id = true}, "10.2.0.0/32", RLOC, 0);
	send_from(host, message, RIG_KEY, &record, 1);
	assert_non_null(tree_find(&ms.table.tree, &record.eid));
}

static void a_session_needs_udp_authentication_each_time(void **state UNUSED)
{
	struct sim_host *outsider = sim_host(sim, "198.51.100.7");
	struct record record = notation_record(EID, RLOC, 60);

	assert_false(gets_session(host));
	send_udp(plain, EID, RLOC, 60);
	assert_false(gets_session(host));
	send_from(outsider, with_r, RIG_KEY, &record, 1);
	assert_false(rig_parse(outsider->inbox.items, NULL).reliable);
	assert_false(gets_session(outsider));
	send_udp(with_r, EID, RLOC, 60);
	assert_true(rig_parse(host->inbox.items, NULL).reliable);
	assert_true(gets_session(host));
	assert_false(gets_session(host));
	send_udp(with_r, EID, RLOC, 60);
	sim_run(sim, 3 * MINUTE);
	assert_false(gets_session(host));
}

static void an_etr_with_no_good_prefix_learns_why(void **state UNUSED)
{
	send_udp(plain, "10.9.0.0/24", RLOC, 60);
	assert_int_equal(host->inbox.count, 0);
	send_udp(with_r, "10.9.0.0/24", RLOC, 60);
	assert_int_equal(rig_parse(host->inbox.items, NULL).records.count, 0);
	assert_true(gets_session(host));
	assert_int_equal(send_tcp(RIG_KEY, "10.9.0.0/24", RLOC, 60), REJECTION_NOT_SITE_PREFIX);
}

static void a_slow_bulk_client_leaves_the_authentication_valid(void **state UNUSED)
{
	open_session();
	write_bytes(&(struct rig_bytes){{0xf4, 0x01, 0, 0, 0, 0, 0, 1}, 8});
	assert_null(tap.stream);
	assert_true(gets_session(host));
}

static void each_reason_for_a_rejection(void **state UNUSED)
{
	open_session();
	assert_int_equal(send_tcp(RIG_KEY, "[7]" EID, RLOC, 60), 0);
	assert_int_equal(send_tcp(RIG_KEY, "10.4.3.0/25", RLOC, 60), REJECTION_NOT_SITE_PREFIX);
	assert_int_equal(send_tcp("nice-key", "10.4.3.0/25", RLOC, 60), REJECTION_AUTHENTICATION);
	assert_int_equal(send_tcp(RIG_KEY, EID, "198.51.100.1", 60), REJECTION_LOCATORS);
	ms.table.max = ms.table.tree.count;
	assert_int_equal(send_tcp(RIG_KEY, EID, RLOC, 60), REJECTION_OTHER);
	assert_int_equal(ms.table.tree.count, 2);
	sim_run(sim, MINUTE);
	assert_true(rig_tap_expect(&tap, RELIABLE_REFRESH).rejected_only);
}

static void a_rejected_change_does_not_leave_the_old_form(void **state UNUSED)
{
	open_session();
	send_tcp(RIG_KEY, EID, RLOC, 60);
	send_tcp(RIG_KEY, EID, "198.51.100.1", 60);
	assert_maps(EID, "none");
	send_tcp(RIG_KEY, EID, RLOC, 60);
	send_tcp("wrong", EID, RLOC, 0);
	assert_lasts(EID, 3 * MINUTE);
}

static void a_session_holds_until_withdrawal_or_three_minutes_after(void **state UNUSED)
{
	open_session();
	send_tcp(RIG_KEY, EID, RLOC, 1);
	send_tcp(RIG_KEY, "10.2.1.0/24", RLOC, 1);
	sim_run(sim, 60 * MINUTE);
	assert_int_equal(ms.table.tree.count, 2);
	assert_int_equal(send_tcp(RIG_KEY, "10.2.1.0/24", RLOC, 0), 0);
	assert_int_equal(ms.table.tree.count, 1);
	rig_tap_close(&tap);
	assert_lasts(EID, 3 * MINUTE);
}

static void a_late_datagram_does_not_demote_a_claim(void **state UNUSED)
{
	struct map_register late = with_r;

	open_session();
	late.auth.nonce = ++nonce;
	send_tcp(RIG_KEY, EID, RLOC, 60);
	send_udp(late, EID, "192.0.2.13", 60);
	sim_run(sim, 10 * MINUTE);
	assert_maps(EID, RLOC);
	send_udp(plain, EID, "192.0.2.14", 60);
	sim_run(sim, 10 * MINUTE);
	assert_maps(EID, "192.0.2.14");
}

static void only_a_connection_with_the_key_replaces_a_session(void **state UNUSED)
{
	struct rig_tap old;

	open_session();
	send_tcp(RIG_KEY, EID, RLOC, 60);
	old = tap;
	old.stream->ctx = &old;
	tap = (struct rig_tap){0};
	open_session();
	send_tcp("wrong", "10.2.1.0/24", RLOC, 60);
	assert_non_null(old.stream);
	send_tcp(RIG_KEY, "10.2.1.0/24", RLOC, 60);
	assert_null(old.stream);
	rig_tap_close(&old);
	assert_lasts(EID, 3 * MINUTE);
	assert_maps("10.2.1.0/24", RLOC);
}

static void assert_error(const struct rig_bytes *bytes, unsigned code, bool survives)
{
	write_bytes(bytes);
	struct reliable_message error = rig_tap_expect(&tap, RELIABLE_ERROR);

	assert_int_equal(error.code, code);
	assert_int_equal(error.offender.type, bytes->data[0] << 8 | bytes->data[1]);
	assert_int_equal(error.offender.length, bytes->data[2] << 8 | bytes->data[3]);
	assert_int_equal(error.offender.id, 42);
	assert_int_equal(tap.stream != NULL, survives);
	assert_maps(EID, "none");
}

static void a_wrong_type_or_body_costs_one_message(void **state UNUSED)
{
	struct record records[] = {notation_record(EID, RLOC, 60),
	                           notation_record("10.2.1.0/24", RLOC, 60)};
	struct rig_bytes bytes = framed(RIG_KEY, records, 2);

	open_session();
	assert_error(&bytes, RELIABLE_BAD_FORMAT, true);
	bytes = framed(RIG_KEY, records, 0);
	assert_error(&bytes, RELIABLE_BAD_FORMAT, true);
	bytes.data[1] = 22;
	assert_error(&bytes, RELIABLE_UNKNOWN_TYPE, true);
	bytes = rig_frame(&(struct reliable_message){.type = RELIABLE_REFRESH, .id = 42});
	assert_error(&bytes, RELIABLE_UNKNOWN_TYPE, true);
	assert_int_equal(send_tcp(RIG_KEY, EID, RLOC, 60), 0);
}

/* The number is the one in docs/limits.md. */
static void an_error_notification_quotes_64_bytes(void **state UNUSED)
{
	struct record records[] = {notation_record(EID, RLOC, 60),
	                           notation_record("10.2.1.0/24", RLOC, 60)};
	struct rig_bytes bytes = framed(RIG_KEY, records, 2);

	open_session();
	write_bytes(&bytes);
	struct reader quoted = rig_tap_expect(&tap, RELIABLE_ERROR).offender.body;

	assert_true(bytes.len > 12 + 64);
	assert_int_equal(quoted.len, 64);
	assert_memory_equal(quoted.data, bytes.data + 8, 64);
}

static void an_error_notification_is_never_answered(void **state UNUSED)
{
	struct rig_bytes bytes = rig_frame(&(struct reliable_message){.type = RELIABLE_REFRESH});

	open_session();
	rig_tap_send(&tap, &(struct reliable_message){.type = RELIABLE_ERROR});
	bytes.data[1] = RELIABLE_ERROR; /* too short for one */
	write_bytes(&bytes);
	assert_non_null(tap.stream);
	bytes.data[bytes.len - 1] = 0;
	write_bytes(&bytes);
	assert_null(tap.stream);
	rig_tap_expect_nothing(&tap);
}

static void a_wrong_length_or_marker_ends_the_session(void **state UNUSED)
{
	struct record record = notation_record(EID, RLOC, 60);
	struct rig_bytes good = framed(RIG_KEY, &record, 1);

	for (size_t length = 0; length <= good.len + 20; length++) {
		struct rig_bytes bytes = good;

		open_session();
		send_tcp(RIG_KEY, "10.2.1.0/24", RLOC, 60);
		bytes.data[3] = (uint8_t)length;
		bytes.data[good.len - 1] ^= length == good.len;
		memset(bytes.data + bytes.len, 0, 20);
		bytes.len += 20;
		assert_error(&bytes, RELIABLE_BAD_FORMAT, false);
		assert_maps("10.2.1.0/24", RLOC);
	}
}

static void a_stream_may_be_split_or_cut_at_any_byte(void **state UNUSED)
{
	struct record record = notation_record(EID, RLOC, 60);
	struct rig_bytes bytes = framed(RIG_KEY, &record, 1);

	for (size_t at = 0; at < bytes.len; at++) {
		open_session();
		send_tcp(RIG_KEY, "10.2.1.0/24", RLOC, 60);
		stream_write(tap.stream, bytes.data, at);
		sim_run(sim, MOMENT);
		rig_tap_expect_nothing(&tap);
		stream_write(tap.stream, bytes.data + at, bytes.len - at);
		sim_run(sim, MOMENT);
		rig_tap_expect(&tap, RELIABLE_ACK);
		send_tcp(RIG_KEY, EID, RLOC, 0);
		stream_write(tap.stream, bytes.data, at);
		rig_tap_close(&tap);
		sim_run(sim, MOMENT);
		assert_int_equal(ms.registration->session_count, 0);
		assert_maps(EID, "none");
		assert_maps("10.2.1.0/24", RLOC);
	}
}

static void a_peer_that_does_not_read_is_paused(void **state UNUSED)
{
	struct record record = notation_record(EID, RLOC, 60);
	struct rig_bytes bytes = framed(RIG_KEY, &record, 1);
	struct reliable_message message;
	size_t answers = 0;

	open_session();
	stream_pause(tap.stream, true);
	for (int i = 0; i < 20000; i++)
		stream_write(tap.stream, bytes.data, bytes.len);
	sim_run(sim, 5 * SECOND);
	assert_in_range(stream_backlog(ms.registration->etrs[0]->session->channel.stream),
	                STREAM_HIGH_WATER, STREAM_HIGH_WATER + 100);
	assert_true(RIG_COUNTER(&ms, registrations_received) < 20000);
	stream_pause(tap.stream, false);
	sim_run(sim, 5 * SECOND);
	while (rig_tap_next(&tap, &message))
		answers++;
	assert_int_equal(answers, 20000);
}

static void the_deployed_dialect_is_spoken_to_a_site(void **state UNUSED)
{
	struct record record = notation_record(EID, RLOC, 60);
	struct rig_bytes bytes = framed(RIG_KEY, &record, 1);

	rig_ms_configure(&ms, LYON("dialect = deployed"));
	send_udp(plain, EID, RLOC, 60);
	assert_false(rig_parse(host->inbox.items, NULL).reliable);
	assert_true(gets_session(host));
	write_bytes(&bytes);
	struct reliable_message ack = rig_tap_expect(&tap, RELIABLE_ACK);

	assert_true(ack.lcaf && ack.id == 1);
	assert_true(rig_tap_expect(&tap, RELIABLE_NOTIFICATION).bare);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, setup, teardown)

int main(void)
{
	const struct CMUnitTest tests[] = {
	        TEST(the_notify_lists_just_what_was_accepted),
	        TEST(a_notification_may_end_in_an_unflagged_xtr_id),
	        TEST(no_notify_comes_unless_wanted),
	        TEST(a_wrong_key_algorithm_or_byte_changes_nothing),
	        TEST(every_algorithm_is_answered_in_kind),
	        TEST(udp_registrations_expire_or_are_withdrawn),
	        TEST(a_replay_is_dropped_where_the_site_asks),
	        TEST(a_clock_must_not_go_back),
	        TEST(random_nonces_and_counters_are_never_locked_out),
	        TEST(a_clone_whose_clock_is_behind_registers_at_once),
	        TEST(a_prefix_goes_with_the_key_that_last_registered_it),
	        TEST(a_replay_is_rejected_in_a_session_too),
	        TEST(an_etr_is_its_xtr_id_or_else_its_address),
	        TEST(a_site_has_room_for_so_many_etrs),
	        TEST(a_session_needs_udp_authentication_each_time),
	        TEST(an_etr_with_no_good_prefix_learns_why),
	        TEST(a_slow_bulk_client_leaves_the_authentication_valid),
	        TEST(each_reason_for_a_rejection),
	        TEST(a_rejected_change_does_not_leave_the_old_form),
	        TEST(a_session_holds_until_withdrawal_or_three_minutes_after),
	        TEST(a_late_datagram_does_not_demote_a_claim),
	        TEST(only_a_connection_with_the_key_replaces_a_session),
	        TEST(a_wrong_type_or_body_costs_one_message),
	        TEST(an_error_notification_quotes_64_bytes),
	        TEST(an_error_notification_is_never_answered),
	        TEST(a_wrong_length_or_marker_ends_the_session),
	        TEST(a_stream_may_be_split_or_cut_at_any_byte),
	        TEST(a_peer_that_does_not_read_is_paused),
	        TEST(the_deployed_dialect_is_spoken_to_a_site),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
