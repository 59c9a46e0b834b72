/* premap-itr, given what lispers.net sent. */
#include "tests/unit/support/capture.h"
#include "tests/unit/support/hex.h"
#include "tests/unit/support/itr_rig.h"

#define XTR "router = builtin\n" RIG_SITE RIG_RESOLVER
#define NONCE_AT 4
#define REPLY(count) "200000" count " 0000000000000000 "

static void deliver(struct rig *rig, const char *from, struct reader message)
{
	control_plane_receive(rig->itr->xtr, &(struct datagram){message.data, message.len,
	                                                        sim_endpoint(from, SIM_PORT),
	                                                        sim_addr("192.0.2.11")});
	sim_run(rig->sim, 10 * MSEC);
}

/* The Map-Resolver gives that reply, with the nonce of its last request. */
static void answer_with(struct rig *rig, struct reader reply)
{
	uint8_t bytes[LISP_DATAGRAM_MAX];
	struct writer w = WRITER_OF(bytes);

	put_rest(&w, reply);
	patch_uint(&w, NONCE_AT, rig->resolver.heard[rig->resolver.count - 1].request.nonce, 8);
	deliver(rig, "192.0.2.1", reader_of(bytes, w.len));
}

static struct rig *rig_asking_for(const char *address)
{
	struct rig *rig = rig_new(XTR);

	rig->resolver.silent = true;
	assert_false(rig_packet(rig, address));
	assert_true(SIM_UNTIL(rig->sim, rig->resolver.count, SECOND));
	return rig;
}

static void a_locator_with_a_name_is_cached(UNUSED void **state)
{
	struct reader reply = capture_frame("etr-reply-afi-list", 1);
	struct rig *rig = rig_asking_for("10.2.0.5");

	answer_with(rig, reply);
	assert_string_equal(rig_cached(rig, "10.2.0.5"), "10.2.0.0/24 192.0.2.12");
	assert_int_equal(rig->itr->xtr->counters.unsupported, 0);
	rig_free(rig);
}

static void a_mapping_for_30_seconds_is_gone_in_a_minute(UNUSED void **state)
{
	struct reader reply = capture_frame("ms-replies", 20);
	struct rig *rig = rig_asking_for("10.3.0.5");

	answer_with(rig, reply);
	assert_string_equal(rig_cached(rig, "10.3.0.5"), "10.3.0.0/24 192.0.2.11");
	sim_run(rig->sim, MINUTE + SECOND);
	assert_string_equal(rig_cached(rig, "10.3.0.5"), "miss");
	rig_free(rig);
}

static void probes_with_telemetry_or_without_an_eid_are_answered(UNUSED void **state)
{
	struct reader bare = capture_frame("probes", 3);
	struct rig *rig = rig_new(XTR);

	deliver(rig, "192.0.2.12", bare);
	assert_int_equal(rig->far.replies, 1);
	for (unsigned frame = 1; frame <= 5; frame++) {
		deliver(rig, "192.0.2.12", capture_frame("probe-telemetry", frame));
		assert_int_equal(rig->far.replies, 1 + frame);
		assert_int_equal(rig->itr->xtr->counters.unsupported, frame);
	}
	struct reader r = reader_of(rig->far.reply, rig->far.reply_len);
	struct map_reply reply;

	assert_true(map_reply_parse(&r, &reply) && reply.probe && reply.records.count == 1);
	rig_free(rig);
}

static void a_wider_record_does_not_hide_an_unusable_one(UNUSED void **state)
{
	struct rig *rig = rig_asking_for("10.2.9.5");

	answer_with(
	        rig,
	        reader_of_hex(REPLY(
	                "02") "000005a0 01 10 0000 0000 0001 0a020000 0164ff00 0001 0001 c000020c"
	                      "000005a0 01 18 0000 0000 0001 0a020100 0164ff00 0001 4003 0000 0a00 "
	                      "0000"));
	assert_true(rig_packet(rig, "10.2.9.5"));
	assert_false(rig_packet(rig, "10.2.1.5"));
	assert_int_equal(rig->itr->xtr->counters.unsupported, 1);
	rig_free(rig);
}

static void an_unreadable_reply_marks_no_resolver_down(UNUSED void **state)
{
	struct rig *rig = rig_asking_for("10.2.0.5");
	size_t answered = 0;

	while (SIM_UNTIL(rig->sim, rig->resolver.count > answered, 20 * SECOND)) {
		answered++;
		answer_with(rig, reader_of_hex(REPLY("01") "000005a0 00 18 0000 0000 0003 0000"));
	}
	json_t *row = client_describe_resolver(rig->itr->client, 0);

	assert_string_equal(json_string_value(json_object_get(row, "state")), "up");
	assert_int_equal(rig->itr->xtr->counters.unsupported, answered);
	assert_string_equal(rig_cached(rig, "10.2.0.5"), "miss");
	json_decref(row);
	rig_free(rig);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        cmocka_unit_test(a_locator_with_a_name_is_cached),
	        cmocka_unit_test(a_mapping_for_30_seconds_is_gone_in_a_minute),
	        cmocka_unit_test(probes_with_telemetry_or_without_an_eid_are_answered),
	        cmocka_unit_test(a_wider_record_does_not_hide_an_unusable_one),
	        cmocka_unit_test(an_unreadable_reply_marks_no_resolver_down),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
