/* The data header, and the headers of the packets behind it. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include <netinet/in.h>

#include "tests/unit/support/prng.h"
#include "wire/data.h"
#include "wire/ip.h"

enum {
	NOT_ECT,
	ECT1,
	ECT0,
	CE,
	DROP
};

/* UDP from 10.1.0.10 port 1000 to 10.2.0.10 port 53, with DF and TTL 64. */
static const uint8_t ipv4[] = {0x45, 0,  0,  28, 0, 1,  0x40, 0,    64, 17, 0x26, 0xba, 10, 1,
                               0,    10, 10, 2,  0, 10, 3,    0xe8, 0,  53, 0,    8,    0,  0};
/* The first fragment of such a datagram, behind a destination options header. */
static const uint8_t ipv6[64] = {
        0x6b, 0x81, 0x23, 0x45,      0, 24, 60, 9,        0xfd, [23] = 1, 0xfd, [39] = 2, 44,
        0,    1,    4,    [48] = 17, 0, 0,  1,  [56] = 3, 0xe8, 0,        53,   0,        8};

static bool parse_header(const uint8_t *bytes, size_t len, uint32_t *iid)
{
	struct reader r = reader_of(bytes, len);

	return data_header_parse(&r, iid);
}

static void test_nonce_and_status_bits_are_no_instance(UNUSED void **state)
{
	/* The flags and status bits that Cisco IOS sends; then the same with instance 100. */
	static const uint8_t plain[] = {0xc0, 0x0e, 0x53, 0xfa, 0, 0, 0, 1};
	static const uint8_t many_bits[] = {0xc4, 0x0e, 0x53, 0xfa, 0xff, 0xff, 0xff, 0xff};
	static const uint8_t tenant[] = {0xc8, 0x0e, 0x53, 0xfa, 0, 0, 100, 1};
	uint32_t iid;

	assert_true(parse_header(plain, 8, &iid) && iid == 0);
	assert_true(parse_header(many_bits, 8, &iid) && iid == 0);
	assert_true(parse_header(tenant, 8, &iid) && iid == 100);
}

static void test_header_sets_only_the_instance(UNUSED void **state)
{
	uint8_t bytes[2 * DATA_HEADER_SIZE];
	struct writer w = WRITER_OF(bytes);

	data_header_put(&w, 0);
	data_header_put(&w, 0xabcdef);
	assert_memory_equal(bytes, "\0\0\0\0\0\0\0\0\x08\0\0\0\xab\xcd\xef\0", sizeof(bytes));
}

static void test_short_or_encrypted_header_is_refused(UNUSED void **state)
{
	uint8_t bytes[DATA_HEADER_SIZE] = {0};
	uint32_t iid;

	for (size_t len = 0; len < sizeof(bytes); len++)
		assert_false(parse_header(bytes, len, &iid));
	for (bytes[0] = 1; bytes[0] <= 3; bytes[0]++)
		assert_false(parse_header(bytes, sizeof(bytes), &iid));
}

static void test_ecn_follows_rfc_6040(UNUSED void **state)
{
	static const int order[] = {NOT_ECT, ECT0, ECT1, CE};
	static const int figure_4[4][4] = {{NOT_ECT, NOT_ECT, NOT_ECT, DROP},
	                                   {ECT0, ECT0, ECT1, CE},
	                                   {ECT1, ECT1, ECT1, CE},
	                                   {CE, CE, CE, CE}};

	for (int inner = 0; inner < 4; inner++) {
		for (int outer = 0; outer < 4; outer++) {
			uint8_t class;
			bool kept =
			        data_inner_class(0xb8 | order[outer], 0x44 | order[inner], &class);

			assert_int_equal(kept ? class : 0xb8 | DROP, 0xb8 | figure_4[inner][outer]);
		}
	}
}

static void test_inner_headers_are_read(UNUSED void **state)
{
	struct ip_header ip;

	assert_true(ip_parse(ipv4, sizeof(ipv4), &ip));
	assert_string_equal(ADDR_TEXT(&ip.destination), "10.2.0.10");
	assert_true(ip.dont_fragment && !ip.fragment && ip.ttl == 64 && ip.transport == 20);
	assert_true(ip_parse(ipv6, sizeof(ipv6), &ip));
	assert_string_equal(ADDR_TEXT(&ip.source), "fd00::1");
	assert_true(ip.fragment && !ip.later_fragment && ip.class == 0xb8 && ip.ttl == 9);
	assert_true(ip.protocol == IPPROTO_UDP && ip.transport == 56 && ip.len == 64);
}

static void test_each_truncation_is_refused(UNUSED void **state)
{
	struct ip_header ip;

	for (size_t len = 0; len < sizeof(ipv4); len++)
		assert_false(ip_parse(ipv4, len, &ip));
	for (size_t len = 0; len < sizeof(ipv6); len++)
		assert_false(ip_parse(ipv6, len, &ip));
}

static void test_sum_agrees_with_a_naive_one(UNUSED void **state)
{
	struct prng prng = {1};
	uint8_t bytes[2048];

	for (int round = 0; round < 2000; round++) {
		size_t start = prng_below(&prng, 8), len = prng_below(&prng, 2000);
		uint32_t first = prng_below(&prng, 1 << 20), sum = first;

		prng_fill(&prng, bytes, sizeof(bytes));
		if (round % 10 == 0)
			memset(bytes, 0xff, sizeof(bytes));
		for (size_t i = 0; i < len; i++)
			sum += bytes[start + i] * (i % 2 ? 1U : 256U);
		assert_int_equal(ip_sum(first, bytes + start, len), (sum - 1) % 0xffff + 1);
	}
}

static void test_rewriting_keeps_a_checksum_right_or_wrong(UNUSED void **state)
{
	for (unsigned i = 0; i < 0x20000; i++) {
		uint8_t packet[sizeof(ipv4)];
		struct ip_header ip;
		bool damaged = i >> 16;

		memcpy(packet, ipv4, sizeof(packet));
		packet[5] ^= damaged;
		assert_true(ip_parse(packet, sizeof(packet), &ip));
		ip_rewrite(packet, &ip, (uint8_t)i, (uint8_t)(i >> 8));
		assert_int_equal(packet[8] << 8 | packet[1], i & 0xffff);
		assert_int_equal(ip_sum(0, packet, 20) != 0xffff, damaged);
	}
}

static void test_rewriting_keeps_the_flow_label(UNUSED void **state)
{
	uint8_t packet[sizeof(ipv6)];
	struct ip_header ip;

	memcpy(packet, ipv6, sizeof(packet));
	assert_true(ip_parse(packet, sizeof(packet), &ip));
	ip_rewrite(packet, &ip, 0x23, 7);
	assert_memory_equal(packet, "\x62\x31\x23\x45\0\x18\x3c\x07", 8);
}

/* The sample, with two bytes changed. */
static const uint8_t *changed(struct ip_header *ip, size_t a, uint8_t to_a, size_t b, uint8_t to_b)
{
	static uint8_t packet[sizeof(ipv4)];

	memcpy(packet, ipv4, sizeof(packet));
	packet[a] = to_a;
	packet[b] = to_b;
	assert_true(ip_parse(packet, sizeof(packet), ip));
	return packet;
}

static void test_fragments_of_a_datagram_hash_alike(UNUSED void **state)
{
	struct ip_header ip;
	uint64_t whole = ip_flow_hash(1, changed(&ip, 6, 0, 21, 1), &ip);
	uint64_t first = ip_flow_hash(1, changed(&ip, 6, 0x20, 21, 1), &ip);

	assert_int_not_equal(whole, ip_flow_hash(1, changed(&ip, 6, 0, 21, 2), &ip));
	assert_int_equal(first, ip_flow_hash(1, changed(&ip, 6, 1, 21, 2), &ip));
}

static void test_no_error_about_errors_groups_or_later_fragments(UNUSED void **state)
{
	struct ip_header ip;

	assert_true(ip_error_allowed(changed(&ip, 9, IPPROTO_ICMP, 20, 8), &ip));
	assert_false(ip_error_allowed(changed(&ip, 9, IPPROTO_ICMP, 20, 3), &ip));
	assert_true(ip_error_allowed(changed(&ip, 9, IPPROTO_ICMPV6, 20, 128), &ip));
	assert_false(ip_error_allowed(changed(&ip, 9, IPPROTO_ICMPV6, 20, 2), &ip));
	assert_false(ip_error_allowed(changed(&ip, 6, 0, 7, 1), &ip));
	assert_false(ip_error_allowed(changed(&ip, 16, 224, 17, 0), &ip));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        cmocka_unit_test(test_nonce_and_status_bits_are_no_instance),
	        cmocka_unit_test(test_header_sets_only_the_instance),
	        cmocka_unit_test(test_short_or_encrypted_header_is_refused),
	        cmocka_unit_test(test_ecn_follows_rfc_6040),
	        cmocka_unit_test(test_inner_headers_are_read),
	        cmocka_unit_test(test_each_truncation_is_refused),
	        cmocka_unit_test(test_sum_agrees_with_a_naive_one),
	        cmocka_unit_test(test_rewriting_keeps_a_checksum_right_or_wrong),
	        cmocka_unit_test(test_rewriting_keeps_the_flow_label),
	        cmocka_unit_test(test_fragments_of_a_datagram_hash_alike),
	        cmocka_unit_test(test_no_error_about_errors_groups_or_later_fragments),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
