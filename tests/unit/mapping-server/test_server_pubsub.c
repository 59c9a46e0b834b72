/* RFC 9437 at premap-ms, against scripted xTRs. */
#include <stdlib.h>

#include "mapping-server/publish/xtr.h"
#include "tests/unit/support/capture.h"
#include "tests/unit/support/ms_rig.h"
#include "wire/ecm.h"
#include "wire/reply.h"

#define LYON_16 "10.2.0.0/16>192.0.2.12"
#define SAYS(actual, expected) assert_string_equal(actual, expected)
#define COUNTED(name) (rig->server->env.counters.name)

static struct map_request subscription(struct sim_host *host, uint64_t nonce)
{
	return (struct map_request){.nonce = nonce,
	                            .rloc_count = 1,
	                            .rlocs = {host->addrs[0]},
	                            .has_id = true,
	                            .id.xtr = {1}};
}

/* A word that begins with "?" lacks the N bit. */
static void send_request(struct sim_host *host, struct map_request request, const char *words)
{
	uint8_t inner[LISP_DATAGRAM_MAX], outer[LISP_DATAGRAM_MAX];
	struct writer message = WRITER_OF(inner), w = WRITER_OF(outer);
	struct endpoint end = {host->addrs[0], SIM_PORT};
	struct question questions[4] = {0};
	size_t count = 0;

	for (char word[NOTATION_WORD_SIZE]; notation_next(&words, word); count++)
		questions[count] = (struct question){sim_prefix(word + (*word == '?')),
		                                     .notify = *word != '?'};
	map_request_put(&message, &request, questions, count);
	ecm_put(&w, &(struct ecm){end, end, reader_of(inner, message.len)});
	sim_send(host, RIG_SERVER, outer, w.len);
}

static void describe(char *text, struct sim_host *host, struct sim_packet *packet,
                     const struct secret *ack_key)
{
	struct reader r = reader_of(packet->data, packet->len), again = r;
	struct map_register notify;
	struct map_reply reply;
	struct record first = {0};

	assert_in_range(r.len, 0, LISP_DATAGRAM_MAX);
	if (map_reply_parse(&again, &reply)) {
		notify.records = reply.records;
		notation_add(text, RIG_TEXT_SIZE, "reply");
	} else {
		assert_true(map_register_parse(&r, &notify) && notify.type == LISP_MAP_NOTIFY);
		assert_true(!notify.auth.algorithm ||
		            auth_verify(r.data, r.len, &notify.auth, &ms_key));
		notation_add(
		        text, RIG_TEXT_SIZE, "#%llu%s", (unsigned long long)notify.auth.nonce,
		        (const char *[]){"/unsigned", "/sha1", "", "/hkdf"}[notify.auth.algorithm]);
	}
	records_next(&(struct records){notify.records.bytes, notify.records.count}, &first);
	if (first.action >= ACTION_DROP_POLICY)
		notation_add(text, RIG_TEXT_SIZE, "%s:%s", PREFIX_TEXT(&first.eid),
		             first.action == ACTION_DROP_AUTH ? "ended" : "denied");
	else
		notation_add_records(text, RIG_TEXT_SIZE, notify.records);
	if (ack_key && lisp_type(r.data, r.len) == LISP_MAP_NOTIFY) {
		map_notify_to_ack(packet->data, packet->len, &notify, ack_key);
		sim_send(host, RIG_SERVER, packet->data, packet->len);
	}
}

/* What comes within the span: "#NONCE RECORD..." for a Map-Notify, or "reply RECORD...". */
static const char *hear_for(struct ms_rig *rig, struct sim_host *host, usec span,
                            const struct secret *ack_key)
{
	static char text[RIG_TEXT_SIZE];
	usec end = clock_now(&rig->sim->clock) + span;

	*text = '\0';
	while (SIM_UNTIL(rig->sim, host->inbox.count, end - clock_now(&rig->sim->clock))) {
		for (size_t i = 0; i < host->inbox.count; i++)
			describe(text, host, &host->inbox.items[i], ack_key);
		sim_clear_inbox(host);
	}
	return text;
}

static const char *hear(struct ms_rig *rig)
{
	return hear_for(rig, rig->itr, 100 * MSEC, &ms_key);
}

static const char *ask(struct ms_rig *rig, struct map_request request, const char *words)
{
	send_request(rig->itr, request, words);
	return hear(rig);
}

static const char *subscribe(struct ms_rig *rig, uint64_t nonce, const char *words)
{
	return ask(rig, subscription(rig->itr, nonce), words);
}

static const char *unsubscribe(struct ms_rig *rig, uint64_t nonce, const char *words)
{
	struct map_request request = subscription(rig->itr, nonce);

	request.rlocs[0] = (struct addr){0};
	return ask(rig, request, words);
}

static const char *change(struct ms_rig *rig, const char *line)
{
	ms_register(rig, rig->etr, line, PROXY);
	return hear(rig);
}

static void changes_and_withdrawals_are_published_with_rising_nonces(void **state)
{
	struct ms_rig *rig = *state;

	change(rig, "10.2.0.0/16 192.0.2.12");
	SAYS(subscribe(rig, 100, "10.2.0.10"), "#100 " LYON_16);
	SAYS(change(rig, "10.2.0.0/16 192.0.2.12"), "");
	SAYS(change(rig, "10.2.0.0/16 192.0.2.13"), "#101 10.2.0.0/16>192.0.2.13");
	SAYS(change(rig, "10.2.0.0/16"), "#102 10.2.0.0/16:gone");
	SAYS(change(rig, "10.2.0.0/16 192.0.2.12"), "#103 " LYON_16);
	SAYS(hear_for(rig, rig->itr, 4 * MINUTE, &ms_key), "#104 10.2.0.0/16:gone");
	assert_int_equal(COUNTED(pubsub_notifies_repeated), 0);
}

static void more_specifics_are_confirmed_and_published(void **state)
{
	struct ms_rig *rig = *state;

	change(rig, "10.2.0.0/16 192.0.2.12");
	change(rig, "10.2.1.0/24 192.0.2.13");
	SAYS(subscribe(rig, 100, "10.2.0.10"), "#100 10.2.1.0/24>192.0.2.13 " LYON_16);
	SAYS(change(rig, "10.2.2.0/24 192.0.2.13"), "#101 10.2.2.0/24>192.0.2.13");
	SAYS(change(rig, "10.2.1.0/24"), "#102 10.2.1.0/24:gone");
	/* Of two subscriptions around a change, the one with the higher nonce carries it. */
	SAYS(subscribe(rig, 500, "10.2.2.0/24"), "#500 10.2.2.0/24>192.0.2.13");
	SAYS(change(rig, "10.2.2.0/24"), "#501 10.2.2.0/24:gone");
	SAYS(subscribe(rig, 900, "10.2.0.0/16"), "#900 " LYON_16);
	SAYS(change(rig, "10.2.2.0/24 192.0.2.12"), "#901 10.2.2.0/24>192.0.2.12");
}

static void a_prefix_inside_a_mapping_gets_it_cut_down(void **state)
{
	struct ms_rig *rig = *state;

	change(rig, "10.2.0.0/16 192.0.2.12");
	SAYS(subscribe(rig, 100, "10.2.5.0/24"), "#100 10.2.5.0/24>192.0.2.12");
	SAYS(change(rig, "10.2.6.0/24 192.0.2.13"), "");
	SAYS(change(rig, "10.2.0.0/16 192.0.2.13"), "#101 10.2.5.0/24>192.0.2.13");
}

static size_t count_in(const char *text, const char *word)
{
	size_t count = 0;

	for (; (text = strstr(text, word)); text++)
		count++;
	return count;
}

static void what_overflows_a_confirmation_follows_it(void **state)
{
	struct ms_rig *rig = *state;
	char *mappings = ms_many_mappings(9, 100, "10.9.0.0/16 203.0.113.2\n");

	ms_load(rig, SITES, mappings);
	free(mappings);
	SAYS(subscribe(rig, 50, "10.9.200.1"), "#50 10.9.128.0/17>203.0.113.2");
	const char *all = subscribe(rig, 100, "10.0.0.0/8");

	assert_non_null(strstr(all, "10.9.0.99/32>203.0.113.1 10.9.0.0/16>203.0.113.2"));
	assert_int_equal(count_in(all, "10.9.0.50/32"), 1);
	assert_int_equal(count_in(all, "gone"), 0);
}

static void unmapped_space_gets_temporary_state(void **state)
{
	struct ms_rig *rig = *state;

	SAYS(subscribe(rig, 100, "172.16.0.1"), "#100 128.0.0.0/1:native15");
	SAYS(subscribe(rig, 200, "10.2.0.10"), "#200 10.2.0.0/16:native1");
	ms_load(rig, SITES, "10.2.7.0/24 203.0.113.1");
	SAYS(hear(rig), "#201 10.2.7.0/24>203.0.113.1");
	SAYS(hear_for(rig, rig->itr, 15 * MINUTE - SECOND, &ms_key), "");
	assert_int_equal(rig->server->publisher.subscribed_prefixes, 2);
	SAYS(hear_for(rig, rig->itr, SECOND, &ms_key), "");
	/* The one that has come to hold a mapping stays. */
	ms_load(rig, SITES "subscription { temporary-s = 120 }", "172.16.0.0/24 203.0.113.1");
	SAYS(hear(rig), "#202 10.2.7.0/24:gone");
	SAYS(subscribe(rig, 300, "64.0.0.1"), "#300 64.0.0.0/2:native2");
}

static void a_removal_ends_publications_and_keeps_its_nonce(void **state)
{
	struct ms_rig *rig = *state;

	change(rig, "10.2.0.0/16 192.0.2.12");
	subscribe(rig, 100, "10.2.0.10");
	SAYS(unsubscribe(rig, 100, "10.2.0.10"), "");
	SAYS(unsubscribe(rig, 101, "10.2.0.10"), "#101 10.2.0.10/32:gone");
	SAYS(change(rig, "10.2.0.0/16 192.0.2.13"), "");
	SAYS(subscribe(rig, 100, "10.2.0.10"), "");
	assert_int_equal(COUNTED(pubsub_replayed), 2);
	sim_run(rig->sim, NONCE_LIFE);
	assert_int_equal(rig->server->publisher.xtr_ids.count, 0);
}

static void removing_a_more_specific_leaves_it_out(void **state)
{
	struct ms_rig *rig = *state;

	change(rig, "10.2.0.0/16 192.0.2.12");
	subscribe(rig, 100, "10.2.0.0/16");
	SAYS(unsubscribe(rig, 7, "10.2.1.0/24"), "#7 10.2.1.0/24:gone");
	subscribe(rig, 200, "10.2.0.0/16");
	SAYS(change(rig, "10.2.1.0/24 192.0.2.13"), "");
	SAYS(change(rig, "10.2.2.0/24 192.0.2.13"), "#201 10.2.2.0/24>192.0.2.13");
	SAYS(subscribe(rig, 300, "10.2.1.0/24"), "#300 10.2.1.0/24>192.0.2.13");
	SAYS(change(rig, "10.2.1.0/24 192.0.2.12"), "#301 10.2.1.0/24>192.0.2.12");
}

static void a_forged_nonce_locks_out_for_a_minute_at_most(void **state)
{
	struct ms_rig *rig = *state;

	ms_load(rig, SITES, "10.2.0.0/16 192.0.2.12");
	subscribe(rig, 9000, "10.2.0.10");
	sim_run(rig->sim, NONCE_LIFE - SECOND);
	SAYS(subscribe(rig, 100, "10.2.0.10"), "");
	SAYS(subscribe(rig, 9000, "10.2.0.0/16"), "");
	sim_run(rig->sim, SECOND);
	SAYS(subscribe(rig, 100, "10.2.0.10"), "#100 " LYON_16);
}

static void a_notify_is_repeated_to_each_rloc_and_then_given_up(void **state)
{
	static const int seconds[] = {3, 6, 9, 15, 27, 51};
	struct ms_rig *rig = *state;
	struct map_request request = subscription(rig->itr, 100);

	request.rlocs[request.rloc_count++] = rig->itr2->addrs[0];
	change(rig, "10.2.0.0/16 192.0.2.12");
	ask(rig, request, "10.2.0.10");
	ms_register(rig, rig->etr, "10.2.0.0/16 192.0.2.13", PROXY);
	usec start = clock_now(&rig->sim->clock);

	SAYS(hear_for(rig, rig->itr, SECOND, &(struct secret){1, "x"}),
	     "#101 10.2.0.0/16>192.0.2.13");
	for (size_t i = 0; i < ARRAY_LEN(seconds); i++) {
		struct sim_host *host = i % 2 ? rig->itr : rig->itr2;

		assert_true(SIM_UNTIL(rig->sim, host->inbox.count, MINUTE));
		assert_int_equal((clock_now(&rig->sim->clock) - start) / SECOND, seconds[i]);
		SAYS(hear_for(rig, host, MSEC, NULL), "#101 10.2.0.0/16>192.0.2.13");
	}
	SAYS(hear_for(rig, rig->itr, MINUTE, NULL), "#101 10.2.0.0/16:ended");
	SAYS(change(rig, "10.2.0.0/16 192.0.2.12"), "");
}

static void only_its_own_subscription_waits_for_an_ack(void **state)
{
	struct ms_rig *rig = *state;

	subscribe(rig, 100, "10.2.0.0/16");
	subscribe(rig, 200, "172.16.0.1");
	ms_register(rig, rig->etr, "10.2.1.0/24 192.0.2.12", PROXY);
	SAYS(hear_for(rig, rig->itr, SECOND, NULL), "#101 10.2.1.0/24>192.0.2.12");
	SAYS(change(rig, "10.2.1.0/24"), "");
	ms_load(rig, SITES, "172.16.0.0/24 203.0.113.1");
	SAYS(hear(rig), "#201 172.16.0.0/24>203.0.113.1");
	SAYS(hear_for(rig, rig->itr, 3 * SECOND, &ms_key),
	     "#101 10.2.1.0/24>192.0.2.12 #102 10.2.1.0/24:gone");
}

static void policy_refuses_and_all_else_is_a_look_up(void **state)
{
	struct ms_rig *rig = *state;
	struct map_request foreign = subscription(rig->itr, 1), no_id = foreign;
	static const char *const unwilling[] = {SITES "subscription { enable = false }",
	                                        SITES "subscription { max-prefixes = 0 }",
	                                        SITES "subscription { max-site-prefixes = 0 }",
	                                        SITES "subscription { max-site-subscribers = 0 }",
	                                        "site paris { rlocs = 192.0.2.11 }",
	                                        "site paris { key = k } answer-strangers = true"};

	ms_load(rig, SITES, "10.2.0.0/16 192.0.2.12");
	foreign.rlocs[foreign.rloc_count++] = rig->etr->addrs[0];
	SAYS(ask(rig, foreign, "10.2.0.10"), "reply 10.2.0.10/32:denied");
	assert_int_equal(rig->etr->inbox.count, 0);
	SAYS(subscribe(rig, 2, "[7]10.2.0.10"), "reply [7]10.2.0.10/32:denied");
	no_id.has_id = false;
	SAYS(ask(rig, no_id, "10.2.0.10"), "reply " LYON_16);
	SAYS(subscribe(rig, 3, "?10.2.0.10"), "reply " LYON_16);
	send_request(rig->stranger, subscription(rig->itr, 4), "10.2.0.10");
	SAYS(hear(rig), "reply 10.2.0.10/32:ended");
	for (size_t i = 0; i < ARRAY_LEN(unwilling); i++) {
		ms_load(rig, unwilling[i], "10.2.0.0/16 192.0.2.12");
		SAYS(subscribe(rig, 5, "10.2.0.10"), "reply " LYON_16);
	}
	ms_load(rig, PARIS("subscribe = false"), "10.2.0.0/16 192.0.2.12");
	SAYS(subscribe(rig, 6, "10.2.0.10"), "reply 10.2.0.10/32:denied");
	assert_int_equal(COUNTED(pubsub_subscribed), 0);
}

static void one_request_can_subscribe_to_several(void **state)
{
	struct ms_rig *rig = *state;

	ms_load(rig, SITES, "10.2.0.0/16 192.0.2.12\n10.3.0.0/16 192.0.2.14");
	SAYS(subscribe(rig, 100, "10.2.0.10 10.2.0.11 10.3.0.10"),
	     "#100 " LYON_16 " #100 10.3.0.0/16>192.0.2.14");
	SAYS(hear_for(rig, rig->itr, MINUTE, NULL), "");
	assert_int_equal(COUNTED(pubsub_replayed), 0);
}

static void it_signs_with_what_the_site_allows(void **state)
{
	struct ms_rig *rig = *state;

	ms_load(rig, PARIS("algorithms = hmac-sha1"), "10.2.0.0/16 192.0.2.12");
	SAYS(subscribe(rig, 1, "10.2.0.10"), "#1/sha1 " LYON_16);
	ms_load(rig, PARIS("algorithms = {hmac-sha256-hkdf, hmac-sha1}"), "10.2.0.0/16 192.0.2.12");
	SAYS(subscribe(rig, 2, "10.2.0.10"), "#2/hkdf " LYON_16);
	ms_load(rig, PARIS("algorithms = {hmac-sha256, hmac-sha256-hkdf}"),
	        "10.2.0.0/16 192.0.2.12");
	SAYS(subscribe(rig, 3, "10.2.0.10"), "#3 " LYON_16);
	SAYS(hear_for(rig, rig->itr, MINUTE, NULL), "");
}

static void without_proxy_reply_the_etr_answers(void **state)
{
	struct ms_rig *rig = *state;

	ms_register(rig, rig->etr, "10.2.0.0/16 192.0.2.12", NO_PROXY);
	SAYS(subscribe(rig, 1, "10.2.0.10"), "");
	assert_int_equal(COUNTED(requests_forwarded), 1);
	SAYS(subscribe(rig, 100, "10.2.0.0/16"), "#100 10.2.0.0/16:ask");
	ms_register(rig, rig->etr, "10.2.0.0/16 192.0.2.13", NO_PROXY);
	SAYS(hear(rig), "#101 10.2.0.0/16:ask");
}

static void a_new_server_confirms_nothing_as_absent(void **state)
{
	struct ms_rig *rig = *state;

	ms_restart(rig, SITES, "");
	sim_run(rig->sim, SECOND);
	SAYS(subscribe(rig, 1, "10.2.0.0/16"), "reply 10.2.0.0/16:gone");
	SAYS(subscribe(rig, 2, "0.0.0.0/0"), "reply 0.0.0.0/5:native15");
}

/* The site's other router may yet register something inside, so the mapping is not cut down. */
static void a_new_server_subscribes_to_what_is_registered(void **state)
{
	struct ms_rig *rig = *state;

	ms_restart(rig, SITES, "");
	sim_run(rig->sim, SECOND);
	change(rig, "10.2.0.0/16 192.0.2.12");
	SAYS(subscribe(rig, 10, "10.2.0.10"), "#10 " LYON_16);
	SAYS(subscribe(rig, 20, "10.2.0.0/16"), "#20 " LYON_16);
	SAYS(subscribe(rig, 30, "10.2.5.0/24"), "#30 " LYON_16);
	SAYS(change(rig, "10.2.5.0/24 192.0.2.13"), "#31 10.2.5.0/24>192.0.2.13");
}

static void a_subscription_ends_with_its_time_its_queue_or_its_right(void **state)
{
	struct ms_rig *rig = *state;
	const char *conf = SITES "subscription { max-s = 100 queue = 2 }";
	char *many = ms_many_mappings(9, 10, "");

	ms_load(rig, conf, "10.9.0.0/32 203.0.113.1");
	subscribe(rig, 100, "10.9.0.0/16");
	SAYS(hear_for(rig, rig->itr, 100 * SECOND, NULL), "#100 10.9.0.0/16:ended");
	subscribe(rig, 200, "10.9.0.0/16");
	ms_load(rig, conf, many);
	SAYS(hear(rig), "#200 10.9.0.0/16:ended");
	assert_int_equal(count_in(subscribe(rig, 300, "10.9.0.0/16"), ">"), 10);
	ms_load(rig, PARIS("subscribe = false"), "");
	SAYS(hear(rig), "");
	assert_int_equal(rig->server->publisher.xtr_prefixes, 0);
	free(many);
}

static void what_is_unacknowledged_is_bounded(void **state)
{
	struct ms_rig *rig = *state;
	char *many = ms_many_mappings(9, XTR_NOTIFIES_MAX + 10, "");
	char word[32];

	ms_load(rig, SITES, many);
	free(many);
	for (unsigned i = 0; i < XTR_NOTIFIES_MAX + 10; i++) {
		snprintf(word, sizeof(word), "10.9.%u.%u", i / 256, i % 256);
		send_request(rig->itr, subscription(rig->itr, 1 + i), word);
	}
	sim_run(rig->sim, SECOND);
	assert_int_equal(COUNTED(pubsub_notifies_sent), XTR_NOTIFIES_MAX);
	assert_int_equal(COUNTED(replies_sent), 10);
	sim_run(rig->sim, 3 * MINUTE);
	assert_int_equal(rig->server->publisher.xtr_ids.count, 0);
}

static void send_frame(struct sim_host *host, unsigned number)
{
	struct reader frame = capture_frame("pubsub-with-lispers", number);

	sim_send(host, RIG_SERVER, frame.data, frame.len);
}

/* Theirs ends with the ETR's xTR-ID, and has the A bit, neither of which a proxy should send. */
static void assert_as_frame(struct ms_rig *rig, struct sim_host *host, unsigned number)
{
	struct reader frame = capture_frame("pubsub-with-lispers", number);
	uint8_t theirs[44];

	memcpy(theirs, frame.data, sizeof(theirs));
	theirs[22] &= (uint8_t)~0x10;
	assert_true(SIM_UNTIL(rig->sim, host->inbox.count, 3 * SECOND));
	assert_int_equal(host->inbox.items[0].len, sizeof(theirs));
	assert_memory_equal(host->inbox.items[0].data, theirs, sizeof(theirs));
	sim_clear_inbox(host);
}

#define LISPERS(more) "site far { rlocs = {192.0.2.99, 192.0.2.12} " more " }"

static void lispers_net_is_served_as_by_its_own_server(void **state)
{
	struct ms_rig *rig = *state;
	struct sim_host *tool = sim_host(rig->sim, "192.0.2.99"),
	                *router = sim_host(rig->sim, "192.0.2.12");

	router->port = 39477;
	ms_load(rig, LISPERS("key = k"), "10.1.0.0/24 192.0.2.11");
	send_frame(tool, 1);
	SAYS(hear_for(rig, tool, SECOND, NULL), "reply 10.1.0.0/24>192.0.2.11");

	ms_load(rig, LISPERS("pubsub-unsigned = true"), "10.1.0.0/24 192.0.2.11");
	send_frame(tool, 1);
	assert_as_frame(rig, tool, 2);
	send_frame(router, 7);
	assert_as_frame(rig, router, 8);
	ms_load(rig, LISPERS("pubsub-unsigned = true"), "10.1.0.0/24 192.0.2.21");
	assert_as_frame(rig, tool, 4);
	send_frame(tool, 6);
	assert_as_frame(rig, router, 9);
	for (unsigned frame = 10; frame <= 12; frame++) {
		usec before = clock_now(&rig->sim->clock);

		assert_as_frame(rig, router, frame);
		assert_int_equal(clock_now(&rig->sim->clock) - before, 2 * SECOND);
	}
	sim_run(rig->sim, MINUTE);
	assert_int_equal(tool->inbox.count + router->inbox.count, 0);
	assert_int_equal(rig->server->publisher.subscribed_prefixes, 2);
}

static void an_unsigned_request_cannot_take_over_a_signed_subscription(void **state)
{
	struct ms_rig *rig = *state;
	struct map_request request = subscription(rig->itr, 5);

	ms_load(rig, PARIS("pubsub-unsigned = true") LYON(""), "10.2.0.0/16 192.0.2.12");
	subscribe(rig, 100, "10.2.0.0/16");
	request.no_site_id = true;
	SAYS(ask(rig, request, "10.2.0.0/16"), "#5/unsigned " LYON_16);
	SAYS(change(rig, "10.2.0.0/16 192.0.2.13"),
	     "#101 10.2.0.0/16>192.0.2.13 #5/unsigned 10.2.0.0/16>192.0.2.13");
}

static void a_mirror_cannot_use_it(void **state UNUSED)
{
	struct error error;

	assert_null(conf_parse(&ms_conf_schema, "f",
	                       "mirror 192.0.2.1 { key = k bulk = AS1 pubsub = true }", &error));
	assert_non_null(strstr(error.text, "cannot use pubsub"));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        RIG_TEST(changes_and_withdrawals_are_published_with_rising_nonces),
	        RIG_TEST(more_specifics_are_confirmed_and_published),
	        RIG_TEST(a_prefix_inside_a_mapping_gets_it_cut_down),
	        RIG_TEST(what_overflows_a_confirmation_follows_it),
	        RIG_TEST(unmapped_space_gets_temporary_state),
	        RIG_TEST(a_removal_ends_publications_and_keeps_its_nonce),
	        RIG_TEST(removing_a_more_specific_leaves_it_out),
	        RIG_TEST(a_forged_nonce_locks_out_for_a_minute_at_most),
	        RIG_TEST(a_notify_is_repeated_to_each_rloc_and_then_given_up),
	        RIG_TEST(only_its_own_subscription_waits_for_an_ack),
	        RIG_TEST(policy_refuses_and_all_else_is_a_look_up),
	        RIG_TEST(one_request_can_subscribe_to_several),
	        RIG_TEST(it_signs_with_what_the_site_allows),
	        RIG_TEST(without_proxy_reply_the_etr_answers),
	        RIG_TEST(a_new_server_confirms_nothing_as_absent),
	        RIG_TEST(a_new_server_subscribes_to_what_is_registered),
	        RIG_TEST(a_subscription_ends_with_its_time_its_queue_or_its_right),
	        RIG_TEST(what_is_unacknowledged_is_bounded),
	        RIG_TEST(lispers_net_is_served_as_by_its_own_server),
	        RIG_TEST(an_unsigned_request_cannot_take_over_a_signed_subscription),
	        cmocka_unit_test(a_mirror_cannot_use_it),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
