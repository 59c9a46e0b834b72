/* Real ETRs and a real Map-Server together. */
#include "tests/unit/support/etr_rig.h"

#define EID "10.2.0.0/24"
#define A "192.0.2.12"
#define B "192.0.2.13"
#define SITE(key, prefixes, more) \
	"site lyon { key = \"" key "\" prefixes = {\"" prefixes "\"} " more "}\n"
#define LYON(more) SITE(RIG_KEY, "10.2.0.0/15", more)

static struct sim *sim;
static struct rig_ms ms;
static struct rig_etr a, b;

static int setup(void **state UNUSED)
{
	sim = sim_new(1);
	rig_ms_start(&ms, sim_host(sim, RIG_SERVER), LYON(""));
	rig_etr_init(&a, sim, A, true);
	rig_etr_init(&b, sim, B, true);
	rig_etr_start(&a);
	rig_etr_start(&b);
	return 0;
}

static int teardown(void **state UNUSED)
{
	rig_etr_stop(&a);
	rig_etr_stop(&b);
	rig_ms_stop(&ms);
	sim_free(sim);
	return 0;
}

static bool settled(const struct rig_etr *etr)
{
	struct registrar_status status = RIG_STATUS(etr);

	return status.reliable == etr->conf.reliable && !status.waiting && !status.unsent;
}

static void settle(const struct rig_etr *etr, usec within)
{
	sim_run(sim, 20 * MSEC);
	assert_true(SIM_UNTIL(sim, settled(etr), within));
	sim_run(sim, 20 * MSEC);
}

static void set(struct rig_etr *etr, const char *eid, const char *locator)
{
	rig_etr_set(etr, eid, locator);
	settle(etr, SECOND);
}

static void set_hosts(struct rig_etr *etr, unsigned first, unsigned count, const char *locator)
{
	for (unsigned i = first; i < first + count; i++) {
		struct record record = rig_host_record(i, locator);

		registrar_set(etr->registrar, &record);
	}
}

static void assert_maps(const char *eid, const char *locators)
{
	assert_string_equal(rig_ms_locators(&ms, eid), locators);
}

static void each_prefix_crosses_the_session_once(void **state UNUSED)
{
	sim->split = SIM_SPLIT_RANDOM;
	set_hosts(&a, 0, 10000, A);
	settle(&a, 10 * SECOND);
	size_t datagrams = a.host->sent;

	set_hosts(&a, 0, 10000, A);
	sim_run(sim, 60 * MINUTE);
	assert_int_equal(ms.table.tree.count, 10000);
	assert_int_equal(a.accepted, 10000);
	assert_int_equal(a.counters.registrations_sent, 10000);
	assert_int_equal(a.host->sent, datagrams);
	assert_int_equal(a.notified, 0);
}

static void both_ends_read_a_byte_at_a_time(void **state UNUSED)
{
	sim->split = 1;
	set(&a, EID, A);
	set(&a, "10.9.0.0/24", A);
	set(&b, EID, B);
	assert_true(a.accepted == 1 && a.rejected == 1 && a.notified == 1);
	assert_int_equal(a.counters.session_errors + RIG_COUNTER(&ms, session_errors), 0);
}

/* A window of one byte moves one byte a millisecond, each way. */
static void a_cut_at_any_byte_loses_nothing(void **state UNUSED)
{
	set(&b, "10.3.0.0/24", B);
	set(&a, EID, A);
	for (unsigned at = 0; at < 150; at++) {
		const char *locator = at % 2 ? A : "192.0.2.99";
		size_t changes = ms.changes;

		sim->window = 1;
		rig_etr_set(&a, EID, locator);
		sim_run(sim, at * MSEC);
		sim_break(a.host);
		sim->window = 65536;
		settle(&a, 2 * SECOND);
		assert_maps(EID, locator);
		assert_int_equal(ms.changes, changes + 1);
		sim_run(sim, 30 * SECOND);
	}
	assert_int_equal(a.counters.sessions_opened, 151);
	assert_int_equal(b.counters.sessions_opened, 1);
}

static void udp_survives_loss_and_reordering(void **state UNUSED)
{
	a.conf.reliable = false;
	rig_etr_configure(&a);
	set(&b, "10.3.0.0/24", B);
	sim->loss = 30;
	sim->jitter = 2 * MSEC;
	set_hosts(&a, 0, 1000, A);
	sim_run(sim, 20 * MINUTE);
	assert_int_equal(ms.table.tree.count, 1001);
	assert_int_equal(ms.table.expired, 0);
	assert_int_equal(a.accepted, 1000);
}

static void they_agree_after_the_server_dies(void **state UNUSED)
{
	set(&a, EID, A);
	sim_kill(ms.host);
	rig_ms_stop(&ms);
	sim_run(sim, 5 * SECOND);
	rig_ms_start(&ms, ms.host, LYON(""));
	settle(&a, 10 * SECOND);
	sim_run(sim, 10 * MINUTE);
	assert_maps(EID, A);
}

static void they_agree_after_the_etr_dies_unseen(void **state UNUSED)
{
	set(&a, EID, A);
	set(&a, "10.2.1.0/24", A);
	a.host->isolated = true;
	sim_kill(a.host);
	rig_etr_stop(&a);
	sim_run(sim, SECOND);
	a.host->isolated = false;
	assert_int_equal(ms.registration->session_count, 1);
	rig_etr_start(&a);
	set(&a, EID, "192.0.2.99");
	assert_int_equal(ms.registration->session_count, 1);
	assert_maps(EID, "192.0.2.99");
	sim_run(sim, 3 * MINUTE + SECOND);
	assert_maps(EID, "192.0.2.99");
	assert_maps("10.2.1.0/24", "none");
}

static void they_agree_after_a_partition_of_any_length(void **state UNUSED)
{
	for (usec span = 5 * SECOND; span < 10 * MINUTE; span *= 3) {
		set(&a, EID, A);
		set(&a, "10.2.1.0/24", A);
		a.host->isolated = true;
		rig_etr_set(&a, EID, "192.0.2.99");
		rig_etr_delete(&a, "10.2.1.0/24");
		sim_run(sim, span);
		assert_int_equal(RIG_STATUS(&a).reliable, span < 10 * SECOND);
		assert_int_equal(ms.registration->session_count, span < SIM_KEEPALIVE);
		a.host->isolated = false;
		settle(&a, MINUTE + SECOND);
		assert_maps(EID, "192.0.2.99");
		sim_run(sim, 4 * MINUTE);
		assert_int_equal(ms.table.tree.count, 1);
	}
}

static void without_tcp_it_stays_registered_over_udp(void **state UNUSED)
{
	sim_listen(ms.host, NULL, NULL);
	rig_etr_set(&a, EID, A);
	sim_run(sim, 10 * MINUTE);
	assert_int_equal(ms.changes, 1);
	assert_in_range(a.host->dialled, 8, 20);
}

static void a_reload_withdraws_and_asks_again(void **state UNUSED)
{
	set(&a, EID, A);
	set(&a, "10.3.0.0/24", A);
	rig_ms_configure(&ms, SITE(RIG_KEY, "10.2.0.0/16", ""));
	assert_maps("10.3.0.0/24", "none");
	settle(&a, SECOND);
	assert_true(a.rejected == 1 && a.reason == REJECTION_NOT_SITE_PREFIX);
	assert_int_equal(a.counters.registrations_sent, 2);
	rig_ms_configure(&ms, LYON(""));
	settle(&a, SECOND);
	assert_maps("10.3.0.0/24", A);
	assert_int_equal(a.counters.registrations_sent, 3);
	assert_int_equal(a.counters.sessions_opened, 1);
}

static void a_reload_checks_locators_and_addresses(void **state UNUSED)
{
	set(&a, EID, B);
	set(&b, "10.3.0.0/24", A);
	rig_ms_configure(&ms, LYON("rlocs = {\"" A "\"}"));
	sim_run(sim, 10 * MINUTE);
	assert_maps(EID, "none");
	assert_true(RIG_STATUS(&a).reliable && a.reason == REJECTION_LOCATORS);
	assert_maps("10.3.0.0/24", A);
	assert_false(RIG_STATUS(&b).reliable);
}

static void a_new_key_resets_the_session(void **state UNUSED)
{
	set(&a, EID, A);
	rig_ms_configure(&ms, SITE("new", "10.2.0.0/15", ""));
	sim_run(sim, MINUTE);
	assert_false(RIG_STATUS(&a).reliable);
	assert_maps(EID, "none");
	a.conf.key = rig_secret("new");
	rig_etr_configure(&a);
	settle(&a, SECOND);
	sim_run(sim, 10 * MINUTE);
	assert_maps(EID, A);
	assert_int_equal(ms.changes, 3);
}

static void a_removed_site_loses_all_at_once(void **state UNUSED)
{
	set(&a, EID, A);
	rig_ms_configure(&ms, "");
	assert_int_equal(ms.table.tree.count + ms.registration->etr_count, 0);
	sim_run(sim, SECOND);
	assert_false(RIG_STATUS(&a).reliable);
}

static void a_merge_is_notified_to_both(void **state UNUSED)
{
	set(&a, EID, A);
	set(&b, "10.3.0.0/24", B);
	set(&b, EID, B);
	assert_maps(EID, A " " B);
	assert_true(a.notified == 1 && a.notice.locator_count == 2);
	assert_true(b.notified == 1 && b.notice.locator_count == 2);
	rig_etr_delete(&b, EID);
	settle(&b, SECOND);
	assert_true(a.notified == 2 && a.notice.locator_count == 1);
}

static void a_move_is_notified_to_the_old_etr(void **state UNUSED)
{
	rig_ms_configure(&ms, LYON("merge = false"));
	set(&a, EID, A);
	set(&b, EID, B);
	assert_maps(EID, B);
	assert_true(a.notified == 1 && b.notified == 0);
	assert_string_equal(ADDR_TEXT(&a.notice.locators[0].addr), B);
}

static void a_more_specific_is_notified_to_the_etr_above(void **state UNUSED)
{
	set(&a, EID, A);
	set(&a, "10.2.0.1/32", A);
	set(&b, "10.2.0.2/32", B);
	assert_int_equal(a.notified, 1);
	assert_string_equal(PREFIX_TEXT(&a.notice.eid), "10.2.0.2/32");
	rig_etr_delete(&b, "10.2.0.2/32");
	settle(&b, SECOND);
	assert_true(a.notified == 2 && record_is_withdrawal(&a.notice));
}

static bool lose_withdrawals_to_a(void *ctx UNUSED, struct sim_packet *packet)
{
	struct record first = {0};

	if (lisp_type(packet->data, packet->len) != LISP_MAP_NOTIFY)
		return true;
	rig_parse(packet, &first);
	return !addr_equal(&packet->to.addr, &a.host->addrs[0]) || !record_is_withdrawal(&first);
}

static void what_is_owed_over_udp_follows_into_a_session(void **state UNUSED)
{
	a.conf.reliable = false;
	rig_etr_configure(&a);
	set(&a, EID, A);
	set(&b, "10.2.0.9/32", B);
	sim->tap = lose_withdrawals_to_a;
	rig_etr_delete(&b, "10.2.0.9/32");
	sim_run(sim, 5 * SECOND);
	assert_false(record_is_withdrawal(&a.notice));
	a.conf.reliable = true;
	rig_etr_configure(&a);
	settle(&a, 2 * SECOND);
	assert_true(record_is_withdrawal(&a.notice));
}

static void notifications_wait_for_a_slow_etr(void **state UNUSED)
{
	set(&a, "10.2.0.0/15", A);
	stream_pause(a.registrar->session.channel.stream, true);
	set_hosts(&b, 0, 5000, B);
	settle(&b, 5 * SECOND);
	assert_true(RIG_COUNTER(&ms, notifications_sent) < 3000);
	stream_pause(a.registrar->session.channel.stream, false);
	sim_run(sim, SECOND);
	assert_int_equal(a.notified, 5000);
}

static void etrs_of_two_sites_may_share_an_address(void **state UNUSED)
{
	rig_ms_configure(&ms, LYON("") "site nice { key = \"nice\" prefixes = {\"10.8.0.0/16\"} }");
	rig_etr_stop(&b);
	rig_etr_init(&b, sim, A, true);
	b.host->port = 50000;
	b.conf.key = rig_secret("nice");
	rig_etr_start(&b);
	for (int round = 1; round <= 8; round++) {
		a.host->delay = round % 2 * MSEC / 4;
		rig_etr_set(&a, EID, A);
		set(&b, "10.8.0.0/24", A);
		settle(&a, SECOND);
		assert_int_equal(a.counters.sessions_opened + b.counters.sessions_opened,
		                 2 * round);
		assert_int_equal(a.rejected + b.rejected, 0);
		sim_run(sim, MINUTE);
		sim_break(ms.host);
		sim_run(sim, SECOND);
	}
}

static void both_ends_may_speak_the_deployed_dialect(void **state UNUSED)
{
	rig_ms_configure(&ms, LYON("dialect = deployed"));
	a.conf.dialect = DIALECT_DEPLOYED;
	rig_etr_configure(&a);
	set(&a, EID, A);
	set(&a, "10.9.0.0/24", A);
	assert_true(a.accepted == 1 && a.rejected == 1 && a.notified == 1);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, setup, teardown)

int main(void)
{
	const struct CMUnitTest tests[] = {
	        TEST(each_prefix_crosses_the_session_once),
	        TEST(both_ends_read_a_byte_at_a_time),
	        TEST(a_cut_at_any_byte_loses_nothing),
	        TEST(udp_survives_loss_and_reordering),
	        TEST(they_agree_after_the_server_dies),
	        TEST(they_agree_after_the_etr_dies_unseen),
	        TEST(they_agree_after_a_partition_of_any_length),
	        TEST(without_tcp_it_stays_registered_over_udp),
	        TEST(a_reload_withdraws_and_asks_again),
	        TEST(a_reload_checks_locators_and_addresses),
	        TEST(a_new_key_resets_the_session),
	        TEST(a_removed_site_loses_all_at_once),
	        TEST(a_merge_is_notified_to_both),
	        TEST(a_move_is_notified_to_the_old_etr),
	        TEST(a_more_specific_is_notified_to_the_etr_above),
	        TEST(what_is_owed_over_udp_follows_into_a_session),
	        TEST(notifications_wait_for_a_slow_etr),
	        TEST(etrs_of_two_sites_may_share_an_address),
	        TEST(both_ends_may_speak_the_deployed_dialect),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
