/* Triggers in their four forms, and which addresses a DNS answer gives. ldns writes the answers. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

#include <stdbool.h> /* before ldns, which would define its own bool */

#include <ldns/ldns.h>

#include "tests/unit/support/hex.h"
#include "tests/unit/support/sample.h"
#include "tests/unit/support/sim.h"
#include "wire/ecm.h"
#include "wire/trigger.h"

#define QUESTION_A "0161 00 0001 0001"

static struct answer answer;
static struct trigger got;

static enum trigger_verdict parse_hex(const char *hex)
{
	struct reader r = reader_of_hex(hex);

	return trigger_parse(r.data, r.len, &got, &answer);
}

static void check_same(const struct trigger *sent, size_t taken)
{
	assert_int_equal(got.form, sent->form);
	assert_int_equal(got.token, sent->token);
	assert_true(prefix_equal(&got.client, &sent->client));
	assert_true(sent->form == TRIGGER_ADDRESS_REQUEST ? !got.name.len
	                                                  : name_equal(&got.name, &sent->name));
	assert_int_equal(got.ttl, sent->form == TRIGGER_RESPONSE ? sent->ttl : 0);
	assert_int_equal(got.addr_count, taken);
	assert_memory_equal(got.addrs, sent->addrs, taken * sizeof(struct addr));
}

static void each_form_round_trips_and_no_truncation_parses(void **state UNUSED)
{
	struct prng prng = {1};

	for (unsigned round = 0; round < 400; round++) {
		struct addr addrs[] = {sample_addr(&prng), sample_addr(&prng), sample_addr(&prng)};
		struct trigger sent = {round % 4, .qtype = DNS_HTTPS, .addrs = addrs,
		                       .addr_count = 3, .ttl = round};
		uint8_t bytes[LISP_DATAGRAM_MAX];
		struct writer w = WRITER_OF(bytes);

		sample_name(&prng, &sent.name);
		if (prng_percent(&prng, 50))
			sent.token = token_make(TOKEN_READY, prng_next(&prng));
		if (prng_percent(&prng, 50))
			sent.client = prefix_subnet(0, addrs);
		size_t taken = trigger_put(&w, &sent, prng_next(&prng));

		assert_int_equal(taken, round % 2 ? 3 : 0);
		assert_int_equal(lisp_type(bytes, w.len), sent.form <= TRIGGER_RESPONSE ? 0 : 1);
		assert_int_equal(trigger_parse(bytes, w.len, &got, &answer), TRIGGER_GOOD);
		check_same(&sent, taken);
		while (w.len--)
			assert_int_equal(trigger_parse(bytes, w.len, &got, &answer),
			                 TRIGGER_MALFORMED);
	}
}

static void a_large_answer_becomes_whole_datagrams(void **state UNUSED)
{
	static struct addr addrs[500];
	struct prng prng = {2};
	uint8_t bytes[4096];

	for (size_t i = 0; i < ARRAY_LEN(addrs); i++)
		addrs[i] = sample_addr(&prng);
	for (unsigned form = TRIGGER_RESPONSE; form <= TRIGGER_ADDRESS_REQUEST; form += 2) {
		struct trigger rest = {form, token_make(TOKEN_READY, 1), .addrs = addrs,
		                       .addr_count = ARRAY_LEN(addrs),
		                       .client = sim_prefix("2001:db8::/56")};

		sample_name(&prng, &rest.name);
		while (rest.addr_count) {
			struct writer w = WRITER_OF(bytes);
			size_t taken = trigger_put(&w, &rest, 1);

			assert_in_range(w.len, 1, LISP_DATAGRAM_MAX - SEAL_SIZE);
			assert_int_equal(trigger_parse(bytes, w.len, &got, &answer), TRIGGER_GOOD);
			check_same(&rest, taken);
			rest.addrs += taken;
			rest.addr_count -= taken;
		}
	}
}

static void the_forms_are_as_documented(void **state UNUSED)
{
	struct addr addr = sim_addr("10.2.0.10");
	struct trigger sent = {TRIGGER_RESPONSE,
	                       token_make(TOKEN_READY, 5),
	                       {3, "\1a"},
	                       DNS_A,
	                       sim_prefix("10.1.0.0/24"),
	                       &addr,
	                       1,
	                       60};
	uint8_t bytes[LISP_DATAGRAM_MAX];
	struct writer w = WRITER_OF(bytes);

	trigger_put(&w, &sent, 0xffff);
	assert_true(writer_holds_hex(&w, "0fff 8180 0001 0001 0000 0001" QUESTION_A
	                                 "c00c 0001 0001 0000003c 0004 0a02000a"
	                                 "00 0029 04d0 00000000 0017 0008 0007 0001 18 00 0a0100"
	                                 "ff3e 0008 504d020000000005"));
	sent.form = TRIGGER_ADDRESS_REQUEST;
	writer_rewind(&w, 0);
	trigger_put(&w, &sent, 0);
	assert_true(writer_holds_hex(&w, "10000001 504d020000000005 0001 0a010000 0001 00000000"
	                                 "00 20 0001 0a02000a"));
}

static void a_random_nonce_is_never_a_token(void **state UNUSED)
{
	uint8_t bytes[LISP_DATAGRAM_MAX];
	struct writer w = WRITER_OF(bytes);

	trigger_put(&w, &(struct trigger){TRIGGER_ADDRESS_REQUEST}, token_make(TOKEN_ALIVE, 1));
	assert_int_equal(trigger_parse(bytes, w.len, &got, &answer), TRIGGER_EMPTY);
	assert_int_equal(got.token, 0);
}

static void any_dns_id_is_dns(void **state UNUSED)
{
	uint8_t bytes[64];
	struct writer w = WRITER_OF(bytes);

	put_hex(&w, "0000 0100 0001 0000 0000 0000" QUESTION_A);
	for (unsigned id = 0; id <= UINT16_MAX; id += 17) {
		patch_uint(&w, 0, id, 2);
		assert_int_equal(trigger_parse(bytes, w.len, &got, &answer), TRIGGER_GOOD);
		assert_int_equal(got.form, TRIGGER_QUERY);
	}
}

static void only_a_whole_standard_message_is_dns(void **state UNUSED)
{
	static const char *const others[] = {
	        "0001 0100 0001 0000 0000 0000" QUESTION_A "00",
	        "0001 2000 0001 0000 0000 0000" QUESTION_A,
	        "0001 0100 0002 0000 0000 0000" QUESTION_A QUESTION_A,
	        "0001 0100 0000 0000 0000 0000",
	        "0001 0100 0001 0000 0000 0000 c00c 0001 0001",
	        "0001 8180 0001 0001 0000 0000" QUESTION_A
	        "c00c 0001 0001 0000003c 0005 0a02000a00",
	};

	for (size_t i = 0; i < ARRAY_LEN(others); i++)
		assert_int_equal(parse_hex(others[i]), TRIGGER_MALFORMED);
}

static void other_types_classes_and_errors_give_nothing(void **state UNUSED)
{
#define ADDRESS "c00c 0001 0001 0000003c 0004 0a02000a"
	static const char *const empty[] = {
	        "0001 0100 0001 0000 0000 0000 0161 00 000f 0001",
	        "0001 0100 0001 0000 0000 0000 0161 00 0001 0003",
	        "0001 8183 0001 0001 0000 0000" QUESTION_A ADDRESS,
	        "0001 8180 0001 0001 0000 0001" QUESTION_A ADDRESS "00 0029 04d0 01000000 0000",
	        "0001 8180 0001 0000 0001 0000" QUESTION_A ADDRESS,
	};

	for (size_t i = 0; i < ARRAY_LEN(empty); i++) {
		assert_int_equal(parse_hex(empty[i]), TRIGGER_EMPTY);
		assert_int_equal(got.addr_count, 0);
	}
	assert_int_equal(parse_hex("0001 8183 0001 0000 0000 0001" QUESTION_A
	                           "00 0029 04d0 00000000 000c ff3e 0008 504d010000000005"),
	                 TRIGGER_EMPTY);
	assert_int_equal(token_flags(got.token), TOKEN_ALIVE);
}

static void a_client_subnet_is_cut_or_ignored(void **state UNUSED)
{
#define OPT "0001 0100 0001 0000 0000 0001" QUESTION_A "00 0029 04d0 00000000 "
	assert_int_equal(parse_hex(OPT "000c 0008 0008 0001 20 00 0a010203"), TRIGGER_GOOD);
	assert_string_equal(PREFIX_TEXT(&got.client), "10.1.2.0/24");
	assert_int_equal(parse_hex(OPT "000a 0008 0006 0001 0c 00 0aff"), TRIGGER_GOOD);
	assert_string_equal(PREFIX_TEXT(&got.client), "10.240.0.0/12");
	assert_int_equal(parse_hex(OPT "000d 0008 0009 0001 28 00 0a01020304"), TRIGGER_GOOD);
	assert_int_equal(got.client.addr.afi, AFI_NONE);
}

static void a_request_may_be_encapsulated(void **state UNUSED)
{
	struct endpoint end = sim_endpoint("10.2.0.10", LISP_CONTROL_PORT);
	uint8_t bytes[128];
	struct writer w = WRITER_OF(bytes);

	ecm_put(&w,
	        &(struct ecm){end, end,
	                      reader_of_hex("10000001 0000000000000007 0001 0a01000a 0001 c000020b"
	                                    "00 20 0001 0a02000a")});
	assert_int_equal(trigger_parse(bytes, w.len, &got, &answer), TRIGGER_GOOD);
	assert_string_equal(ADDR_TEXT(got.addrs), "10.2.0.10");
	assert_string_equal(PREFIX_TEXT(&got.client), "10.1.0.0/24");
}

static void push_records(ldns_pkt *packet, ldns_pkt_section section, const char *lines)
{
	char *copy = strdup(lines), *rest = copy;
	ldns_rr *rr;

	for (char *line; (line = strsep(&rest, ";")) && *line;) {
		assert_int_equal(ldns_rr_new_frm_str(&rr, line, 60, NULL, NULL), LDNS_STATUS_OK);
		ldns_pkt_push_rr(packet, section, rr);
	}
	free(copy);
}

/* The records are parted by ';'. */
static void check_addresses(const char *answers, const char *additional, const char *expected)
{
	char text[512] = "";
	ldns_pkt *packet;
	uint8_t *wire;
	size_t len;

	ldns_pkt_query_new_frm_str(&packet, "a.example.", LDNS_RR_TYPE_A, LDNS_RR_CLASS_IN,
	                           LDNS_QR);
	push_records(packet, LDNS_SECTION_ANSWER, answers);
	push_records(packet, LDNS_SECTION_ADDITIONAL, additional);
	assert_int_equal(ldns_pkt2wire(&wire, packet, &len), LDNS_STATUS_OK);
	assert_int_equal(trigger_parse(wire, len, &got, &answer),
	                 *expected ? TRIGGER_GOOD : TRIGGER_EMPTY);
	for (size_t i = 0, at = 0; i < got.addr_count; i++)
		at += (size_t)snprintf(text + at, sizeof(text) - at, "%s%s", i ? " " : "",
		                       ADDR_TEXT(&got.addrs[i]));
	assert_string_equal(text, expected);
	free(wire);
	ldns_pkt_free(packet);
}

static void chains_give_their_final_addresses(void **state UNUSED)
{
	check_addresses("example. DNAME test.;a.example. CNAME a.test.;a.test. CNAME b.test.;"
	                "b.test. 300 A 10.2.0.1;b.test. AAAA 2001:db8::1",
	                "", "10.2.0.1 2001:db8::1");
	assert_int_equal(got.ttl, 300);
}

static void attached_addresses_count_only_for_targets(void **state UNUSED)
{
	const char *attached =
	        "MX.example. A 10.2.0.1;ns.example. A 10.9.0.1;a.example. A 10.2.0.2";

	check_addresses("a.example. MX 10 mx.EXAMPLE.", attached, "10.2.0.1");
	check_addresses("a.example. SRV 0 0 25 mx.example.", attached, "10.2.0.1");
	check_addresses("a.example. HTTPS 0 mx.example.", attached, "10.2.0.1");
	check_addresses("a.example. SVCB 1 .", attached, "10.2.0.2");
	check_addresses("a.example. HTTPS 0 .", attached, "");
	check_addresses("a.example. NS ns.example.", attached, "");
	check_addresses("", attached, "");
}

static void service_hints_are_addresses(void **state UNUSED)
{
	check_addresses(
	        "a.example. HTTPS 1 . alpn=h2 ipv4hint=10.2.0.1,10.2.0.2 ipv6hint=2001:db8::1",
	        "a.example. A 10.2.0.2", "10.2.0.1 10.2.0.2 2001:db8::1");
	check_addresses(
	        "a.example. HTTPS 0 b.example.",
	        "b.example. HTTPS 1 . ipv4hint=10.2.0.1;c.example. HTTPS 1 . ipv4hint=10.9.0.1",
	        "10.2.0.1");
}

static void a_malformed_service_gives_nothing(void **state UNUSED)
{
	struct reader r = reader_of_hex("0001 00 0004 0004 0a020001 0006 0003 200100");

	answer_reset(&answer);
	answer_take(&answer, &(struct answer_record){false, (const uint8_t *)"", r.data, 1, r.len,
	                                             DNS_HTTPS, 60});
	assert_int_equal(answer.count + answer.target_count + answer.ttl, 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        cmocka_unit_test(each_form_round_trips_and_no_truncation_parses),
	        cmocka_unit_test(a_large_answer_becomes_whole_datagrams),
	        cmocka_unit_test(the_forms_are_as_documented),
	        cmocka_unit_test(a_random_nonce_is_never_a_token),
	        cmocka_unit_test(any_dns_id_is_dns),
	        cmocka_unit_test(only_a_whole_standard_message_is_dns),
	        cmocka_unit_test(other_types_classes_and_errors_give_nothing),
	        cmocka_unit_test(a_client_subnet_is_cut_or_ignored),
	        cmocka_unit_test(a_request_may_be_encapsulated),
	        cmocka_unit_test(chains_give_their_final_addresses),
	        cmocka_unit_test(attached_addresses_count_only_for_targets),
	        cmocka_unit_test(service_hints_are_addresses),
	        cmocka_unit_test(a_malformed_service_gives_nothing),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
