/* The trigger listener and the return path. */
#include "tests/unit/support/itr_rig.h"

#define PLAIN RIG_SITE RIG_RESOLVER RIG_TRIGGERS
#define HOLD token_make(TOKEN_READY, 7)

static void takes_all_four_forms(UNUSED void **state)
{
	for (enum trigger_form form = TRIGGER_QUERY; form <= TRIGGER_ADDRESS_REQUEST; form++) {
		struct rig *rig = rig_new(PLAIN);
		bool by_name = form == TRIGGER_QUERY || form == TRIGGER_NAME_REQUEST;

		rig_map(rig, "10.2.0.0/24", "192.0.2.12", 60);
		rig_trigger(rig, form, by_name ? "WWW.Lyon.example" : "10.2.0.10", 0);
		sim_run(rig->sim, SECOND);
		assert_int_equal(rig->resolver.count, 1);
		assert_int_equal(rig->resolver.heard->question.name.len > 0, by_name);
		assert_string_equal(ADDR_TEXT(&rig->resolver.heard->request.rlocs[0]),
		                    "192.0.2.11");
		assert_true(rig->resolver.heard->request.nonce != 1);
		assert_string_equal(rig_cached(rig, "10.2.0.10"), "10.2.0.0/24 192.0.2.12");
		assert_int_equal(rig->statuses, 0);
		rig_free(rig);
	}
}

static void takes_a_dns_id_that_looks_like_lisp(UNUSED void **state)
{
	struct rig *rig = rig_new(PLAIN);
	uint8_t bytes[LISP_DATAGRAM_MAX];
	size_t len = rig_trigger_bytes(bytes, TRIGGER_RESPONSE, "10.2.0.10", 0);

	for (unsigned type = 0; type < 16; type++) {
		bytes[0] = (uint8_t)(type << 4);
		rig_hear(rig, "10.1.0.53", bytes, len);
	}
	rig_hear(rig, "10.1.0.53", bytes, len - 1);
	assert_int_equal(rig->itr->counters.triggers_received, 16);
	assert_int_equal(rig->itr->counters.triggers_malformed, 1);
	rig_free(rig);
}

static void accepts_only_the_site_or_the_listed_senders(UNUSED void **state)
{
	struct rig *rig = rig_new(PLAIN);
	uint8_t bytes[LISP_DATAGRAM_MAX];
	size_t len = rig_trigger_bytes(bytes, TRIGGER_RESPONSE, "10.2.0.10", HOLD);

	rig_hear(rig, "10.9.0.53", bytes, len);
	rig_reload(rig, RIG_SITE RIG_RESOLVER "triggers { enable = true from = {\"10.9.0.53\"} }");
	rig_hear(rig, "10.1.0.53", bytes, len);
	assert_int_equal(rig->itr->counters.triggers_refused, 2);
	assert_int_equal(rig->host->sent + rig->statuses, 0);
	rig_hear(rig, "10.9.0.53", bytes, len);
	assert_int_equal(rig->host->sent, 1);
	rig_free(rig);
}

static void ignores_its_own_site_and_what_is_outside_eid_space(UNUSED void **state)
{
	static const char *const useless[] = {"10.1.0.10", "198.51.100.1", "0.0.0.0", "127.0.0.1",
	                                      "::"};
	struct rig *rig = rig_new(PLAIN "eid-space = {\"10.0.0.0/8\", \"0.0.0.0/1\", \"::/0\"}");

	for (size_t i = 0; i < ARRAY_LEN(useless); i++)
		rig_trigger(rig, TRIGGER_RESPONSE, useless[i], HOLD);
	assert_int_equal(rig->host->sent, 0);
	assert_int_equal(rig->readies, ARRAY_LEN(useless));
	rig_map(rig, "10.1.0.0/24", "192.0.2.11", 60);
	rig_map(rig, "198.51.100.0/24", "192.0.2.12", 60);
	rig_trigger(rig, TRIGGER_QUERY, "www.paris.example", 0);
	sim_run(rig->sim, SECOND);
	assert_int_equal(client_counters(rig->itr->client)->replies_received, 1);
	assert_int_equal(rig->itr->cache->tree.count, 0);
	rig_free(rig);
}

static void sends_no_name_without_names(UNUSED void **state)
{
	struct rig *rig = rig_new(RIG_SITE RIG_TRIGGERS "map-resolver \"192.0.2.1\" { }");

	rig_trigger(rig, TRIGGER_QUERY, "www.lyon.example", 0);
	rig_trigger(rig, TRIGGER_NAME_REQUEST, "www.lyon.example", 0);
	sim_run(rig->sim, 5 * SECOND);
	assert_int_equal(rig->host->sent, 0);
	assert_int_equal(rig->itr->counters.triggers_ignored, 2);
	rig_free(rig);
}

static void triggers_belong_to_the_configured_instance(UNUSED void **state)
{
	struct rig *rig = rig_new("eids = {\"[7]10.1.0.0/24\"}\n" RIG_RESOLVER
	                          "triggers { enable = true instance = 7 }");

	rig_trigger(rig, TRIGGER_RESPONSE, "10.2.0.10", 0);
	rig_trigger(rig, TRIGGER_QUERY, "www.lyon.example", 0);
	sim_run(rig->sim, SECOND);
	assert_string_equal(PREFIX_TEXT(&rig->resolver.heard[0].question.eid), "[7]10.2.0.10/32");
	assert_int_equal(rig->resolver.heard[1].request.source.iid, 7);
	rig_free(rig);
}

static void reports_ready_when_the_mapping_is_there(UNUSED void **state)
{
	struct rig *rig = rig_new(PLAIN);

	rig->resolver.host->delay = 10 * MSEC;
	rig_map(rig, "10.2.0.0/24", "192.0.2.12", 60);
	rig_trigger(rig, TRIGGER_RESPONSE, "10.2.0.10", HOLD);
	assert_true(rig->statuses == 1 && !rig->readies && rig->status.token == HOLD);
	sim_run(rig->sim, 21 * MSEC);
	assert_int_equal(rig->readies, 0);
	sim_run(rig->sim, MSEC);
	assert_int_equal(rig->readies, 1);
	rig_trigger(rig, TRIGGER_ADDRESS_REQUEST, "10.2.0.11", HOLD);
	assert_true(rig->statuses == 3 && rig->readies == 2 && rig->resolver.count == 1);
	rig_free(rig);
}

static void clear_starts_a_new_epoch(UNUSED void **state)
{
	struct rig *rig = rig_new(PLAIN);

	rig_trigger(rig, TRIGGER_RESPONSE, "10.2.0.10", token_make(TOKEN_ALIVE, 1));
	struct trigger_status before = rig->status;

	sim_run(rig->sim, 10 * MSEC);
	itr_clear(rig->itr);
	rig_trigger(rig, TRIGGER_RESPONSE, "10.2.0.10", token_make(TOKEN_ALIVE, 2));
	assert_true(rig->status.epoch != before.epoch && rig->status.listener == before.listener);
	sim_run(rig->sim, 10 * MSEC);
	assert_int_equal(rig->resolver.count, 2);
	rig_free(rig);
}

static void renews_what_would_expire_before_the_next_trigger(UNUSED void **state)
{
	struct rig *rig = rig_new(PLAIN);

	rig_map(rig, "10.2.0.0/24", "192.0.2.12", 1);
	for (int i = 0; i < 30; i++) {
		rig_trigger(rig, TRIGGER_RESPONSE, "10.2.0.10", 0);
		sim_run(rig->sim, TRIGGER_REPEAT);
		assert_string_not_equal(rig_cached(rig, "10.2.0.10"), "miss");
	}
	assert_int_equal(rig->resolver.count, 15);
	rig_free(rig);
}

static void hear_sealed(struct rig *rig, const char *key, usec age, int times)
{
	struct secret secret = {.len = strlen(key)};
	uint8_t bytes[LISP_DATAGRAM_MAX];
	struct writer w = WRITER_OF(bytes);

	memcpy(secret.bytes, key, secret.len);
	w.len = rig_trigger_bytes(bytes, TRIGGER_RESPONSE, "10.2.0.10", HOLD);
	seal_put(&w, (uint64_t)(clock_wall(&rig->sim->clock) - age), &secret);
	while (times--)
		rig_hear(rig, "10.1.0.53", bytes, w.len);
}

static void refuses_unsigned_stale_and_replayed_triggers(UNUSED void **state)
{
	struct rig *rig =
	        rig_new(RIG_SITE RIG_RESOLVER "triggers { enable = true key = \"right\" }");

	hear_sealed(rig, "right", SECOND, 1); /* from before the start */
	sim_run(rig->sim, MINUTE);
	rig_trigger(rig, TRIGGER_RESPONSE, "10.2.0.10", 0);
	hear_sealed(rig, "wrong", 0, 1);
	hear_sealed(rig, "right", TRIGGER_FRESH + 1, 1);
	hear_sealed(rig, "right", -TRIGGER_FRESH - 1, 1);
	assert_int_equal(rig->itr->counters.triggers_refused, 5);
	assert_int_equal(rig->host->sent, 0);
	hear_sealed(rig, "right", 0, 3);
	hear_sealed(rig, "right", TRIGGER_FRESH, 1);
	assert_int_equal(rig->itr->counters.triggers_received, 2);
	assert_int_equal(rig->itr->counters.triggers_refused, 7);
	rig_free(rig);
}

static void flood_is_limited_and_delays_no_miss(UNUSED void **state)
{
	struct rig *rig = rig_new(RIG_SITE RIG_RESOLVER "triggers { enable = true rate = 100 }");
	char name[64];

	for (int i = 0; i < 5000; i++) {
		snprintf(name, sizeof(name), "r%d.example", i);
		rig_trigger(rig, TRIGGER_QUERY, name, 0);
	}
	assert_int_equal(rig->host->sent, 100);
	assert_int_equal(rig->itr->counters.triggers_limited, 4900);
	rig_packet(rig, "10.2.0.10");
	rig_trigger(rig, TRIGGER_RESPONSE, "10.3.0.10", 0);
	assert_int_equal(rig->host->sent, 102);
	rig_free(rig);
}

static void prefetches_never_evict_what_carries_traffic(UNUSED void **state)
{
	struct rig *rig = rig_new(PLAIN "cache-size = 4");
	char address[32];

	for (int i = 0; i < 200; i++) {
		for (int flow = 0; flow < (i < 100 ? 2 : 4); flow++) {
			snprintf(address, sizeof(address), "10.2.%d.1", flow);
			if (!rig_packet(rig, address))
				assert_true(i == 0 || (i == 100 && flow >= 2));
			sim_run(rig->sim, 10 * MSEC);
			assert_true(rig_packet(rig, address));
		}
		snprintf(address, sizeof(address), "10.9.%d.1", i);
		rig_trigger(rig, TRIGGER_RESPONSE, address, 0);
		sim_run(rig->sim, 10 * MSEC);
	}
	assert_int_equal(rig->itr->cache->evicted, 100);
	assert_int_equal(rig->itr->cache->refused, 100);
	rig_free(rig);
}

static void announces_the_return_path_once_in_a_while(UNUSED void **state)
{
	struct rig *rig = rig_new(PLAIN);

	rig_map(rig, "10.2.0.0/24", "192.0.2.12 192.0.2.13", 60);
	for (int i = 0; i < 30; i++) {
		rig_trigger(rig, TRIGGER_RESPONSE, "10.2.0.10", 0);
		sim_run(rig->sim, SECOND);
	}
	assert_true(rig->resolver.count == 1 && rig->far.count == 2 && rig->far2.count == 2);
	const struct heard *probe = rig->far.heard;

	assert_true(probe->request.probe && probe->request.has_mapping && !probe->encapsulated);
	assert_string_equal(PREFIX_TEXT(&probe->request.mapping.eid), "10.1.0.0/24");
	assert_string_equal(PREFIX_TEXT(&probe->question.eid), "10.2.0.0/24");
	rig_free(rig);
}

static void announces_our_prefix_of_the_destinations_family(UNUSED void **state)
{
	struct rig *rig = rig_new(
	        "rlocs = {\"192.0.2.11\"}\neids = {\"10.1.0.0/24\", \"fd00:1::/64\"}\n" RIG_RESOLVER
	                RIG_TRIGGERS);

	rig_map(rig, "fd00:2::/64", "192.0.2.12", 60);
	rig_trigger(rig, TRIGGER_QUERY, "www.lyon.example", 0);
	sim_run(rig->sim, SECOND);
	assert_int_equal(rig->far.count, 1);
	assert_string_equal(PREFIX_TEXT(&rig->far.heard->request.mapping.eid), "fd00:1::/64");
	rig_free(rig);
}

static void reload_starts_a_new_epoch(UNUSED void **state)
{
	struct rig *rig = rig_new(PLAIN "eid-space = {\"10.3.0.0/16\"}");

	rig_trigger(rig, TRIGGER_RESPONSE, "10.2.0.10", token_make(TOKEN_ALIVE, 1));
	struct trigger_status before = rig->status;

	rig_reload(rig, PLAIN);
	rig_trigger(rig, TRIGGER_RESPONSE, "10.3.0.10", token_make(TOKEN_ALIVE, 2));
	assert_true(rig->status.epoch != before.epoch && rig->status.listener == before.listener);
	rig_free(rig);
}

static void announces_a_prefix_whose_first_address_maps_as_the_client_does(UNUSED void **state)
{
	struct rig *rig = rig_new(
	        "rlocs = {\"192.0.2.11\"}\neids = {\"10.0.0.0/15\", \"10.0.0.0/24\"}\n" RIG_RESOLVER
	                RIG_TRIGGERS);

	rig_map(rig, "10.2.0.0/24", "192.0.2.12", 60);
	rig_trigger(rig, TRIGGER_RESPONSE, "10.2.0.10", 0);
	sim_run(rig->sim, 10 * MSEC);
	assert_int_equal(rig->far.count, 1);
	assert_string_equal(PREFIX_TEXT(&rig->far.heard->request.mapping.eid), "10.1.0.0/16");
	rig_free(rig);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        cmocka_unit_test(takes_all_four_forms),
	        cmocka_unit_test(takes_a_dns_id_that_looks_like_lisp),
	        cmocka_unit_test(accepts_only_the_site_or_the_listed_senders),
	        cmocka_unit_test(ignores_its_own_site_and_what_is_outside_eid_space),
	        cmocka_unit_test(sends_no_name_without_names),
	        cmocka_unit_test(triggers_belong_to_the_configured_instance),
	        cmocka_unit_test(reports_ready_when_the_mapping_is_there),
	        cmocka_unit_test(clear_starts_a_new_epoch),
	        cmocka_unit_test(renews_what_would_expire_before_the_next_trigger),
	        cmocka_unit_test(refuses_unsigned_stale_and_replayed_triggers),
	        cmocka_unit_test(flood_is_limited_and_delays_no_miss),
	        cmocka_unit_test(prefetches_never_evict_what_carries_traffic),
	        cmocka_unit_test(announces_the_return_path_once_in_a_while),
	        cmocka_unit_test(announces_our_prefix_of_the_destinations_family),
	        cmocka_unit_test(reload_starts_a_new_epoch),
	        cmocka_unit_test(announces_a_prefix_whose_first_address_maps_as_the_client_does),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
