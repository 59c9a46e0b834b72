/* premap-ms with a state-dir. ms_restart() alone is a crash. */
#include <stdlib.h>
#include <sys/stat.h>

#include "tests/unit/support/etr_rig.h"
#include "tests/unit/support/ms_rig.h"
#include "tests/unit/support/scratch.h"

#define ASKS(words, expected) assert_string_equal(ms_ask(rig, rig->stranger, words), expected)
#define OPEN(more) "site lyon { key=k prefixes={10.2.0.0/16} " more " }\n"
#define FIXTURE "tests/unit/mapping-server/state-v1"

static void start(struct ms_rig *rig, const char *folder, const char *sites)
{
	char conf[4096];

	snprintf(conf, sizeof(conf), "state-dir = \"%s\"\n%ssite asker { rlocs=198.51.100.7 }",
	         scratch_path(folder), sites);
	ms_restart(rig, conf, "");
}

static void stop_for(struct ms_rig *rig, usec span)
{
	server_wind_down(rig->server);
	ms_restart(rig, "", "");
	sim_run(rig->sim, span);
}

static void register_with(struct ms_rig *rig, uint64_t nonce)
{
	struct record record = notation_record("10.2.0.0/24", "192.0.2.12", 60);
	struct rig_bytes bytes = rig_signed(
	        (struct map_register){.proxy_reply = true, .auth = {nonce}}, "k", &record, 1);

	sim_send(rig->etr, RIG_SERVER, bytes.data, bytes.len);
	sim_run(rig->sim, rig->sim->delay);
}

static void test_registrations_are_kept_and_the_time_between_counts(void **state)
{
	struct ms_rig *rig = *state;

	start(rig, "kept", OPEN("merge=false"));
	ms_register(rig, rig->etr2, "10.2.0.0/24 192.0.2.13", PROXY);
	ms_register(rig, rig->etr, "10.2.0.0/24 192.0.2.12", PROXY);
	stop_for(rig, 100 * SECOND);
	start(rig, "kept", OPEN("merge=false"));
	sim_run(rig->sim, 75 * SECOND);
	ASKS("10.2.0.1", "10.2.0.0/24>192.0.2.12");
	ms_register(rig, rig->etr, "10.2.0.0/24", PROXY);
	ASKS("10.2.0.1", "10.2.0.0/24>192.0.2.13");
	sim_run(rig->sim, 7 * SECOND);
	assert_int_equal(rig->server->table.tree.count, 0);
}

static void test_an_old_session_survives_a_crash(void **state)
{
	struct ms_rig *rig = *state;
	struct rig_etr etr;

	start(rig, "session", OPEN(""));
	rig_etr_init(&etr, rig->sim, "192.0.2.14", true);
	etr.conf.key = ms_key;
	rig_etr_start(&etr);
	for (unsigned i = 0; i < 3000; i++) {
		struct record record = rig_host_record(i, "192.0.2.14");

		registrar_set(etr.registrar, &record);
	}
	sim_run(rig->sim, 60 * MINUTE);
	assert_true(RIG_STATUS(&etr).reliable);
	start(rig, "session", OPEN(""));
	rig_etr_stop(&etr);
	sim_run(rig->sim, 140 * SECOND);
	assert_int_equal(rig->server->table.tree.count, 3000);
	sim_run(rig->sim, 45 * SECOND);
	assert_int_equal(rig->server->table.tree.count, 0);
}

static void test_a_crash_at_any_moment_opens_no_replay(void **state)
{
	static const char sites[] = PARIS("") LYON("increasing-nonces=true");
	struct ms_rig *rig = *state;
	uint64_t nonce = 1;

	start(rig, "replay", sites);
	for (usec wait = 0; wait < 8 * SECOND; wait += 700 * MSEC, nonce++) {
		struct map_subscribe subscribe = ms_subscription(rig);

		register_with(rig, nonce);
		assert_int_equal(RIG_COUNTER(rig->server, records_accepted), 1);
		assert_string_equal(ms_subscribe(rig, rig->itr, subscribe, "AS1"),
		                    "success AUB 3600 AS1");
		sim_run(rig->sim, wait);
		start(rig, "replay", sites);
		start(rig, "replay", sites);
		register_with(rig, nonce);
		assert_int_equal(RIG_COUNTER(rig->server, registers_replayed), 1);
		assert_string_equal(ms_subscribe(rig, rig->itr, subscribe, "AS1"), RIG_SILENCE);
	}
}

static void test_a_site_without_rlocs_is_called_back(void **state)
{
	struct ms_rig *rig = *state;

	start(rig, "called", OPEN(""));
	register_with(rig, 1);
	rig->notices_pass = true;
	start(rig, "called", OPEN(""));
	sim_run(rig->sim, 800 * MSEC);
	assert_int_equal(rig->etr->inbox.count, 2); /* a Restart and a Review notice */
	ASKS("10.2.1.1", "10.2.0.0/16:gone");
	register_with(rig, 2);
	ASKS("10.2.1.1", "10.2.1.0/24:native1");
}

static void test_what_the_configuration_no_longer_allows_is_not_restored(void **state)
{
	static const char *const changed[] = {"", OPEN("rlocs={192.0.2.13}"),
	                                      "site lyon { key=k prefixes={10.3.0.0/16} }",
	                                      "site lyon { key=new prefixes={10.2.0.0/16} }"};
	struct ms_rig *rig = *state;

	for (size_t i = 0; i < ARRAY_LEN(changed); i++) {
		start(rig, "changed", OPEN(""));
		register_with(rig, 1);
		stop_for(rig, SECOND);
		start(rig, "changed", OPEN(""));
		assert_int_equal(rig->server->table.tree.count, 1);
		start(rig, "changed", changed[i]);
		assert_int_equal(rig->server->table.tree.count, 0);
	}
}

/* The fixture is never to be changed: servers in the field have files like it. */
static void test_a_file_of_version_1_loads(void **state)
{
	struct ms_rig *rig = *state;
	FILE *in = must_have(fopen(FIXTURE, "r"));
	uint8_t bytes[1024];
	size_t len = fread(bytes, 1, sizeof(bytes), in);

	fclose(in);
	assert_int_equal(mkdir(scratch_path("v1"), 0700), 0);
	scratch_write("v1/registrations", bytes, len);
	start(rig, "v1", PARIS("") LYON("increasing-nonces=true"));
	sim_run(rig->sim, SECOND);
	ASKS("10.2.0.1", "10.2.0.0/24>192.0.2.12");
	register_with(rig, 70);
	assert_int_equal(RIG_COUNTER(rig->server, registers_replayed), 1);
	rig->nonce = 49;
	assert_string_equal(ms_subscribe(rig, rig->itr, ms_subscription(rig), ""), RIG_SILENCE);
	assert_string_equal(ms_subscribe(rig, rig->itr, ms_subscription(rig), ""), "success AUB 0");
	assert_int_equal(sites_by_name(&rig->server->sites, "paris")->nonce_floor, 40);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        RIG_TEST(test_registrations_are_kept_and_the_time_between_counts),
	        RIG_TEST(test_an_old_session_survives_a_crash),
	        RIG_TEST(test_a_crash_at_any_moment_opens_no_replay),
	        RIG_TEST(test_a_site_without_rlocs_is_called_back),
	        RIG_TEST(test_what_the_configuration_no_longer_allows_is_not_restored),
	        RIG_TEST(test_a_file_of_version_1_loads),
	};

	return cmocka_run_group_tests_name("server state", tests, NULL, NULL);
}
