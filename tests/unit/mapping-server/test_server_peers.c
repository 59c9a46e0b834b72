/* premap-ms, given what lispers.net sent and what deployed routers may send. */
#include "tests/unit/support/capture.h"
#include "tests/unit/support/hex.h"
#include "tests/unit/support/ms_rig.h"
#include "wire/reliable.h"

#define ITS_SITE(more)                 \
	"site lyon { key=" CAPTURE_KEY \
	" prefixes={10.2.0.0/16} rlocs={192.0.2.12,192.0.2.13} " more " }\n"
#define UNSUPPORTED(rig) ((rig)->server->env.counters.unsupported)
#define NAME_EID " 0011 6100 "
#define NAME_RECORD "000005a0 01 10 1000 0000" NAME_EID "0164ff00 0005 0001 c000020c"
#define PATH_RECORD "000005a0 01 18 1000 0000 0001 0a020100 0164ff00 0005 4003 0000 0a00 0000"

static const struct secret key = {sizeof(CAPTURE_KEY) - 1, CAPTURE_KEY};

static void send_from(struct ms_rig *rig, struct sim_host *host, struct reader message)
{
	sim_send(host, RIG_SERVER, message.data, message.len);
	sim_run(rig->sim, 100 * MSEC);
}

/* A signed Map-Register of one record. It lasts until the next call. */
static struct reader register_of(struct ms_rig *rig, const char *record)
{
	static uint8_t bytes[256];
	struct map_register message = {
	        LISP_MAP_REGISTER, .want_notify = true,
	        .auth = {.nonce = ++rig->nonce, .algorithm = AUTH_HMAC_SHA256}};
	struct writer w = WRITER_OF(bytes);

	map_register_begin(&w, &message);
	put_hex(&w, record);
	patch_uint(&w, 3, 1, 1);
	map_register_finish(&w, &message, &key);
	return reader_of(bytes, w.len);
}

static void a_locator_with_a_host_name_registers(void **state)
{
	struct ms_rig *rig = *state;

	ms_load(rig, PARIS("") ITS_SITE(""), "");
	send_from(rig, rig->etr, capture_frame("etr-register-afi-list", 1));
	assert_int_equal(rig->etr->inbox.count, 1);
	assert_string_equal(ms_ask(rig, rig->itr, "10.2.0.5"), "10.2.0.0/24>192.0.2.12");
	assert_int_equal(UNSUPPORTED(rig), 0);
}

static void plain_records_register_beside_others(void **state)
{
	struct ms_rig *rig = *state;

	ms_load(rig, PARIS("") ITS_SITE(""), "");
	for (unsigned frame = 1; frame <= 5; frame++) {
		send_from(rig, rig->etr, capture_frame("etr-register-other-lcaf", frame));
		assert_int_equal(rig->etr->inbox.count, frame);
		assert_int_equal(UNSUPPORTED(rig), frame);
	}
	assert_string_equal(ms_ask(rig, rig->itr, "10.2.0.5"), "10.2.0.0/24>192.0.2.12");
	send_from(rig, rig->etr, capture_frame("names", 1));
	assert_int_equal(UNSUPPORTED(rig), 7);
}

static void a_wider_mapping_does_not_hide_an_unusable_one(void **state)
{
	struct ms_rig *rig = *state;

	ms_load(rig, PARIS("") ITS_SITE(""), "10.2.0.0/16 192.0.2.13\n");
	send_from(rig, rig->etr, register_of(rig, PATH_RECORD));
	assert_string_equal(ms_ask(rig, rig->itr, "10.2.1.5"), "10.2.1.0/24:ask");
	assert_string_equal(ms_ask(rig, rig->itr, "10.2.9.5"), "10.2.8.0/21>192.0.2.13");
}

static void an_unusable_registration_displaces_no_usable_one(void **state)
{
	struct ms_rig *rig = *state;

	ms_load(rig, SITES, "");
	ms_register(rig, rig->etr2, "10.2.1.0/24 192.0.2.13", PROXY);
	ms_load(rig, PARIS("") ITS_SITE("next-key=k"), "");
	send_from(rig, rig->etr, register_of(rig, PATH_RECORD));
	assert_int_equal(rig->etr->inbox.count, 1);
	assert_string_equal(ms_ask(rig, rig->itr, "10.2.1.5"), "10.2.1.0/24>192.0.2.13");
}

static void a_register_with_an_unknown_family_is_counted(void **state)
{
	struct ms_rig *rig = *state;

	send_from(rig, rig->etr, register_of(rig, "000005a0 00 10 1000 0000 0003 0000"));
	assert_int_equal(UNSUPPORTED(rig), 1);
}

static void a_request_with_a_security_key_is_answered(void **state)
{
	struct ms_rig *rig = *state;
	struct sim_host *asking = sim_host(rig->sim, "192.0.2.12");

	asking->port = 0xc175; /* the inner source port */
	ms_load(rig, SITES, "10.1.0.0/24 192.0.2.11\n");
	send_from(rig, asking, capture_frame("itr-request-security", 1));
	assert_int_equal(asking->inbox.count, 1);
	assert_int_equal(UNSUPPORTED(rig), 0);
}

static void requests_for_a_group_or_a_name_are_counted(void **state)
{
	struct ms_rig *rig = *state;

	send_from(rig, rig->etr, capture_frame("itr-requests", 2));
	send_from(rig, rig->etr, capture_frame("names", 2));
	assert_int_equal(UNSUPPORTED(rig), 2);
	assert_int_equal(rig->host->sent, 0);
}

static size_t keep_input(void *ctx, const uint8_t *data, size_t len)
{
	put_bytes(ctx, data, len);
	return len;
}

static void must_stay_up(UNUSED void *ctx, const char *why)
{
	fail_msg("%s", why);
}

static void a_name_opens_a_session(void **state)
{
	static const struct stream_handler handler = {.input = keep_input, .down = must_stay_up};
	struct ms_rig *rig = *state;
	struct endpoint server = sim_endpoint(RIG_SERVER, SIM_PORT);
	uint8_t in[256], out[256];
	struct writer heard = WRITER_OF(in), w = WRITER_OF(out);
	struct reliable_frame frame;

	ms_load(rig, ITS_SITE("dialect=deployed"), "");
	send_from(rig, rig->etr, register_of(rig, NAME_RECORD));
	assert_int_equal(rig->etr->inbox.count, 1);
	struct stream *stream =
	        rig->etr->net.connect(&rig->etr->net, &server, NULL, &handler, &heard);

	assert_true(SIM_UNTIL(rig->sim, heard.len, 5 * SECOND));
	writer_rewind(&heard, 0);
	reliable_message_put(&w,
	                     &(struct reliable_message){RELIABLE_REGISTRATION,
	                                                .inner = register_of(rig, NAME_RECORD)});
	stream_write(stream, out, w.len);
	sim_run(rig->sim, 2 * MINUTE);
	struct reader r = reader_of(in, heard.len);

	assert_true(reliable_frame_parse(&r, &frame) && frame.type == RELIABLE_REJECTION);
	writer_rewind(&w, 0);
	put_rest(&w, frame.body);
	assert_true(writer_holds_hex(&w, "01 0000 10" NAME_EID));
	assert_int_equal(UNSUPPORTED(rig), 2);
	stream_close(stream);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        RIG_TEST(a_locator_with_a_host_name_registers),
	        RIG_TEST(plain_records_register_beside_others),
	        RIG_TEST(a_wider_mapping_does_not_hide_an_unusable_one),
	        RIG_TEST(an_unusable_registration_displaces_no_usable_one),
	        RIG_TEST(a_register_with_an_unknown_family_is_counted),
	        RIG_TEST(a_request_with_a_security_key_is_answered),
	        RIG_TEST(requests_for_a_group_or_a_name_are_counted),
	        RIG_TEST(a_name_opens_a_session),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
