/* The tap's link layers, fragments and TCP streams, and their bounds. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

#include "cli/tap/decoder.h"
#include "cli/tap/stream.h"
#include "tests/unit/support/frame.h"
#include "tests/unit/support/sample.h"
#include "tests/unit/support/sim.h"

#define WHOLE SIZE_MAX
#define QUERY_SIZE 21 /* on a stream, with its length */

static struct decoder decoder;
static char found[256]; /* the first letter of each name */
static struct prefix client;
static usec now;

static void on_found(void *ctx UNUSED, const struct trigger *trigger, usec time UNUSED)
{
	*strchr(found, '\0') = (char)trigger->name.wire[1];
	client = trigger->client;
}

static void start(int link)
{
	memset(&decoder, 0, sizeof(decoder));
	memset(found, 0, sizeof(found));
	decoder.link_type = link;
	decoder.dns_port = 53;
	decoder.found = on_found;
	decoder_start(&decoder);
}

static void finish(const char *names, enum tap_count count, uint64_t value)
{
	decoder_finish(&decoder);
	assert_string_equal(found, names);
	assert_int_equal(decoder.counts[count], value);
}

/* A query for each letter. */
static struct reader queries(const char *letters, bool tcp)
{
	static uint8_t bytes[2048];
	struct writer w = WRITER_OF(bytes);

	for (; *letters; letters++) {
		if (tcp)
			put_u16(&w, QUERY_SIZE - 2);
		trigger_put(&w,
		            &(struct trigger){.name = {3, {1, (uint8_t)*letters}}, .qtype = DNS_A},
		            1);
	}
	return reader_of(bytes, w.len);
}

static void take(const struct frame_spec *spec, struct reader data, size_t offset, size_t len)
{
	uint8_t bytes[2048];
	struct writer w = WRITER_OF(bytes);

	frame_put(&w, spec, data, offset, len);
	assert_false(w.full);
	put_u32(&w, 0); /* a link's padding or checksum */
	decoder_take(&decoder, now, bytes, w.len);
}

static void every_link_layer_is_read_and_every_cut_counted(void **state UNUSED)
{
	static const int links[] = {DLT_EN10MB, DLT_LINUX_SLL, DLT_LINUX_SLL2, DLT_RAW};

	for (unsigned n = 0; n < 4 * 8 * 3; n++) {
		struct frame_spec spec = {links[n % 4], n / 32, n & 4, n & 8, n & 16};
		uint8_t bytes[256];
		struct writer w = WRITER_OF(bytes);

		start(spec.link);
		frame_put(&w, &spec, queries("a", spec.tcp), 0, WHOLE);
		for (size_t len = 0; len <= w.len; len++)
			decoder_take(&decoder, now, bytes, len);
		finish("a", TAP_CUT_SHORT, w.len);
		assert_string_equal(PREFIX_TEXT(&client),
		                    spec.ipv6 ? "2001:db8:1::/56" : "10.1.0.0/24");
	}
}

static void other_ports_and_our_own_triggers_are_skipped(void **state UNUSED)
{
	start(DLT_RAW);
	static struct addr groups[] = {{AFI_IPV4, {239, 1, 1, 1}}, {AFI_IPV4, {10, 1, 0, 53}}};
	static const struct trigger_conf own = {{groups, 2}, .port = 53};

	decoder.own = &own;
	take(&(struct frame_spec){DLT_RAW}, queries("a", false), 0, WHOLE);
	decoder.dns_port = 5300;
	take(&(struct frame_spec){DLT_RAW}, queries("a", false), 0, WHOLE);
	finish("", TAP_OWN, 1);
	assert_int_equal(decoder.counts[TAP_NOT_DNS], 1);
}

static void shuffle(struct prng *prng, size_t *order, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		size_t other = prng_below(prng, (uint32_t)i + 1);

		order[i] = other < i ? order[other] : i;
		order[other] = i;
	}
}

static void fragments_come_in_any_order(void **state UNUSED)
{
	struct prng prng = {1};
	size_t order[4];

	for (unsigned round = 0; round < 200; round++) {
		struct frame_spec spec = {DLT_RAW, .ipv6 = round % 2}, other = spec;

		other.id = 1;
		start(DLT_RAW);
		shuffle(&prng, order, 4);
		for (size_t i = 0; i < 4; i++) {
			take(&spec, queries("a", false), 8 * order[i], 8);
			take(&other, queries("b", false), 8 * order[i], 8);
			take(&other, queries("b", false), 8 * order[i / 2], 8);
		}
		assert_string_equal(found, "ab");
		decoder_finish(&decoder);
	}
}

static void a_fragment_waits_only_so_long(void **state UNUSED)
{
	struct frame_spec spec = {DLT_RAW};

	start(DLT_RAW);
	take(&spec, queries("a", false), 0, 16);
	now += ASSEMBLY_IDLE;
	take(&spec, queries("b", false), 16, 16);
	finish("", TAP_INCOMPLETE_DATAGRAMS, 2);
}

static void segments_may_be_split_reordered_and_repeated(void **state UNUSED)
{
	struct prng prng = {2};
	size_t order[64];

	for (unsigned round = 0; round < 200; round++) {
		struct frame_spec spec = {DLT_RAW, .tcp = true, .syn = true,
		                          .sequence = 0U - round};
		struct reader stream = queries("abcde", true);
		size_t size = 2 + round % 60, count = (stream.len + size - 1) / size;

		start(DLT_RAW);
		take(&spec, stream, 0, 0);
		spec.syn = false;
		shuffle(&prng, order, count);
		for (size_t i = 0; i < count; i++) {
			take(&spec, stream, size * order[i], size);
			take(&spec, stream, size * order[i / 2], size + 3);
		}
		finish("abcde", TAP_INCOMPLETE_STREAMS, 0);
	}
}

static void a_stream_joined_midway_resumes_at_a_message(void **state UNUSED)
{
	struct frame_spec spec = {DLT_RAW, .tcp = true};
	struct reader stream = queries("abc", true);

	start(DLT_RAW);
	take(&spec, stream, 5, QUERY_SIZE - 5);
	take(&spec, stream, QUERY_SIZE, WHOLE);
	finish("bc", TAP_INCOMPLETE_STREAMS, 1);
}

static void a_stream_resumes_after_a_loss(void **state UNUSED)
{
	struct frame_spec spec = {DLT_RAW, .tcp = true};
	struct reader stream = queries("abcde", true);

	start(DLT_RAW);
	for (size_t i = 0; i < 5; i++) {
		now += STREAM_GAP_WAIT;
		if (i != 1)
			take(&spec, stream, i * QUERY_SIZE, QUERY_SIZE);
	}
	assert_string_equal(found, "acde");
	finish("acde", TAP_INCOMPLETE_STREAMS, 1);
}

/* Answers whose records are full of bytes that look like lengths and counts. */
static struct reader answers(const char *letters, size_t *ends)
{
	static const struct addr addrs[] = {{AFI_IPV4, {0, 30, 0, 1}}, {AFI_IPV4, {10, 0, 0, 1}}};
	static uint8_t bytes[2048];
	struct writer w = WRITER_OF(bytes);

	for (size_t i = 0; letters[i]; i++) {
		size_t start = w.len;

		put_u16(&w, 0);
		trigger_put(&w,
		            &(struct trigger){TRIGGER_RESPONSE,
		                              .name = {3, {1, (uint8_t)letters[i]}}, .qtype = DNS_A,
		                              .addrs = addrs, .addr_count = 1 + i % 2,
		                              .ttl = (uint32_t)i % 3},
		            i);
		patch_uint(&w, start, w.len - start - 2, 2);
		ends[i] = w.len;
	}
	return reader_of(bytes, w.len);
}

static void any_lost_segment_costs_only_the_messages_in_it(void **state UNUSED)
{
	static const char letters[] = "abcdefghijklmnopqrstuv";
	size_t ends[sizeof(letters)];
	struct reader stream = answers(letters, ends);

	for (size_t size = 1; size < 200; size += 7) {
		for (size_t lost = 0; lost < stream.len; lost += size * (1 + 20 / size)) {
			struct frame_spec spec = {DLT_RAW, .tcp = true, .syn = size % 2};
			char expected[sizeof(letters)] = "";

			start(DLT_RAW);
			take(&spec, stream, 0, 0);
			spec.syn = false;
			for (size_t at = 0; at < stream.len; at += size)
				if (at != lost)
					take(&spec, stream, at, size);
			for (size_t i = 0; letters[i]; i++)
				if (ends[i] <= lost || (i && ends[i - 1] >= lost + size))
					*strchr(expected, '\0') = letters[i];
			decoder_finish(&decoder);
			assert_string_equal(found, expected);
		}
	}
}

static void more_gaps_than_a_stream_keeps_lose_no_whole_message(void **state UNUSED)
{
	struct frame_spec spec = {DLT_RAW, .tcp = true};
	char expected[2 * ASSEMBLY_RUNS_MAX + 1] = "";

	start(DLT_RAW);
	for (size_t i = 0; i < sizeof(expected) - 1; i++) {
		expected[i] = 'a';
		take(&spec, queries("a", true), 0, WHOLE);
		spec.sequence += i == 50 ? 1000000 : 100;
	}
	finish(expected, TAP_MALFORMED, 0);
}

static void a_mirror_port_may_show_each_segment_again_later(void **state UNUSED)
{
	start(DLT_RAW);
	for (size_t copy = 0; copy < 2; copy++) {
		take(&(struct frame_spec){DLT_RAW, .tcp = true, .syn = true}, queries("", true), 0,
		     0);
		take(&(struct frame_spec){DLT_RAW, .tcp = true}, queries("ab", true), 0,
		     30 + 30 * copy);
	}
	finish("ab", TAP_INCOMPLETE_STREAMS, 0);
}

static void a_segment_is_read_up_to_the_snap_length(void **state UNUSED)
{
	uint8_t bytes[256];
	struct writer w = WRITER_OF(bytes);

	start(DLT_RAW);
	frame_put(&w, &(struct frame_spec){DLT_RAW, .tcp = true}, queries("abc", true), 0, WHOLE);
	decoder_take(&decoder, now, bytes, w.len - 1);
	finish("ab", TAP_CUT_SHORT, 1);
}

static void offload_may_leave_the_ip_length_zero(void **state UNUSED)
{
	for (unsigned ipv6 = 0; ipv6 < 2; ipv6++) {
		uint8_t bytes[256];
		struct writer w = WRITER_OF(bytes);

		start(DLT_RAW);
		frame_put(&w, &(struct frame_spec){DLT_RAW, .ipv6 = ipv6, .tcp = true},
		          queries("ab", true), 0, WHOLE);
		patch_uint(&w, ipv6 ? 4 : 2, 0, 2);
		decoder_take(&decoder, now, bytes, w.len);
		finish("ab", TAP_MALFORMED, 0);
	}
}

static void bytes_after_a_message_are_ignored(void **state UNUSED)
{
	struct reader padded = queries("a", false);

	padded.len += 5;
	start(DLT_RAW);
	take(&(struct frame_spec){DLT_RAW}, padded, 0, WHOLE);
	finish("a", TAP_MALFORMED, 0);
}

static void a_new_connection_on_the_same_ports_starts_afresh(void **state UNUSED)
{
	struct frame_spec spec = {DLT_RAW, .tcp = true, .syn = true, .sequence = 1000};

	start(DLT_RAW);
	take(&spec, queries("a", true), 0, 10);
	spec.sequence = 900;
	take(&spec, queries("b", true), 0, WHOLE);
	finish("b", TAP_INCOMPLETE_STREAMS, 1);
}

static void memory_is_bounded(void **state UNUSED)
{
	static const uint8_t zeros[UINT16_MAX - 8];

	start(DLT_RAW);
	for (uint16_t id = 0; id < 3 * ASSEMBLIES_MAX; id++) {
		take(&(struct frame_spec){DLT_RAW, .id = id}, reader_of(zeros, sizeof(zeros)),
		     64000, 8);
		take(&(struct frame_spec){DLT_RAW, .tcp = true, .id = id}, queries("a", true), 0,
		     10);
		assert_true(decoder.fragments.bytes <= ASSEMBLIES_BYTES_MAX);
		assert_true(decoder.streams.table.map.count <= ASSEMBLIES_MAX);
	}
	take(&(struct frame_spec){DLT_RAW}, queries("z", false), 0, 16);
	take(&(struct frame_spec){DLT_RAW}, queries("z", false), 16, 16);
	finish("z", TAP_INCOMPLETE_DATAGRAMS, (uint64_t)3 * ASSEMBLIES_MAX);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        cmocka_unit_test(every_link_layer_is_read_and_every_cut_counted),
	        cmocka_unit_test(other_ports_and_our_own_triggers_are_skipped),
	        cmocka_unit_test(fragments_come_in_any_order),
	        cmocka_unit_test(a_fragment_waits_only_so_long),
	        cmocka_unit_test(segments_may_be_split_reordered_and_repeated),
	        cmocka_unit_test(a_stream_joined_midway_resumes_at_a_message),
	        cmocka_unit_test(a_stream_resumes_after_a_loss),
	        cmocka_unit_test(any_lost_segment_costs_only_the_messages_in_it),
	        cmocka_unit_test(more_gaps_than_a_stream_keeps_lose_no_whole_message),
	        cmocka_unit_test(a_mirror_port_may_show_each_segment_again_later),
	        cmocka_unit_test(a_segment_is_read_up_to_the_snap_length),
	        cmocka_unit_test(offload_may_leave_the_ip_length_zero),
	        cmocka_unit_test(bytes_after_a_message_are_ignored),
	        cmocka_unit_test(a_new_connection_on_the_same_ports_starts_afresh),
	        cmocka_unit_test(memory_is_bounded),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
