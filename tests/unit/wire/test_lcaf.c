/* What an address that we cannot use costs, and the bits of RFC 9437. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdio.h>

#include <cmocka.h>

#include "tests/unit/support/hex.h"
#include "tests/unit/support/notation.h"
#include "tests/unit/support/sample.h"
#include "tests/unit/support/sim.h"
#include "wire/reply.h"

#define NONCE " 0000000000000007 "
#define V4 " 0001 c000020c "
#define NAME " 0011 6100 "
#define JSON " 4003 0000 0e00 0006 0002 7b7d 0000 "
#define LIST(len) " 4003 0000 0100 " len " "
#define KEY(len) " 4003 0000 0b00 " len " "
#define INSTANCE(len) " 4003 0000 0220 " len " "
#define LOCATOR " 01 64 ff 00 0001 "
#define RECORD(locators) " 000005a0 " locators " 18 0000 0000 "
#define PLAIN RECORD("01") "0001 0a020900" LOCATOR V4
#define QUESTION " 00 20 0001 0a020001 "
#define XTR_ID " 000102030405060708090a0b0c0d0e0f "
#define SITE_ID " 1011121314151617 "

/* The field must be read to its last byte and no further. */
static const char *address_of(const char *hex)
{
	static struct addr_text text;
	struct reader r = reader_of_hex(hex);
	struct prefix host;
	bool lcaf, taken = address_get(&r, &host, &lcaf);

	assert_true(reader_ok(&r) && !reader_left(&r));
	text = prefix_text(&host);
	return taken ? text.s : "skipped";
}

static void an_afi_list_or_a_security_key_gives_its_address(void **state UNUSED)
{
	static const char *const fields[] = {
	        LIST("000a") V4 NAME,
	        LIST("001a") "0000" NAME JSON V4,
	        LIST("000c") V4 "0001 c000020d",
	        LIST("0009") V4 "0003 ff",
	        KEY("000a") "00 00 0000" V4,
	        KEY("0011") "02 00 0600 0002 aaaa 0001 bb" V4,
	        KEY("0016") "00 00 0000" LIST("000a") V4 NAME,
	};

	for (size_t i = 0; i < ARRAY_LEN(fields); i++)
		assert_string_equal(address_of(fields[i]), "192.0.2.12/32");
	assert_string_equal(address_of(INSTANCE("0016") "00000007" LIST("000a") NAME V4),
	                    "[7]192.0.2.12/32");
}

static void any_other_address_is_passed_over_by_its_length(void **state UNUSED)
{
	static const char *const fields[] = {
	        NAME,
	        "0011 00",
	        JSON,
	        "4003 0000 ff00 0000",
	        "0006 020000000001",
	        "4005 020000000001",
	        LIST("0000"),
	        LIST("0006") "0000" NAME,
	        LIST("0008") "0003" V4,
	        LIST("0004") "0001 c000",
	        KEY("0006") "00 00 0000 0000",
	        KEY("000c") "01 00 0600 ffff" V4,
	        INSTANCE("0004") "00000100",
	        INSTANCE("0008") "00000007" NAME,
	        INSTANCE("0007") "00000007 0003 ff",
	        INSTANCE("000a") "01000000" V4,
	        INSTANCE("0016") "00000007" INSTANCE("000a") "00000008" V4,
	};

	for (size_t i = 0; i < ARRAY_LEN(fields); i++)
		assert_string_equal(address_of(fields[i]), "skipped");
}

static void nesting_is_bounded(void **state UNUSED)
{
#define FOUR_DEEP LIST("001e") LIST("0016") LIST("000e") LIST("0006") V4
	assert_string_equal(address_of(FOUR_DEEP), "192.0.2.12/32");
	assert_string_equal(address_of(LIST("0026") FOUR_DEEP), "skipped");
}

static void a_field_that_is_cut_off_waits_for_more(void **state UNUSED)
{
	for (uint64_t seed = 0; seed < 200; seed++) {
		uint8_t bytes[1024];
		struct writer w = WRITER_OF(bytes);
		struct prefix host;
		bool lcaf;

		sample_wrapped_address(&(struct prng){seed}, &w);
		for (size_t len = 0; len <= w.len; len++) {
			struct reader r = reader_of(bytes, len);

			address_get(&r, &host, &lcaf);
			assert_int_equal(r.status, len < w.len ? WIRE_SHORT : WIRE_OK);
		}
	}
}

static const char *reply_of(const char *hex)
{
	static char text[256];
	struct reader r = reader_of_hex(hex);
	struct map_reply reply;

	assert_true(map_reply_parse(&r, &reply) && !reader_left(&r));
	snprintf(text, sizeof(text), "%u of them, %u skipped:", reply.records.count,
	         reply.records.skipped);
	notation_add_records(text, sizeof(text), reply.records);
	return text;
}

static void a_skipped_field_costs_no_neighbour(void **state UNUSED)
{
	assert_string_equal(
	        reply_of("20000003" NONCE RECORD("01") NAME LOCATOR JSON PLAIN RECORD("00") JSON),
	        "1 of them, 2 skipped: 10.2.9.0/24>192.0.2.12");
	assert_string_equal(reply_of("20000001" NONCE RECORD(
	                            "03") "0001 0a020000" LOCATOR JSON LOCATOR V4 LOCATOR NAME),
	                    "1 of them, 2 skipped: 10.2.0.0/24>192.0.2.12");
}

static void a_record_without_a_usable_locator_keeps_its_prefix(void **state UNUSED)
{
	assert_string_equal(
	        reply_of("20000002" NONCE RECORD("01") "0001 0a020000" LOCATOR JSON PLAIN),
	        "2 of them, 1 skipped: 10.2.0.0/24:ask 10.2.9.0/24>192.0.2.12");
}

static void each_form_of_a_record_has_its_kind(void **state UNUSED)
{
	static const struct {
		uint32_t ttl;
		uint8_t locators, action;
		enum record_kind kind;
	} cases[] = {
	        {1, 1, ACTION_NONE, RECORD_MAPPING},
	        {1, 1, ACTION_SEND_MAP_REQUEST, RECORD_MAPPING},
	        {1, 0, ACTION_FORWARD_NATIVELY, RECORD_NEGATIVE},
	        {1, 0, ACTION_DROP_POLICY, RECORD_NEGATIVE},
	        {1, 0, ACTION_SEND_MAP_REQUEST, RECORD_HINT},
	        {0, 0, ACTION_NONE, RECORD_WITHDRAWAL},
	        {0, 0, ACTION_SEND_MAP_REQUEST, RECORD_WITHDRAWAL},
	        {0, 1, ACTION_FORWARD_NATIVELY, RECORD_WITHDRAWAL},
	        {0, 0, ACTION_FORWARD_NATIVELY, RECORD_NOT_YET_KNOWN},
	};

	for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
		struct record record = {.ttl = cases[i].ttl,
		                        .action = cases[i].action,
		                        .locator_count = cases[i].locators};

		assert_int_equal(record_kind(&record), cases[i].kind);
	}
}

static void a_ttl_in_seconds_is_rounded_up(void **state UNUSED)
{
	static const uint32_t ttls[][2] = {{0x7fffffff, 0x7fffffff}, {0x80000000, 0},
	                                   {0x80000001, 1},          {0x8000003c, 1},
	                                   {0x8000003d, 2},          {UINT32_MAX, UINT32_MAX}};
	struct record record = {sim_prefix("10.2.0.0/24"), 0x80000000};
	uint8_t bytes[64];
	struct writer w = WRITER_OF(bytes);

	/* A huge TTL of our own must not pass for a few seconds. */
	record_put(&w, &record);
	assert_true(writer_holds_hex(&w, "ffffffff 00 18 0000 0000 0001 0a020000"));
	for (size_t i = 0; i < ARRAY_LEN(ttls); i++) {
		struct reader r = reader_of(bytes, w.len);

		patch_uint(&w, 0, ttls[i][0], 4);
		assert_true(record_parse(&r, &record));
		assert_int_equal(record.ttl, ttls[i][1]);
	}
}

static enum wire_status request_status(const char *hex, struct map_request *request)
{
	struct reader r = reader_of_hex(hex);

	map_request_parse(&r, request);
	return r.status;
}

static void a_request_keeps_what_we_can_use(void **state UNUSED)
{
	struct map_request request;
	struct question question;

	assert_int_equal(request_status("14000102" NONCE NAME JSON V4
	                                "00 10" NAME QUESTION RECORD("00") NAME,
	                                &request),
	                 WIRE_OK);
	assert_int_equal(request.skipped, 4);
	assert_false(request.source.addr.afi || request.has_mapping);
	assert_int_equal(request.rloc_count, 1);
	assert_string_equal(ADDR_TEXT(request.rlocs), "192.0.2.12");
	assert_int_equal(request.questions.count, 1);
	assert_true(questions_next(&request.questions, &question));
	assert_string_equal(PREFIX_TEXT(&question.eid), "10.2.0.1/32");
	assert_false(questions_next(&request.questions, &question));
	/* A name must not be answered from another instance. */
	assert_int_equal(request_status("10200001" NONCE INSTANCE("0006") "01000000 0000" V4
	                                                                  "00 03 0000 016100",
	                                &request),
	                 WIRE_UNSUPPORTED);
}

static void the_bits_of_a_subscription_stand_beside_that_for_names(void **state UNUSED)
{
	static const char hex[] = "14300002" NONCE "0000" V4
	                          "80 20 0001 0a020001 00 03 0000 016100" PLAIN XTR_ID SITE_ID;
	struct map_request request;
	struct question questions[2];
	uint8_t bytes[256];
	struct writer w = WRITER_OF(bytes);

	assert_int_equal(request_status(hex, &request), WIRE_OK);
	assert_true(request.has_id && !request.no_site_id);
	assert_true(request.id.xtr[15] == 0x0f && request.id.site[0] == 0x10);
	assert_true(questions_next(&request.questions, &questions[0]) && questions[0].notify);
	assert_true(questions_next(&request.questions, &questions[1]) && !questions[1].notify);
	assert_int_equal(questions[1].name.len, 3);
	map_request_put(&w, &request, questions, 2);
	assert_true(writer_holds_hex(&w, hex));
}

static void the_i_bit_needs_an_xtr_id_but_no_site_id(void **state UNUSED)
{
#define WITH_I_BIT "10100001" NONCE "0000" V4 QUESTION
	struct map_request request;

	assert_int_equal(request_status(WITH_I_BIT, &request), WIRE_SHORT);
	assert_int_equal(request_status(WITH_I_BIT XTR_ID "10", &request), WIRE_SHORT);
	assert_int_equal(request_status(WITH_I_BIT XTR_ID, &request), WIRE_OK);
	assert_true(request.has_id && request.no_site_id && !request.id.site[0]);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        cmocka_unit_test(an_afi_list_or_a_security_key_gives_its_address),
	        cmocka_unit_test(any_other_address_is_passed_over_by_its_length),
	        cmocka_unit_test(nesting_is_bounded),
	        cmocka_unit_test(a_field_that_is_cut_off_waits_for_more),
	        cmocka_unit_test(a_skipped_field_costs_no_neighbour),
	        cmocka_unit_test(a_record_without_a_usable_locator_keeps_its_prefix),
	        cmocka_unit_test(each_form_of_a_record_has_its_kind),
	        cmocka_unit_test(a_ttl_in_seconds_is_rounded_up),
	        cmocka_unit_test(a_request_keeps_what_we_can_use),
	        cmocka_unit_test(the_bits_of_a_subscription_stand_beside_that_for_names),
	        cmocka_unit_test(the_i_bit_needs_an_xtr_id_but_no_site_id),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
