/* RFC 9437 at premap-itr, against premap-ms or a scripted server. */
#include <stdlib.h>

#include "tests/unit/support/capture.h"
#include "tests/unit/support/lone_router.h"
#include "tests/unit/support/ms_rig.h"
#include "wire/ecm.h"
#include "wire/reply.h"

#define RESOLVER(keys) "map-resolver 192.0.2.1 { key = k " keys " }\n"
#define FETCHED RESOLVER("pubsub = true")
#define HOME "rlocs = 192.0.2.11 eids = 10.1.0.0/24 map-server 192.0.2.1 { key = k }\n"
#define OLD "10.2.0.0/16 192.0.2.12"
#define NEW_ONE "10.2.0.0/16 192.0.2.13"
#define SAYS(actual, expected) assert_string_equal(actual, expected)
#define CLIENT lone_router_client(router)
#define COUNTED(name) (client_counters(CLIENT)->pubsubs.pubsub_##name)
#define SUBSCRIBED (rig->server->publisher.subscribed_prefixes)

static struct lone_router *router;

/* The last request that a scripted server heard. */
static struct {
	struct map_request request;
	struct question question;
} heard;

static void configure(struct ms_rig *rig, const char *text)
{
	if (!router)
		router = lone_router_new(rig->itr);
	lone_router_configure(router, text);
	sim_run(rig->sim, 100 * MSEC);
}

static void stop_router(void)
{
	lone_router_free(router);
	router = NULL;
}

static int teardown(void **state)
{
	stop_router();
	return ms_teardown(state);
}

static const char *cached(const char *address)
{
	return lone_router_cached(router, address);
}

static void fetch(struct ms_rig *rig, const char *address)
{
	struct prefix host = sim_prefix(address);

	client_ask(CLIENT, &host, NULL, ORIGIN_TRIGGER);
	sim_run(rig->sim, 100 * MSEC);
}

static void map(struct ms_rig *rig, const char *mappings)
{
	ms_load(rig, SITES, mappings);
	sim_run(rig->sim, 100 * MSEC);
}

static void start(struct ms_rig *rig, const char *conf, const char *mappings)
{
	map(rig, mappings);
	configure(rig, conf);
	fetch(rig, "10.2.0.10");
}

static void what_a_trigger_brought_stays_current(void **state)
{
	struct ms_rig *rig = *state;
	struct prefix host = sim_prefix("10.2.0.10");

	start(rig, FETCHED, OLD);
	assert_int_equal(COUNTED(confirmed), 1);
	assert_int_equal(cache_lookup(client_cache(CLIENT), &host)->origin, ORIGIN_TRIGGER);
	map(rig, NEW_ONE);
	SAYS(cached("10.2.0.10"), NEW_ONE);
	map(rig, NEW_ONE "\n10.2.1.0/24 192.0.2.14");
	SAYS(cached("10.2.1.1"), "10.2.1.0/24 192.0.2.14");
	assert_int_equal(SUBSCRIBED, 1);

	/* What lay inside a withdrawn mapping gets a subscription of its own. */
	map(rig, "10.2.1.0/24 192.0.2.14");
	SAYS(cached("10.2.0.10"), "miss");
	map(rig, "10.2.1.0/24 192.0.2.15");
	SAYS(cached("10.2.1.1"), "10.2.1.0/24 192.0.2.15");
	assert_int_equal(SUBSCRIBED, 1);
	assert_int_equal(client_counters(CLIENT)->requests_sent, 1);
	assert_int_equal(rig->server->env.counters.pubsub_notifies_repeated +
	                         lone_router_unexpected(router),
	                 0);
}

static void a_negative_entry_hears_of_a_new_mapping(void **state)
{
	struct ms_rig *rig = *state;

	start(rig, FETCHED, "");
	fetch(rig, "172.16.0.1");
	map(rig, OLD "\n172.16.0.0/24 192.0.2.14");
	SAYS(cached("10.2.0.10"), OLD);
	SAYS(cached("172.16.0.1"), "172.16.0.0/24 192.0.2.14");
	sim_run(rig->sim, 20 * MINUTE);
	map(rig, OLD "\n172.16.0.0/24 192.0.2.15");
	SAYS(cached("172.16.0.1"), "172.16.0.0/24 192.0.2.15");
}

static void listed_prefixes_are_fetched_and_kept(void **state)
{
	struct ms_rig *rig = *state;

	map(rig, OLD " ttl=1\n10.3.0.0/16 192.0.2.14\n11.0.0.0/8 192.0.2.14");
	configure(rig, RESOLVER("pubsub-prefixes = {10.0.0.0/8, 10.2.0.0/16}"));
	SAYS(cached("10.3.0.1"), "10.3.0.0/16 192.0.2.14");
	SAYS(cached("11.0.0.1"), "miss");
	for (int i = 0; i < 300; i++, sim_run(rig->sim, SECOND))
		SAYS(cached("10.2.0.10"), OLD);
	fetch(rig, "11.0.0.1");
	assert_int_equal(SUBSCRIBED, 1);
	client_clear(CLIENT);
	sim_run(rig->sim, 100 * MSEC);
	SAYS(cached("10.2.0.10"), OLD);
	configure(rig, RESOLVER(""));
	assert_int_equal(SUBSCRIBED, 0);
	configure(rig, FETCHED);
	assert_int_equal(SUBSCRIBED, 2);
}

static void what_leaves_the_cache_is_unsubscribed(void **state)
{
	struct ms_rig *rig = *state;

	start(rig, "cache-size = 1 " RESOLVER("pubsub = true subscribe-s = 20"),
	      OLD "\n10.3.0.0/16 192.0.2.14 ttl=2");
	fetch(rig, "10.3.0.1");
	assert_int_equal(rig->server->env.counters.pubsub_unsubscribed, 1);
	assert_int_equal(SUBSCRIBED, 1);
	sim_run(rig->sim, 2 * MINUTE + 2 * SECOND);
	assert_true(COUNTED(confirmed) > 6);
	SAYS(cached("10.3.0.1"), "miss");
	assert_int_equal(SUBSCRIBED, 0);
}

static void a_refusal_is_never_cached(void **state)
{
	struct ms_rig *rig = *state;

	ms_load(rig, PARIS("subscribe = false"), OLD "\n10.3.0.0/16 192.0.2.14");
	configure(rig, RESOLVER("pubsub = true pubsub-prefixes = 10.3.0.0/16"));
	fetch(rig, "10.2.0.10");
	assert_int_equal(rig->server->env.counters.pubsub_refused, 2);
	SAYS(cached("10.2.0.10"), OLD);
	SAYS(cached("10.3.0.10"), "10.3.0.0/16 192.0.2.14");
	map(rig, OLD);
	sim_run(rig->sim, 2 * SECOND);
	assert_int_equal(SUBSCRIBED, 2);
}

static void a_server_that_ignores_the_bits_is_asked_seldom(void **state)
{
	struct ms_rig *rig = *state;
	char *many = ms_many_mappings(9, 200, ""), word[32];

	ms_load(rig, SITES "subscription { enable = false }", many);
	free(many);
	configure(rig, FETCHED);
	for (int i = 0; i < 200; i++) {
		snprintf(word, sizeof(word), "10.9.0.%d", i);
		fetch(rig, word);
		assert_string_not_equal(cached(word), "miss");
	}
	sim_run(rig->sim, 40 * SECOND);
	assert_in_range(COUNTED(requests), 16, 16 + 60);
	assert_int_equal(COUNTED(declined), COUNTED(requests));
	assert_int_equal(client_counters(CLIENT)->unknown_nonce, 0);
}

static void a_hint_makes_it_ask_the_etr(void **state)
{
	struct ms_rig *rig = *state;

	ms_register(rig, rig->etr, OLD, PROXY);
	start(rig, FETCHED, "");
	ms_register(rig, rig->etr, OLD, NO_PROXY);
	assert_true(SIM_UNTIL(rig->sim, rig->server->env.counters.requests_forwarded, 2 * SECOND));
	SAYS(cached("10.2.0.10"), OLD);
}

static void a_restarted_server_costs_no_mapping_and_is_subscribed_again(void **state)
{
	struct ms_rig *rig = *state;

	rig->notices_pass = true;
	ms_register(rig, rig->etr, OLD, PROXY);
	start(rig, FETCHED, "");
	ms_restart(rig, SITES, "");
	for (int i = 0; i < 15; i++, sim_run(rig->sim, 100 * MSEC))
		SAYS(cached("10.2.0.10"), OLD);
	assert_int_equal(SUBSCRIBED, 0);
	ms_register(rig, rig->etr, NEW_ONE, PROXY);
	sim_run(rig->sim, 2 * SECOND);
	SAYS(cached("10.2.0.10"), NEW_ONE);
}

static void a_restarted_router_is_not_taken_for_a_replay(void **state)
{
	struct ms_rig *rig = *state;

	start(rig, FETCHED, OLD);
	map(rig, NEW_ONE);
	stop_router();
	start(rig, FETCHED, NEW_ONE);
	map(rig, OLD);
	SAYS(cached("10.2.0.10"), OLD);
	assert_int_equal(rig->server->publisher.xtr_ids.count, 1);
}

static bool is_no_ack(void *ctx UNUSED, struct sim_packet *packet)
{
	return lisp_type(packet->data, packet->len) != LISP_MAP_NOTIFY_ACK;
}

static void it_subscribes_again_when_the_server_gives_up(void **state)
{
	struct ms_rig *rig = *state;

	start(rig, FETCHED, OLD);
	rig->itr->isolated = true;
	map(rig, NEW_ONE);
	sim_run(rig->sim, MINUTE);
	rig->itr->isolated = false;
	assert_true(SIM_UNTIL(rig->sim, strcmp(cached("10.2.0.10"), OLD) != 0, MINUTE));
	SAYS(cached("10.2.0.10"), NEW_ONE);
	assert_int_equal(COUNTED(confirmed), 2);
}

static void a_server_that_missed_only_our_acks_ends_the_subscription(void **state)
{
	struct ms_rig *rig = *state;

	start(rig, FETCHED, OLD);
	rig->sim->tap = is_no_ack;
	map(rig, NEW_ONE);
	assert_true(SIM_UNTIL(rig->sim, COUNTED(declined), 2 * MINUTE));
	SAYS(cached("10.2.0.10"), NEW_ONE);
	assert_true(SIM_UNTIL(rig->sim, COUNTED(confirmed) == 2, 2 * SECOND));
}

static void register_drop(struct ms_rig *rig, enum action action)
{
	struct map_register message = {LISP_MAP_REGISTER, .proxy_reply = true,
	                               .auth.algorithm = AUTH_HMAC_SHA256};
	struct record record = {sim_prefix("10.2.0.0/16"), TTL_DEFAULT, .action = (uint8_t)action};
	uint8_t bytes[LISP_DATAGRAM_MAX];
	struct writer w = WRITER_OF(bytes);

	map_register_begin(&w, &message);
	map_register_add(&w, &message, &record);
	map_register_finish(&w, &message, &ms_key);
	sim_send(rig->etr, "192.0.2.1", bytes, w.len);
	sim_run(rig->sim, 100 * MSEC);
}

static void a_published_drop_is_no_refusal(void **state)
{
	struct ms_rig *rig = *state;
	struct prefix host = sim_prefix("10.2.0.10");

	ms_register(rig, rig->etr, OLD, PROXY);
	start(rig, FETCHED, "");
	for (enum action action = ACTION_DROP_POLICY; action <= ACTION_DROP_AUTH; action++) {
		register_drop(rig, action);
		SAYS(cached("10.2.0.10"), "10.2.0.0/16 -");
		assert_int_equal(cache_lookup(client_cache(CLIENT), &host)->action, action);
		ms_register(rig, rig->etr, NEW_ONE, PROXY);
		sim_run(rig->sim, 100 * MSEC);
		SAYS(cached("10.2.0.10"), NEW_ONE);
	}
	assert_int_equal(COUNTED(declined), 0);
}

static void the_registrar_still_gets_its_notifies(void **state)
{
	struct ms_rig *rig = *state;

	start(rig, HOME RESOLVER("pubsub = true pubsub-prefixes = 10.0.0.0/8"), OLD);
	ms_register(rig, rig->itr2, "10.1.0.7/32 192.0.2.21", PROXY);
	sim_run(rig->sim, 3 * SECOND);
	assert_true(lone_router_is_registered(router));
	assert_true(lone_router_knows_away(router, "10.1.0.7"));
	assert_int_equal(COUNTED(forged), 0);
}

static void twenty_thousand_mappings_are_followed_at_a_pace(void **state)
{
	enum {
		COUNT = 20000
	};
	struct ms_rig *rig = *state;
	char *many = ms_many_mappings(9, COUNT, "");

	map(rig, many);
	configure(rig, FETCHED);
	for (unsigned i = 0; i < COUNT; i++) {
		struct record record = notation_record("10.9.0.0/32", "203.0.113.1", TTL_DEFAULT);

		record.eid.addr.bytes[2] = (uint8_t)(i / 256);
		record.eid.addr.bytes[3] = (uint8_t)i;
		cache_put(client_cache(CLIENT), &record, ORIGIN_TRIGGER, NULL);
	}
	sim_run(rig->sim, 10 * SECOND);
	assert_in_range(COUNTED(requests), 4500, 5005);
	assert_true(SIM_UNTIL(rig->sim, COUNTED(confirmed) == COUNT, 35 * SECOND));
	for (char *at = many; (at = strchr(at, '\n')); at++)
		at[-1] = '2';
	ms_load(rig, SITES, many);
	free(many);
	sim_run(rig->sim, SECOND);
	assert_in_range(COUNTED(records), 1000, 2008);
	assert_true(SIM_UNTIL(rig->sim, COUNTED(records) == COUNT, 15 * SECOND));
	SAYS(cached("10.9.78.31"), "10.9.78.31/32 203.0.113.2");
}

static void the_cache_converges_under_loss(void **state)
{
	struct ms_rig *rig = *state;
	char text[512], word[32], expected[64];
	unsigned rlocs[8];

	start(rig, RESOLVER("pubsub-prefixes = 10.2.0.0/16"), OLD);
	rig->sim->jitter = 20 * MSEC;
	for (int round = 0; round < 40; round++) {
		rig->sim->loss = 15;
		for (int step = 0; step < 5; step++) {
			int len = sprintf(text, OLD);

			for (unsigned i = 0; i < ARRAY_LEN(rlocs); i++)
				if ((rlocs[i] = prng_below(&rig->sim->prng, 4)))
					len += sprintf(text + len, "\n10.2.%u.0/24 203.0.113.%u", i,
					               rlocs[i]);
			map(rig, text);
		}
		rig->sim->loss = 0;
		sim_run(rig->sim, 10 * SECOND);
		for (unsigned i = 0; i < ARRAY_LEN(rlocs); i++) {
			snprintf(word, sizeof(word), "10.2.%u.1", i);
			snprintf(expected, sizeof(expected), "10.2.%u.0/24 203.0.113.%u", i,
			         rlocs[i]);
			/* A withdrawn prefix may leave a hole, which a packet would look up. */
			if (rlocs[i] || strcmp(cached(word), "miss") != 0)
				SAYS(cached(word), rlocs[i] ? expected : OLD);
		}
	}
	assert_true(rig->server->env.counters.pubsub_notifies_repeated > 0);
}

/* A second server, at 192.0.2.2. */
static struct {
	struct server *server;
	struct ms_conf *conf;
} second;

static void to_second(void *ctx UNUSED, const struct datagram *datagram)
{
	server_receive(second.server, datagram);
}

static void map_at_second(struct ms_rig *rig, const char *mappings)
{
	struct ms_conf *old = second.conf;
	struct error error;
	char text[64];

	if (!old) {
		struct sim_host *host = sim_host(rig->sim, "192.0.2.2");

		second.server = server_new(&host->net, NULL, NULL);
		sim_receive(host, to_second, NULL);
	}
	snprintf(text, sizeof(text), "%s", mappings);
	second.conf = conf_parse(&ms_conf_schema, "ms.conf",
	                         "site s { key = k rlocs = {192.0.2.1, 192.0.2.11} }", &error);
	second.conf->file = mapfile_parse("mappings.txt", text, &error);
	server_configure(second.server, second.conf);
	if (old)
		conf_free(&ms_conf_schema, old);
	sim_run(rig->sim, 100 * MSEC);
}

static void stop_second(void)
{
	server_free(second.server);
	conf_free(&ms_conf_schema, second.conf);
	second.conf = NULL;
}

static void a_mirror_publishes_what_it_has_mirrored(void **state)
{
	struct ms_rig *rig = *state;

	map_at_second(rig, OLD);
	ms_load(rig,
	        PARIS("") "mirror 192.0.2.2 { key = k subscribe = 10.2.0.0/16 bulk-enable = false "
	                  "}",
	        "");
	sim_run(rig->sim, 5 * SECOND);
	configure(rig, FETCHED);
	fetch(rig, "10.2.0.10");
	SAYS(cached("10.2.0.10"), OLD);
	map_at_second(rig, NEW_ONE);
	SAYS(cached("10.2.0.10"), NEW_ONE);
	stop_second();
}

static void the_first_server_wins_until_it_is_dead(void **state)
{
	struct ms_rig *rig = *state;

	map_at_second(rig, NEW_ONE);
	start(rig, FETCHED "map-resolver 192.0.2.2 { key = k pubsub = true }", OLD);
	assert_int_equal(COUNTED(confirmed), 2);
	SAYS(cached("10.2.0.10"), OLD);
	map_at_second(rig, "");
	sim_run(rig->sim, 3 * SECOND);
	SAYS(cached("10.2.0.10"), OLD);
	rig->host->isolated = true;
	map_at_second(rig, "10.2.0.0/16 192.0.2.14");
	sim_run(rig->sim, 2 * SECOND);
	SAYS(cached("10.2.0.10"), "10.2.0.0/16 192.0.2.14");
	stop_second();
}

static void start_scripted(struct ms_rig *rig, const char *conf)
{
	struct ecm ecm;

	sim_receive(rig->host, NULL, NULL);
	configure(rig, conf);
	heard.question.notify = false;
	for (size_t i = 0; i < rig->host->inbox.count && !heard.question.notify; i++) {
		struct reader r =
		        reader_of(rig->host->inbox.items[i].data, rig->host->inbox.items[i].len);

		if (ecm_parse(&r, &ecm) && map_request_parse(&ecm.message, &heard.request))
			questions_next(&heard.request.questions, &heard.question);
	}
	assert_true(heard.question.notify && heard.request.has_id);
}

/* True if it is acknowledged. */
static bool notify(struct ms_rig *rig, uint64_t step, const char *locator, const struct secret *key)
{
	struct map_register message = {
	        LISP_MAP_NOTIFY,
	        .auth = {heard.request.nonce + step, 0, key ? AUTH_HMAC_SHA256 : AUTH_NONE}};
	struct record record = notation_record("10.2.0.0/16", locator, TTL_DEFAULT);
	uint8_t bytes[LISP_DATAGRAM_MAX];
	struct writer w = WRITER_OF(bytes);

	map_register_begin(&w, &message);
	map_register_add(&w, &message, &record);
	map_register_finish(&w, &message, key);
	sim_clear_inbox(rig->host);
	sim_send(rig->host, "192.0.2.11", bytes, w.len);
	if (!SIM_UNTIL(rig->sim, rig->host->inbox.count, 10 * MSEC))
		return false;
	struct reader r = reader_of(rig->host->inbox.items[0].data, rig->host->inbox.items[0].len);

	assert_true(map_register_parse(&r, &message) && message.type == LISP_MAP_NOTIFY_ACK);
	assert_true(auth_verify(r.data, r.len, &message.auth, &ms_key));
	return message.auth.nonce == heard.request.nonce + step;
}

static void forged_and_replayed_notifies_change_nothing(void **state)
{
	struct ms_rig *rig = *state;

	start_scripted(rig, RESOLVER("pubsub-prefixes = 10.2.0.10"));
	assert_false(heard.request.no_site_id);
	assert_false(notify(rig, 0, "203.0.113.66", NULL));
	assert_false(notify(rig, 0, "203.0.113.66", &(struct secret){1, "x"}));
	SAYS(cached("10.2.0.10"), "miss");
	assert_true(notify(rig, 0, "192.0.2.12", &ms_key));
	assert_true(notify(rig, 2, "192.0.2.13", &ms_key));
	assert_false(notify(rig, 1, "203.0.113.66", &ms_key));
	assert_false(notify(rig, (uint64_t)-5, "203.0.113.66", &ms_key));
	/* The last one again has lost its Ack. */
	assert_true(notify(rig, 2, "203.0.113.66", &ms_key));
	assert_int_equal(COUNTED(forged), 4);

	/* Someone has subscribed in our name, so we take the subscription back. */
	assert_false(notify(rig, 1ULL << 50, "203.0.113.66", &ms_key));
	SAYS(cached("10.2.0.10"), NEW_ONE);
	assert_true(SIM_UNTIL(rig->sim, COUNTED(requests) == 2, 2 * SECOND));
}

static void a_map_reply_to_a_subscription_is_not_believed(void **state)
{
	struct ms_rig *rig = *state;
	struct record record = notation_record("10.2.0.0/16", "203.0.113.66", TTL_DEFAULT);
	uint8_t bytes[LISP_DATAGRAM_MAX];
	struct writer w = WRITER_OF(bytes);

	start_scripted(rig, RESOLVER("pubsub-prefixes = 10.2.0.0/16"));
	map_reply_begin(&w, heard.request.nonce, false);
	map_reply_add(&w, &record);
	sim_send(rig->stranger, "192.0.2.11", bytes, w.len);
	sim_run(rig->sim, 10 * MSEC);
	SAYS(cached("10.2.0.10"), "miss");
	assert_true(notify(rig, 0, "192.0.2.12", &ms_key));
	SAYS(cached("10.2.0.10"), OLD);
}

/* The frame, with our nonce. */
static struct writer frame_for_us(unsigned number)
{
	static uint8_t bytes[LISP_DATAGRAM_MAX];
	struct writer w = WRITER_OF(bytes);

	put_rest(&w, capture_frame("pubsub-with-lispers", number));
	patch_uint(&w, 4, heard.request.nonce, 8);
	return w;
}

static void play_frame(struct ms_rig *rig, unsigned number)
{
	struct writer w = frame_for_us(number);

	sim_clear_inbox(rig->host);
	sim_send(rig->host, "192.0.2.11", w.data, w.len);
	sim_run(rig->sim, 10 * MSEC);
}

static void it_follows_the_server_of_lispers_net(void **state)
{
	struct ms_rig *rig = *state;
	struct reader theirs = capture_frame("pubsub-with-lispers", 1);

	start_scripted(
	        rig,
	        "map-resolver 192.0.2.1 { pubsub-unsigned = true pubsub-prefixes = 10.1.0.10 }");
	const struct sim_packet *ours = &rig->host->inbox.items[0];

	/* After the ECM's 32 bytes: the first word; and after the ITR-RLOC, the record. */
	assert_int_equal(ours->len, theirs.len);
	assert_memory_equal(ours->data + 32, theirs.data + 32, 4);
	assert_memory_equal(ours->data + 52, theirs.data + 52, 8);
	play_frame(rig, 2);
	SAYS(cached("10.1.0.10"), "10.1.0.10/32 192.0.2.11");
	play_frame(rig, 4);
	SAYS(cached("10.1.0.10"), "10.1.0.10/32 192.0.2.21");
	struct writer ack = frame_for_us(6);

	assert_int_equal(rig->host->inbox.items[0].len, ack.len);
	assert_memory_equal(rig->host->inbox.items[0].data, ack.data, ack.len);
	heard.request.nonce ^= 1;
	play_frame(rig, 2);
	SAYS(cached("10.1.0.10"), "10.1.0.10/32 192.0.2.21");
}

static void both_ends_speak_the_unsigned_form(void **state)
{
	struct ms_rig *rig = *state;

	ms_load(rig, PARIS("pubsub-unsigned = true"), OLD);
	configure(rig, "map-resolver 192.0.2.1 { pubsub = true pubsub-unsigned = true }");
	fetch(rig, "10.2.0.10");
	ms_load(rig, PARIS("pubsub-unsigned = true"), NEW_ONE);
	sim_run(rig->sim, 10 * SECOND);
	SAYS(cached("10.2.0.10"), NEW_ONE);
	assert_int_equal(rig->server->env.counters.pubsub_notifies_sent, 2);
}

#define TEST(test) cmocka_unit_test_setup_teardown(test, ms_setup, teardown)

int main(void)
{
	const struct CMUnitTest tests[] = {
	        TEST(what_a_trigger_brought_stays_current),
	        TEST(a_negative_entry_hears_of_a_new_mapping),
	        TEST(listed_prefixes_are_fetched_and_kept),
	        TEST(what_leaves_the_cache_is_unsubscribed),
	        TEST(a_refusal_is_never_cached),
	        TEST(a_server_that_ignores_the_bits_is_asked_seldom),
	        TEST(a_hint_makes_it_ask_the_etr),
	        TEST(a_restarted_server_costs_no_mapping_and_is_subscribed_again),
	        TEST(a_restarted_router_is_not_taken_for_a_replay),
	        TEST(it_subscribes_again_when_the_server_gives_up),
	        TEST(a_server_that_missed_only_our_acks_ends_the_subscription),
	        TEST(a_published_drop_is_no_refusal),
	        TEST(the_registrar_still_gets_its_notifies),
	        TEST(twenty_thousand_mappings_are_followed_at_a_pace),
	        TEST(the_cache_converges_under_loss),
	        TEST(a_mirror_publishes_what_it_has_mirrored),
	        TEST(the_first_server_wins_until_it_is_dead),
	        TEST(forged_and_replayed_notifies_change_nothing),
	        TEST(a_map_reply_to_a_subscription_is_not_believed),
	        TEST(it_follows_the_server_of_lispers_net),
	        TEST(both_ends_speak_the_unsigned_form),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
