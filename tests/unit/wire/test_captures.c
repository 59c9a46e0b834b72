/* Every message in the captures of lispers.net, as our parsers read it. */
#include <glob.h>
#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

#include "tests/unit/support/capture.h"
#include "tests/unit/support/notation.h"
#include "wire/data.h"
#include "wire/ecm.h"
#include "wire/ip.h"
#include "wire/register.h"
#include "wire/reply.h"
#include "wire/request.h"

static char text[2048];

#define SAY(...) notation_add(text, sizeof(text), __VA_ARGS__)

static void say_skipped(unsigned skipped)
{
	if (skipped)
		SAY("skipped=%u", skipped);
}

/* With the first record's TTL, if it has locators. */
static void say_records(struct records records)
{
	struct record first;

	notation_add_records(text, sizeof(text), records);
	if (records_next(&records, &first) && first.locator_count)
		SAY("ttl=%u", first.ttl);
	say_skipped(records.skipped);
}

static void say_request(struct reader *r)
{
	struct map_request request;
	struct question question;

	if (!map_request_parse(r, &request))
		return;
	SAY("%s", request.probe ? "probe" : request.smr ? "smr" : "request");
	while (questions_next(&request.questions, &question))
		SAY("%s%s", PREFIX_TEXT(&question.eid), question.notify ? "+N" : "");
	if (request.source.addr.afi)
		SAY("from %s", PREFIX_TEXT(&request.source));
	for (size_t i = 0; i < request.rloc_count; i++)
		SAY("%s%s", i ? "" : "via ", ADDR_TEXT(&request.rlocs[i]));
	if (request.has_mapping)
		notation_add_record(text, sizeof(text), &request.mapping);
	if (request.has_id)
		SAY("%s", request.no_site_id ? "xtr-id" : "xtr-id site-id");
	say_skipped(request.skipped);
}

static void say_reply(struct reader *r)
{
	struct map_reply reply;

	if (!map_reply_parse(r, &reply))
		return;
	SAY("%s", reply.probe ? "probe-reply" : "reply");
	say_records(reply.records);
}

static void say_register(struct reader *r)
{
	static const char *const types[] = {"register", "notify", "ack"};
	static const struct secret key = {sizeof(CAPTURE_KEY) - 1, CAPTURE_KEY};
	struct map_register message;

	if (!map_register_parse(r, &message))
		return;
	SAY("%s%s", types[message.type - LISP_MAP_REGISTER], message.reliable ? "+r" : "");
	if (!auth_verify(r->data, r->len, &message.auth, &key))
		SAY("unsigned");
	say_records(message.records);
}

static void say_control(struct reader *r)
{
	struct ecm ecm;

	if (lisp_type(r->data, r->len) == LISP_ECM) {
		if (!ecm_parse(r, &ecm))
			return;
		*r = ecm.message;
	}
	if (lisp_type(r->data, r->len) == LISP_MAP_REQUEST)
		say_request(r);
	else if (lisp_type(r->data, r->len) == LISP_MAP_REPLY)
		say_reply(r);
	else
		say_register(r);
}

static void say_data(struct reader *r)
{
	struct ip_header ip;
	uint32_t iid;

	if (data_header_parse(r, &iid) && ip_header_get(r, &ip))
		SAY("[%u]%s", iid, ADDR_TEXT(&ip.destination));
}

static const char *reading(const char *name, struct reader r)
{
	text[0] = '\0';
	if (strcmp(name, "data") == 0)
		say_data(&r);
	else
		say_control(&r);
	return reader_ok(&r) ? text : r.status == WIRE_UNSUPPORTED ? "unsupported" : "malformed";
}

/* premap's locators, lispers.net's, and the look-up tool's. */
#define OURS "192.0.2.11"
#define OURS_6 "2001:db8::11"
#define OURS_BOTH OURS "," OURS_6
#define ITS "192.0.2.12"
#define VIA_ITS " via 192.0.2.12"
#define VIA_BOTH " via 192.0.2.12 2001:db8::12"
#define VIA_TOOL " via 192.0.2.99"
#define DAY " ttl=1440"

#define ITS_SITE "10.2.0.0/24>" ITS
#define ITS_FIVE                                                                                  \
	ITS_SITE " fd00:2::/64>" ITS ",2001:db8::12 [7]10.2.7.0/24>" ITS " [7]fd00:2:7::/64>" ITS \
	         " [16777215]10.2.8.0/24>" ITS " ttl=3"
#define OUR_FIVE(n)                                                                         \
	"10.1." n ".0/24>" OURS " fd00:1:" n "::/64>" OURS_BOTH " [7]10.1." n ".0/24>" OURS \
	" [7]fd00:1:" n "::/64>" OURS_6 " [16777215]10.1." n ".0/24>" OURS DAY
#define WITH_R_BIT                                                    \
	"register+r 10.1.0.0/24>" OURS_BOTH " fd00:1::/64>" OURS_BOTH \
	" [7]10.1.77.0/24>" OURS_BOTH DAY
#define ASKED(eid, answer) "request " eid VIA_TOOL, "reply " answer
#define DENIED(eid) ASKED(eid, eid ":native15"), "reply " eid ":native15", "reply " eid ":gone"
#define MOVED "unsigned 10.1.0.10/32>192.0.2.21" DAY

/* NOLINTBEGIN(bugprone-suspicious-missing-comma): each text is put together from pieces */
static const struct capture {
	const char *name;
	const char *frames[48];
} captures[] = {
        {"data",
         {"[0]10.1.0.10", "[0]10.1.0.10", "[7]10.1.0.10", "[7]10.1.0.10", "[0]10.1.0.10",
          "[0]10.1.0.10", "[0]fd00:1::10", "[0]fd00:1::10", "[0]10.1.0.10"}},
        {"etr-register-afi-list",
         {"register " ITS_SITE " ttl=3", "register " ITS_SITE " 10.2.1.0/24>" ITS " ttl=3",
          "register " ITS_SITE " 10.2.1.0/24>" ITS " ttl=3"}},
        {"etr-register-other-lcaf",
         {"register " ITS_SITE " 10.2.1.0/24>" ITS " ttl=3 skipped=1",
          "register " ITS_SITE " 10.2.1.0/24:ask ttl=3 skipped=1",
          "register " ITS_SITE " ttl=3 skipped=1", "register " ITS_SITE " ttl=3 skipped=1",
          "register " ITS_SITE " ttl=3 skipped=1"}},
        {"etr-register-plain",
         {"register " ITS_SITE " ttl=3", "register " ITS_FIVE, "notify " ITS_FIVE, "ack",
          "register " ITS_SITE " ttl=3", "notify " ITS_SITE " ttl=3", "ack",
          "register " ITS_SITE " ttl=1", "notify " ITS_SITE " ttl=1", "ack"}},
        {"etr-reply-afi-list", {"reply " ITS_SITE DAY, "reply 10.2.1.0/24>" ITS DAY}},
        {"itr-request-security", {"request 10.1.0.10/32 from 10.2.0.10/32" VIA_BOTH}},
        {"itr-requests",
         {"request 10.1.0.10/32 from 10.2.0.10/32" VIA_BOTH, "request" VIA_BOTH " skipped=1",
          "request fd00:1::10/128 from fd00:2::10/128" VIA_BOTH,
          "request [7]10.1.0.10/32 from [7]10.2.0.10/32" VIA_BOTH, "request 10.2.0.5/32" VIA_TOOL,
          "request fd00:2::5/128" VIA_TOOL, "request [7]10.2.7.5/32" VIA_TOOL,
          "request [7]fd00:2:7::5/128" VIA_TOOL}},
        {"lookup-bare-instance",
         {"request [7]10.2.7.5/32" VIA_TOOL, "malformed",
          "request [7]10.2.7.5/32 from [7]10.1.0.10/32" VIA_TOOL,
          "request [7]10.2.7.5/32 from [7]10.1.0.10/32" VIA_TOOL, "reply [7]10.2.7.0/24>" ITS DAY}},
        {"ms-ignores-r-bit", {WITH_R_BIT, WITH_R_BIT, WITH_R_BIT}},
        {"ms-notify",
         {"register " OUR_FIVE("1"), "notify " OUR_FIVE("1"), "register " OUR_FIVE("2"),
          "notify " OUR_FIVE("2"), "register " OUR_FIVE("3"), "notify " OUR_FIVE("3"),
          "register " OUR_FIVE("4"), "register 10.1.9.0/24>" OURS " 10.77.0.0/24>" OURS DAY,
          "notify 10.1.9.0/24>" OURS " 10.77.0.0/24>" OURS DAY, "notify 10.1.0.0/24>" OURS DAY,
          "notify 10.1.0.0/24>" ITS DAY, "notify 10.1.0.0/24>" ITS DAY,
          "ack 10.1.0.0/24>" ITS DAY}},
        {"ms-replies",
         {ASKED("10.1.1.5/32", "10.1.1.0/24>" OURS DAY),
          ASKED("10.1.2.5/32", "10.1.2.0/24>" OURS DAY),
          ASKED("10.1.3.5/32", "10.1.3.0/24>" OURS DAY),
          ASKED("fd00:1:2::5/128", "fd00:1:2::/64>" OURS_BOTH DAY),
          ASKED("[7]10.1.2.5/32", "[7]10.1.2.0/24>" OURS DAY),
          ASKED("[7]fd00:1:2::5/128", "[7]fd00:1:2::/64>" OURS_6 DAY),
          ASKED("[16777215]10.1.2.5/32", "[16777215]10.1.2.0/24>" OURS DAY),
          ASKED("10.1.200.1/32", "10.1.200.1/32:native1"),
          ASKED("10.2.0.5/32", "10.2.0.0/24:native1"),
          ASKED("10.3.0.5/32", "10.3.0.0/24>" OURS " ttl=1"),
          ASKED("10.4.0.5/32", "10.4.0.0/24:native1"),
          ASKED("10.5.0.5/32", "10.5.0.0/24:drop1"),
          DENIED("10.77.0.5/32"),
          DENIED("198.51.100.7/32"),
          DENIED("fd00:9::1/128"),
          DENIED("[9]10.1.1.1/32"),
          ASKED("10.1.2.5/32", "10.1.2.0/24>" OURS DAY),
          "request 10.1.2.5/32 via 2001:db8::99",
          "reply 10.1.2.0/24>" OURS DAY,
          "request fd00:1:2::5/128 via 2001:db8::99",
          "reply fd00:1:2::/64>" OURS_BOTH DAY}},
        {"names",
         {"register " ITS_SITE " ttl=3 skipped=2", "unsupported", "reply skipped=1", "unsupported",
          "reply skipped=1", "unsupported", "reply skipped=1", "unsupported", "reply skipped=1"}},
        {"probe-telemetry",
         {"probe from 10.1.0.0/32" VIA_ITS " skipped=1",
          "probe from fd00:1::/128" VIA_ITS " skipped=1", "probe 10.1.0.0/24" VIA_ITS " skipped=1",
          "probe 10.1.0.0/24" VIA_ITS " skipped=1", "probe 10.1.0.0/24" VIA_ITS " skipped=1"}},
        {"probes",
         {"probe 10.2.0.0/24 via " OURS, "probe-reply " ITS_SITE DAY,
          "probe from 10.1.0.0/32" VIA_ITS, "probe from fd00:1::/128" VIA_ITS,
          "probe fd00:2::/64 via " OURS, "probe-reply fd00:2::/64>" ITS DAY,
          "probe 10.1.0.0/24" VIA_ITS, "probe-reply 10.1.0.0/24>" OURS DAY,
          "probe 10.2.0.0/24 via " OURS " 10.1.0.0/24>" OURS, "probe 10.2.0.0/24 via " OURS,
          "probe-reply " ITS_SITE DAY, "smr 10.2.0.0/24 from 10.1.0.0/32 via 192.0.2.21",
          "smr 10.2.0.0/24 from fd00:1::/128 via 192.0.2.21"}},
        {"pubsub-with-lispers",
         {"request 10.1.0.10/32+N" VIA_TOOL " xtr-id", "notify unsigned 10.1.0.10/32>" OURS DAY,
          "register 10.1.0.0/24>192.0.2.21" DAY, "notify " MOVED,
          "notify 10.1.0.0/24>192.0.2.21" DAY, "ack " MOVED,
          "request 10.1.0.10/32+N from 10.2.0.10/32" VIA_ITS " xtr-id",
          "notify unsigned 10.1.0.10/32>" OURS DAY, "notify " MOVED, "notify " MOVED,
          "notify " MOVED, "notify " MOVED}},
};

/* NOLINTEND(bugprone-suspicious-missing-comma) */

static size_t count_misread(const struct capture *capture)
{
	size_t misread = 0;
	unsigned number = 1;

	for (const char *const *meant = capture->frames; *meant; meant++, number++) {
		const char *got = reading(capture->name, capture_frame(capture->name, number));

		if (strcmp(got, *meant) == 0)
			continue;
		print_error("%s, frame %u: \"%s\", not \"%s\"\n", capture->name, number, got,
		            *meant);
		misread++;
	}
	assert_int_equal(capture_frame(capture->name, number).len, 0);
	return misread;
}

static void every_captured_message_reads_as_it_was_meant(void **state UNUSED)
{
	size_t misread = 0;
	glob_t files;

	for (size_t i = 0; i < ARRAY_LEN(captures); i++)
		misread += count_misread(&captures[i]);
	assert_int_equal(misread, 0);
	assert_int_equal(glob(CAPTURE_FOLDER "/*.pcap", 0, NULL, &files), 0);
	assert_int_equal(files.gl_pathc, ARRAY_LEN(captures));
	globfree(&files);
}

static void a_captured_subscription_is_written_back_byte_for_byte(void **state UNUSED)
{
	struct reader r = capture_frame("pubsub-with-lispers", 7);
	uint8_t bytes[256];
	struct writer w = WRITER_OF(bytes);
	struct map_request request;
	struct question question;
	struct ecm ecm;

	assert_true(ecm_parse(&r, &ecm) && map_request_parse(&ecm.message, &request));
	assert_true(questions_next(&request.questions, &question));
	assert_false(request.questions.names);
	assert_memory_equal(request.id.xtr, ecm.message.data + ecm.message.len - 16, 16);
	map_request_put(&w, &request, &question, 1);
	assert_int_equal(w.len, ecm.message.len);
	assert_memory_equal(bytes, ecm.message.data, w.len);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        cmocka_unit_test(every_captured_message_reads_as_it_was_meant),
	        cmocka_unit_test(a_captured_subscription_is_written_back_byte_for_byte),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
