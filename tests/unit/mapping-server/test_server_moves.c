/* premap-ms when prefixes move or ETRs die, over UDP. */
#include "tests/unit/support/ms_rig.h"
#include "wire/notice.h"

#define ASKS(words, expected) assert_string_equal(ms_ask(rig, rig->itr, words), expected)
#define TOLD(host, expected) assert_string_equal(told(rig, host), expected)
#define WIDE "site lyon { key=k prefixes={10.2.0.0/16} }\n"
#define WITH_ID(n) ((struct map_register){.proxy_reply = true, .has_id = true, .id = {{n}}})

static void acknowledge(struct sim_host *host, struct map_register notify, const struct secret *key)
{
	uint8_t bytes[LISP_DATAGRAM_MAX];
	struct writer w = WRITER_OF(bytes);

	notify.type = LISP_MAP_NOTIFY_ACK;
	map_register_begin(&w, &notify);
	map_register_finish(&w, &notify, key);
	sim_send(host, RIG_SERVER, w.data, w.len);
}

static struct map_register first_notify(const struct sim_host *host)
{
	assert_true(host->inbox.count);
	struct reader r = reader_of(host->inbox.items[0].data, host->inbox.items[0].len);
	struct map_register notify;

	assert_true(map_register_parse(&r, &notify) && notify.type == LISP_MAP_NOTIFY);
	assert_true(auth_verify(r.data, r.len, &notify.auth, &ms_key));
	return notify;
}

/* The records of the Map-Notifies that come, each acknowledged, until none does. */
static const char *told(struct ms_rig *rig, struct sim_host *host)
{
	static char text[RIG_TEXT_SIZE];

	text[0] = '\0';
	while (SIM_UNTIL(rig->sim, host->inbox.count, 100 * MSEC)) {
		notation_add_records(text, sizeof(text), first_notify(host).records);
		acknowledge(host, first_notify(host), &ms_key);
		sim_clear_inbox(host);
	}
	return text;
}

static void test_an_etr_is_told_of_a_host_that_leaves_and_returns(void **state)
{
	struct ms_rig *rig = *state;

	ms_register(rig, rig->etr, "10.2.0.0/16 192.0.2.12", PROXY);
	ms_register(rig, rig->etr, "10.2.0.7/32 192.0.2.12", PROXY);
	TOLD(rig->etr, "");
	ms_register(rig, rig->etr2, "10.2.0.9/32 192.0.2.13", PROXY);
	TOLD(rig->etr, "10.2.0.9/32>192.0.2.13");
	ms_register(rig, rig->etr2, "10.2.0.9/32", PROXY);
	TOLD(rig->etr, "10.2.0.9/32:gone");
	sim_run(rig->sim, MINUTE);
	assert_int_equal(rig->host->sent, 2);
}

static void test_each_registration_tells_again_of_what_lies_directly_inside(void **state)
{
	struct ms_rig *rig = *state;

	ms_register(rig, rig->etr2, "10.2.1.0/24 192.0.2.13", PROXY);
	ms_register(rig, rig->etr2, "10.2.1.9/32 192.0.2.13", PROXY);
	for (int round = 0; round < 2; round++) {
		ms_register(rig, rig->etr, "10.2.0.0/16 192.0.2.12", PROXY);
		TOLD(rig->etr, "10.2.1.0/24>192.0.2.13");
	}
	TOLD(rig->etr2, "");
}

static void test_many_hosts_come_one_datagram_at_a_time(void **state)
{
	struct ms_rig *rig = *state;
	size_t records = 0;
	char line[64];

	for (unsigned i = 0; i < 1000; i++) {
		snprintf(line, sizeof(line), "10.2.%u.%u/32 192.0.2.13", i / 256, i % 256);
		ms_register(rig, rig->etr2, line, PROXY);
	}
	ms_register(rig, rig->etr, "10.2.0.0/16 192.0.2.12", PROXY);
	for (sim_run(rig->sim, 100 * MSEC); rig->etr->inbox.count; sim_run(rig->sim, 100 * MSEC)) {
		assert_int_equal(rig->etr->inbox.count, 1);
		records += first_notify(rig->etr).records.count;
		acknowledge(rig->etr, first_notify(rig->etr), &ms_key);
		sim_clear_inbox(rig->etr);
	}
	assert_int_equal(records, 1000);
}

static void test_a_notify_is_repeated_at_each_locator_until_its_ack(void **state)
{
	struct ms_rig *rig = *state;
	struct sim_host *uplink = sim_host(rig->sim, "192.0.2.22");

	ms_load(rig, WIDE, "");
	ms_register(rig, rig->etr, "10.2.0.0/16 192.0.2.12 192.0.2.13 192.0.2.22", PROXY);
	ms_register(rig, rig->etr2, "10.2.0.9/32 192.0.2.13", PROXY);
	sim_run(rig->sim, 100 * MSEC);
	acknowledge(rig->etr, first_notify(rig->etr), &(struct secret){1, "x"});
	sim_run(rig->sim, SECOND);
	assert_int_equal(first_notify(uplink).auth.nonce, first_notify(rig->etr).auth.nonce);
	TOLD(uplink, "10.2.0.9/32>192.0.2.13");
	sim_run(rig->sim, MINUTE);
	assert_int_equal(rig->host->sent, 2);
}

/* As if the Map-Register were replayed with a false source. */
static void test_notifies_are_few_and_go_only_to_signed_addresses(void **state)
{
	struct ms_rig *rig = *state;

	ms_load(rig, WIDE, "");
	ms_register(rig, rig->etr2, "10.2.0.9/32 192.0.2.13", WITH_ID(2));
	ms_register(rig, rig->stranger, "10.2.0.0/16 192.0.2.12", WITH_ID(1));
	sim_run(rig->sim, 2 * MINUTE);
	assert_int_equal(rig->stranger->inbox.count, 0);
	assert_int_equal(rig->etr->inbox.count, 8);
}

static void disclaim(struct ms_rig *rig, uint8_t id, usec stamp, const struct secret *key)
{
	struct site_notice notice = {NOTICE_DISCLAIM, (uint64_t)stamp, .id = {{id}},
	                             .host = sim_prefix("10.2.1.9")};
	uint8_t bytes[LISP_DATAGRAM_MAX];
	struct writer w = WRITER_OF(bytes);

	site_notice_put(&w, &notice, key);
	sim_send(rig->etr, RIG_SERVER, w.data, w.len);
	sim_run(rig->sim, rig->sim->delay);
}

static void test_an_etr_can_disclaim_only_its_own_and_only_once(void **state)
{
	struct ms_rig *rig = *state;

	rig->notices_pass = true;
	sim_run(rig->sim, MINUTE);
	sim_clear_inbox(rig->itr);
	ms_register(rig, rig->etr, "10.2.1.0/24 192.0.2.12", WITH_ID(1));
	ms_register(rig, rig->etr, "10.2.0.0/23 192.0.2.12", WITH_ID(1));
	ms_register(rig, rig->etr, "10.2.2.0/24 192.0.2.12", WITH_ID(1));
	ms_register(rig, rig->etr2, "10.2.1.0/24 192.0.2.13", WITH_ID(2));
	usec stamp = clock_wall(&rig->sim->clock);

	disclaim(rig, 1, stamp, &(struct secret){1, "x"});
	disclaim(rig, 3, stamp, &ms_key);
	ASKS("10.2.1.9", "10.2.1.0/24>192.0.2.12,192.0.2.13");
	disclaim(rig, 1, stamp, &ms_key);
	assert_string_equal(ms_bulk(rig, rig->itr, ""),
	                    "10.2.1.0/24>192.0.2.13 10.2.2.0/24>192.0.2.12 1=success");
	ms_register(rig, rig->etr, "10.2.1.0/24 192.0.2.12", WITH_ID(1));
	disclaim(rig, 1, stamp, &ms_key);
	ASKS("10.2.1.9", "10.2.1.0/24>192.0.2.12,192.0.2.13");
	assert_int_equal(rig->server->env.counters.notices_dropped, 3);
}

static void test_a_retry_goes_to_another_etr_before_another_locator(void **state)
{
	struct ms_rig *rig = *state;
	struct sim_host *uplink = sim_host(rig->sim, "192.0.2.22");
	struct sim_host *order[] = {rig->etr, rig->etr2, uplink, rig->etr};
	struct map_request request = ms_request(rig, rig->itr);

	ms_load(rig, ASKER WIDE, "");
	ms_register(rig, rig->etr, "10.2.0.0/24 192.0.2.12,1 192.0.2.22,2", NO_PROXY);
	ms_register(rig, rig->etr2, "10.2.0.0/24 192.0.2.13,3", NO_PROXY);
	told(rig, rig->etr);
	told(rig, rig->etr2);
	for (size_t i = 0; i < ARRAY_LEN(order); i++) {
		ms_send_request(rig->itr, &request, "10.2.0.1", false);
		sim_run(rig->sim, SECOND);
		assert_int_equal(order[i]->inbox.count, 1);
		sim_clear_inbox(order[i]);
	}
}

static void test_empty_pushes_show_that_the_last_one_was_lost(void **state)
{
	struct ms_rig *rig = *state;

	ms_subscribe(rig, rig->itr, ms_subscription(rig), "::/0");
	rig->itr->isolated = true;
	ms_register(rig, rig->etr, "10.2.0.0/24 192.0.2.12", PROXY);
	sim_run(rig->sim, 450 * MSEC);
	rig->itr->isolated = false;
	assert_string_equal(ms_pushes(rig, rig->itr), "gap");
	sim_run(rig->sim, 2 * MINUTE);
	assert_int_equal(rig->itr->inbox.count, 6);
	assert_string_equal(ms_pushes(rig, rig->itr), "");
}

static void test_a_subscribe_without_filters_deletes_and_is_redirected(void **state)
{
	struct ms_rig *rig = *state;

	ms_subscribe(rig, rig->itr, ms_subscription(rig), "AS1");
	ms_load(rig, PARIS("redirect=192.0.2.2") LYON(""), "");
	assert_string_equal(ms_subscribe(rig, rig->itr, ms_subscription(rig), ""),
	                    "success A 0 to 192.0.2.2");
	assert_int_equal(rig->server->publisher.subscriber_count, 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        RIG_TEST(test_an_etr_is_told_of_a_host_that_leaves_and_returns),
	        RIG_TEST(test_each_registration_tells_again_of_what_lies_directly_inside),
	        RIG_TEST(test_many_hosts_come_one_datagram_at_a_time),
	        RIG_TEST(test_a_notify_is_repeated_at_each_locator_until_its_ack),
	        RIG_TEST(test_notifies_are_few_and_go_only_to_signed_addresses),
	        RIG_TEST(test_an_etr_can_disclaim_only_its_own_and_only_once),
	        RIG_TEST(test_a_retry_goes_to_another_etr_before_another_locator),
	        RIG_TEST(test_empty_pushes_show_that_the_last_one_was_lost),
	        RIG_TEST(test_a_subscribe_without_filters_deletes_and_is_redirected),
	};

	return cmocka_run_group_tests_name("server moves", tests, NULL, NULL);
}
