/* Messages byte by byte, as the RFCs and docs/protocol.md draw them, and what they refuse. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

#include "tests/unit/support/hex.h"
#include "tests/unit/support/sample.h"
#include "tests/unit/support/sim.h"
#include "wire/ecm.h"
#include "wire/reply.h"
#include "wire/trigger.h"

#define NONCE "0000000000000007 "
#define REQUEST_HEAD NONCE "0000 0001 c000020b "
#define RECORD_HEAD "000005a0 01 18 0000 0000 "
#define LOCATOR "01 64 ff 00 0001 "

static enum wire_status record_status(const char *hex, struct record *record)
{
	struct reader r = reader_of_hex(hex);

	record_parse(&r, record);
	return r.status;
}

static void an_unknown_family_is_unsupported(void **state UNUSED)
{
	static const char *const records[] = {
	        RECORD_HEAD "0011 6100" LOCATOR "0001 c000020c",
	        RECORD_HEAD "4003 0000 05 00 0002 0000" LOCATOR "0001 c000020c",
	        RECORD_HEAD "4003 0000 02 20 000c 00000007 0006 020000000001" LOCATOR
	                    "0001 c000020c",
	        RECORD_HEAD "4003 0000 02 20 000a 01000000 0001 0a020000" LOCATOR "0001 c000020c",
	        RECORD_HEAD "0001 0a020000" LOCATOR "0003 020000000001",
	};
	struct record record;

	for (size_t i = 0; i < ARRAY_LEN(records); i++)
		assert_int_equal(record_status(records[i], &record), WIRE_UNSUPPORTED);
}

static void an_impossible_record_is_malformed(void **state UNUSED)
{
	static const char *const records[] = {
	        "000005a0 00 21 0000 0000 0001 0a020000",
	        "000005a0 00 00 0000 0000 0000",
	        RECORD_HEAD "4003 0000 02 20 0008 00000007 0001 0a02",
	        RECORD_HEAD "4003 0000 02 20 000b 00000007 0001 0a020000 00",
	        RECORD_HEAD "0001 0a020000" LOCATOR "0000",
	};
	struct record record;

	for (size_t i = 0; i < ARRAY_LEN(records); i++)
		assert_int_equal(record_status(records[i], &record), WIRE_MALFORMED);
}

static void reserved_and_host_bits_are_ignored(void **state UNUSED)
{
	struct map_request request;
	struct record record;

	assert_int_equal(record_status("000005a0 01 18 0fff f000 0001 0a0200ff 01 64 ff 00 fff9"
	                               "4003 ffff 02 00 000a 00000007 0001 c000020c",
	                               &record),
	                 WIRE_OK);
	assert_string_equal(PREFIX_TEXT(&record.eid), "10.2.0.0/24");
	assert_false(record.action || record.authoritative || record.version);
	assert_int_equal(record.locators[0].flags, LOCATOR_REACHABLE);
	assert_string_equal(ADDR_TEXT(&record.locators[0].addr), "192.0.2.12");

	struct reader r = reader_of_hex("102f8001" REQUEST_HEAD "7f 20 0001 0a020001");

	assert_true(map_request_parse(&r, &request));
	assert_false(request.probe || request.smr || request.dont_reply);
}

static void of_too_many_locators_the_best_are_kept(void **state UNUSED)
{
	uint8_t bytes[4096];
	struct writer w = WRITER_OF(bytes);
	struct record record;

	put_hex(&w, "000005a0 ff 18 0000 0000 0001 0a020000");
	for (unsigned i = 0; i < 255; i++) {
		put_u8(&w, i % 8 == 0 ? 1 : 9);
		put_hex(&w, "64 ff 00 0001 0001 c00002");
		put_u8(&w, i);
	}
	struct reader r = reader_of(bytes, w.len);

	assert_true(record_parse(&r, &record));
	assert_int_equal(r.at, w.len);
	assert_int_equal(record.locator_count, LOCATORS_MAX);
	for (size_t i = 0; i < LOCATORS_MAX; i++)
		assert_int_equal(record.locators[i].addr.bytes[3], 8 * i);
}

static void a_full_message_takes_no_more_records(void **state UNUSED)
{
	uint8_t bytes[8192];
	struct record record = {sim_prefix("10.2.0.0/24")};
	struct map_register message = {LISP_MAP_REGISTER, .has_id = true};
	struct writer w = WRITER_OF(bytes);
	size_t count = 0;

	bulk_reply_begin(&w, &(struct bulk_reply){.result = 1}, NULL, 0);
	while (bulk_reply_add(&w, &record))
		count++;
	assert_int_equal(count, 255);
	assert_memory_equal(bytes, "\xf4\x01\x8f\xf1", 4);

	w = writer_of(bytes, 16 + 2 * 16 + 24 - 1);
	map_register_begin(&w, &message);
	assert_true(map_register_add(&w, &message, &record));
	assert_false(map_register_add(&w, &message, &record));
	map_register_finish(&w, &message, &sample_key);
	assert_false(w.full);
	assert_int_equal(w.len, 16 + 16 + 24);
}

static const char *asked(const char *hex)
{
	static struct name_text text;
	struct reader r = reader_of_hex(hex);
	struct map_request request;
	struct question question;

	if (!map_request_parse(&r, &request) || !questions_next(&request.questions, &question))
		return "refused";
	if (!question.name.len)
		return "an address";
	text = name_text(&question.name);
	return text.s;
}

static void a_name_needs_the_n_bit_and_afi_0(void **state UNUSED)
{
	uint8_t bytes[64];
	struct writer w = WRITER_OF(bytes);
	struct map_request request = {
	        .nonce = 7, .rloc_count = 1, .rlocs = {sim_addr("192.0.2.11")}};
	struct question question = {0};

	assert_null(name_parse("A.b", &question.name));
	map_request_put(&w, &request, &question, 1);
	assert_true(writer_holds_hex(&w, "10200001" REQUEST_HEAD "00 05 0000 0161016200"));
	assert_string_equal(asked("10200001" REQUEST_HEAD "00 05 0000 0141016200"), "a.b");
	assert_string_equal(asked("10200001" REQUEST_HEAD "00 04 0000 412e622e"), "a.b");
	assert_string_equal(asked("10200001" REQUEST_HEAD "00 20 0001 0a020001"), "an address");
	assert_string_equal(asked("10000001" REQUEST_HEAD "00 05 0000 0161016200"), "refused");
	assert_string_equal(asked("10200001" REQUEST_HEAD "00 00 0000"), "refused");
	assert_string_equal(asked("10200001" REQUEST_HEAD "00 03 0000 610062"), "refused");
	assert_string_equal(asked("10200001" REQUEST_HEAD "00 04 0000 0161c00c"), "refused");
}

static void register_and_notify_have_their_own_flags(void **state UNUSED)
{
	struct map_register message = {LISP_MAP_REGISTER, .reliable = true, .has_id = true};
	uint8_t bytes[64];
	struct writer w = WRITER_OF(bytes);

	map_register_begin(&w, &message);
	assert_memory_equal(bytes, "\x32\x00\x20\x00", 4);
	message.type = LISP_MAP_NOTIFY;
	writer_rewind(&w, 0);
	map_register_begin(&w, &message);
	assert_memory_equal(bytes, "\x48\x00\x01\x00", 4);
}

static void the_extensions_are_as_documented(void **state UNUSED)
{
	struct map_subscribe ack = {.ack = true,
	                            .bulk = true,
	                            .result = 3,
	                            .itr_id = 9,
	                            .auth = {7},
	                            .expiry = 600,
	                            .redirect = sim_addr("192.0.2.2")};
	struct bulk_refusal refusal = {BULK_FILTER_MAX, {3, "AS1"}};
	uint8_t bytes[128];
	struct writer w = WRITER_OF(bytes);

	map_subscribe_put(&w, &ack, &refusal.filter, 1, &sample_key);
	assert_true(writer_holds_hex(&w, "f400ab01 00000009" NONCE "00 00 0000 00000258 03 415331"
	                                 "00000000000000000000ffffc0000202"));
	writer_rewind(&w, 0);
	bulk_request_put(&w, &(struct bulk_request){true, 9}, &refusal.filter, 1);
	assert_true(writer_holds_hex(&w, "f4014001 00000009 03 415331"));
	writer_rewind(&w, 0);
	bulk_reply_begin(&w, &(struct bulk_reply){true, BULK_LIMIT, 9}, &refusal, 1);
	assert_true(writer_holds_hex(&w, "f401e002 00000009 01 02 03 415331"));
	writer_rewind(&w, 0);
	trigger_status_put(&w, &(struct trigger_status){true, 7, 1, 2});
	assert_true(writer_holds_hex(&w, "ffa08000" NONCE "00000001 00000002"));
}

static void another_type_is_malformed(void **state UNUSED)
{
	struct bulk_reply bulk;
	struct map_reply reply;
	struct reader r = reader_of_hex("f4010000 00000009");

	assert_false(bulk_reply_parse(&r, &bulk));
	assert_int_equal(r.status, WIRE_MALFORMED);
	r = reader_of_hex("10000000" NONCE);
	assert_false(map_reply_parse(&r, &reply));
	assert_int_equal(r.status, WIRE_MALFORMED);
}

static enum wire_status ecm_status(const char *hex)
{
	struct reader r = reader_of_hex(hex);
	struct ecm ecm;

	ecm_parse(&r, &ecm);
	return r.status;
}

#define ADDRESSES " 0000 0a010001 0a020001 "
#define UDP "10f6 10f6 0009 0000 10"

static void an_ecm_holds_one_whole_udp_datagram(void **state UNUSED)
{
	assert_int_equal(ecm_status("80000000 4600 0021 0000 4000 4011" ADDRESSES "01010100" UDP),
	                 WIRE_OK);
	assert_int_equal(ecm_status("88000000 4500 001d 0000 0000 4011" ADDRESSES UDP),
	                 WIRE_UNSUPPORTED);
	assert_int_equal(ecm_status("80000000 4500 001d 0000 2000 4011" ADDRESSES UDP),
	                 WIRE_MALFORMED);
	assert_int_equal(ecm_status("80000000 4500 001d 0000 0000 4006" ADDRESSES UDP),
	                 WIRE_MALFORMED);
	assert_int_equal(ecm_status("80000000 4500 001c 0000 0000 4011" ADDRESSES UDP),
	                 WIRE_MALFORMED);
	assert_int_equal(ecm_status("80000000 4400 001d 0000 0000 4011" ADDRESSES UDP),
	                 WIRE_MALFORMED);
}

static void an_ecm_may_not_use_the_data_port(void **state UNUSED)
{
#define PORTS(both) "80000000 4500 001d 0000 0000 4011" ADDRESSES both "0009 0000 10"
	assert_int_equal(ecm_status(PORTS("10f6 10f6")), WIRE_OK);
	assert_int_equal(ecm_status(PORTS("10f5 10f6")), WIRE_MALFORMED);
	assert_int_equal(ecm_status(PORTS("10f6 10f5")), WIRE_MALFORMED);
}

/* -1 if the framing is lost. */
static int reliable_error(const char *hex, struct reliable_message *message)
{
	struct reader r = reader_of_hex(hex);
	struct reliable_frame frame;

	reliable_frame_parse(&r, &frame);
	assert_int_equal(frame.id, 5);
	assert_int_not_equal(r.status, WIRE_SHORT);
	return reader_ok(&r) ? (int)reliable_message_parse(&frame, message) : -1;
}

static void a_bad_reliable_message_names_its_error(void **state UNUSED)
{
	struct reliable_message m = {0};

	assert_int_equal(reliable_error("0014 000b 00000005", &m), -1);
	assert_int_equal(reliable_error("0014 000f 00000005 000000 9facade8", &m), -1);
	assert_int_equal(reliable_error("0016 000c 00000005 9facade9", &m), RELIABLE_UNKNOWN_TYPE);
	assert_int_equal(reliable_error("0011 000c 00000005 9facade9", &m), RELIABLE_BAD_FORMAT);
	assert_int_equal(reliable_error("0014 000f 00000005 050000 9facade9", &m),
	                 RELIABLE_BAD_FORMAT);
	assert_int_equal(reliable_error("0014 000f 00000005 030000 9facade9", &m),
	                 RELIABLE_BAD_FORMAT);
	assert_int_equal(reliable_error("0014 0010 00000005 00000000 9facade9", &m),
	                 RELIABLE_BAD_FORMAT);
	assert_int_equal(reliable_error("0014 000f 00000005 028000 9facade9", &m), 0);
	assert_true(m.rejected_only && m.code == REFRESH_ALL);
}

static void a_refresh_covers_its_scope(void **state UNUSED)
{
	static const char *const eids[] = {"10.2.0.0/16", "[7]2001:db8::/32", "[7]10.3.0.0/16",
	                                   "[7]10.2.1.0/24", "[7]10.2.0.0/16"};
	static const size_t sizes[] = {15, 30, 34, 34, 34};
	uint8_t bytes[64];

	for (size_t scope = REFRESH_ALL; scope <= REFRESH_EXACT; scope++) {
		struct reliable_message refresh = {RELIABLE_REFRESH, .code = (uint8_t)scope,
		                                   .eid = sim_prefix("[7]10.2.0.0/16")};
		struct writer w = WRITER_OF(bytes);

		reliable_message_put(&w, &refresh);
		assert_int_equal(w.len, sizes[scope]);
		for (size_t i = 0; i < ARRAY_LEN(eids); i++) {
			struct prefix eid = sim_prefix(eids[i]);

			assert_int_equal(refresh_covers(&refresh, &eid), i >= scope);
		}
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        cmocka_unit_test(an_unknown_family_is_unsupported),
	        cmocka_unit_test(an_impossible_record_is_malformed),
	        cmocka_unit_test(reserved_and_host_bits_are_ignored),
	        cmocka_unit_test(of_too_many_locators_the_best_are_kept),
	        cmocka_unit_test(a_full_message_takes_no_more_records),
	        cmocka_unit_test(a_name_needs_the_n_bit_and_afi_0),
	        cmocka_unit_test(register_and_notify_have_their_own_flags),
	        cmocka_unit_test(the_extensions_are_as_documented),
	        cmocka_unit_test(another_type_is_malformed),
	        cmocka_unit_test(an_ecm_holds_one_whole_udp_datagram),
	        cmocka_unit_test(an_ecm_may_not_use_the_data_port),
	        cmocka_unit_test(a_bad_reliable_message_names_its_error),
	        cmocka_unit_test(a_refresh_covers_its_scope),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
