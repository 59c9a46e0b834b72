/* A site whose registered locators count as its `rlocs`. */
#include "tests/unit/support/lone_router.h"
#include "tests/unit/support/ms_rig.h"

#define NICE(more) "site nice { key = k prefixes = 10.3.0.0/16 " more " }\n"
#define METZ "site metz { key = k prefixes = 10.4.0.0/16 learn-rlocs = true }\n"
#define LEARNS SITES NICE("learn-rlocs = true")
#define WITH_ID ((struct map_register){.proxy_reply = true, .has_id = true, .id.xtr = {3}})
#define SAYS(actual, expected) assert_string_equal(actual, expected)

static const char *site_at(struct ms_rig *rig, const char *address)
{
	struct addr addr = sim_addr(address);
	const struct site *site = sites_by_rloc(&rig->server->sites, &addr);

	return site ? site->conf->name : "none";
}

static void a_locator_counts_while_it_is_registered(void **state)
{
	struct ms_rig *rig = *state;

	ms_load(rig, LEARNS, "10.2.0.0/16 192.0.2.12");
	SAYS(ms_subscribe(rig, rig->stranger, ms_subscription(rig), "AS1"), RIG_SILENCE);
	ms_register(rig, rig->stranger, "10.3.0.0/24 198.51.100.7 198.51.100.8", WITH_ID);
	ms_register(rig, rig->stranger, "10.3.1.0/24 198.51.100.7", WITH_ID);
	SAYS(ms_subscribe(rig, rig->stranger, ms_subscription(rig), "AS1"), "success AUB 3600 AS1");
	SAYS(ms_bulk(rig, rig->stranger, "10.2.0.0/16"), "10.2.0.0/16>192.0.2.12 1=success");
	rig->dns_answer = "10.2.0.10";
	SAYS(ms_ask(rig, rig->stranger, "www.far.example"), "10.2.0.0/16>192.0.2.12");
	SAYS(site_at(rig, "198.51.100.8"), "nice");
	ms_register(rig, rig->stranger, "10.3.0.0/24", WITH_ID);
	SAYS(site_at(rig, "198.51.100.8"), "none");
	SAYS(site_at(rig, "198.51.100.7"), "nice");
	sim_run(rig->sim, 182 * SECOND);
	SAYS(site_at(rig, "198.51.100.7"), "none");
}

static void a_reload_turns_it_on_and_off(void **state)
{
	struct ms_rig *rig = *state;

	ms_load(rig, SITES NICE(""), "");
	ms_register(rig, rig->stranger, "10.3.0.0/24 198.51.100.7", WITH_ID);
	SAYS(site_at(rig, "198.51.100.7"), "none");
	ms_load(rig, SITES NICE("learn-rlocs = true rlocs = 203.0.113.1"), "");
	SAYS(site_at(rig, "198.51.100.7"), "nice");
	ms_load(rig, SITES NICE(""), "");
	SAYS(site_at(rig, "198.51.100.7"), "none");
	ms_load(rig, LEARNS, "");
	ms_load(rig, SITES, "");
	assert_int_equal(rig->server->sites.learnt.count, 0);
}

static struct sim_packet kept;

static bool keep_register(void *ctx UNUSED, struct sim_packet *packet)
{
	static uint8_t bytes[LISP_DATAGRAM_MAX];

	if (!kept.len && lisp_type(packet->data, packet->len) == LISP_MAP_REGISTER)
		kept = (struct sim_packet){.data = memcpy(bytes, packet->data, packet->len),
		                           .len = packet->len};
	return true;
}

static void a_replay_gains_nothing(void **state)
{
	struct ms_rig *rig = *state;
	struct sim_host *elsewhere = sim_host(rig->sim, "203.0.113.66");
	const struct map_register forms[] = {WITH_ID, PROXY};

	ms_load(rig, LEARNS, "");
	rig->sim->tap = keep_register;
	for (size_t i = 0; i < ARRAY_LEN(forms); i++) {
		kept.len = 0;
		ms_register(rig, rig->stranger, "10.3.0.0/24 198.51.100.7", forms[i]);
		SAYS(site_at(rig, "198.51.100.7"), "nice");
		sim_run(rig->sim, 10 * MINUTE);
		sim_send(elsewhere, RIG_SERVER, kept.data, kept.len);
		sim_send(rig->stranger, RIG_SERVER, kept.data, kept.len);
		sim_run(rig->sim, SECOND);
		assert_int_equal(rig->server->sites.learnt.count, 0);
	}
}

static void no_site_takes_anothers_address(void **state)
{
	struct ms_rig *rig = *state;
	struct sim_host *metz = sim_host(rig->sim, "203.0.113.4");

	ms_load(rig, LEARNS METZ, "");
	ms_register(rig, metz, "10.4.0.0/24 192.0.2.11 198.51.100.7", WITH_ID);
	SAYS(site_at(rig, "192.0.2.11"), "paris");
	SAYS(site_at(rig, "203.0.113.4"), "none");
	ms_register(rig, rig->stranger, "10.3.0.0/24 198.51.100.7", WITH_ID);
	ms_register(rig, metz, "10.4.1.0/24 198.51.100.7", WITH_ID);
	SAYS(site_at(rig, "198.51.100.7"), "nice");
}

static void it_needs_rising_nonces_and_no_tcp_key(void **state UNUSED)
{
	struct error error;

	assert_null(conf_parse(&ms_conf_schema, "f",
	                       NICE("learn-rlocs = true increasing-nonces = false"), &error));
	assert_non_null(strstr(error.text, "needs increasing-nonces"));
	assert_null(conf_parse(&ms_conf_schema, "f", NICE("learn-rlocs = true tcp-auth = md5"),
	                       &error));
	assert_non_null(strstr(error.text, "cannot go with tcp-auth"));
}

/* The mapping changes at the very moment of each new lease, and no packet asks for it. */
static void follow_leases(struct ms_rig *rig, const char *keys, const char *server_keys)
{
	struct lone_router *router = lone_router_new(rig->stranger);
	char conf[256], mapping[64];

	snprintf(conf, sizeof(conf),
	         "rlocs = wan0 eids = 10.3.0.0/24 map-server 192.0.2.1 { key = k %s } map-resolver "
	         "192.0.2.1 { key = k %s }",
	         server_keys, keys);
	for (unsigned i = 1; i < 5; i++) {
		rig->stranger->addrs[0].bytes[3]++;
		sim_break(rig->stranger);
		snprintf(mapping, sizeof(mapping), "10.2.0.0/16 203.0.113.%u", i);
		ms_load(rig, LEARNS, mapping);
		lone_router_configure(router, conf);
		if (!SIM_UNTIL(rig->sim, !strcmp(lone_router_cached(router, "10.2.0.10"), mapping),
		               3 * SECOND))
			fail_msg("%s %s: lease %u is not followed", keys, server_keys, i);
		sim_run(rig->sim, 20 * SECOND);
	}
	lone_router_free(router);
	sim_run(rig->sim, SECOND);
}

static void a_subscription_follows_a_new_lease_within_3_s(void **state)
{
	static const char *const kinds[] = {"subscribe = 10.2.0.0/16",
	                                    "subscribe = 10.2.0.0/16 bulk-enable = false",
	                                    "pubsub-prefixes = 10.2.0.0/16"};

	for (size_t i = 0; i < 2 * ARRAY_LEN(kinds); i++)
		follow_leases(*state, kinds[i / 2], i % 2 ? "reliable = true" : "");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        RIG_TEST(a_locator_counts_while_it_is_registered),
	        RIG_TEST(a_reload_turns_it_on_and_off),
	        RIG_TEST(a_replay_gains_nothing),
	        RIG_TEST(no_site_takes_anothers_address),
	        RIG_TEST(it_needs_rising_nonces_and_no_tcp_key),
	        RIG_TEST(a_subscription_follows_a_new_lease_within_3_s),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
