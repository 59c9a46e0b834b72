/* Addresses, prefixes, endpoints and names, to and from text. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "base/addr.h"
#include "base/name.h"

static struct prefix prefix_of(const char *text)
{
	struct prefix prefix;

	assert_null(prefix_parse(text, &prefix));
	return prefix;
}

static void assert_prefix(struct prefix prefix, const char *text)
{
	assert_string_equal(PREFIX_TEXT(&prefix), text);
}

static void prefixes_are_read_strictly(UNUSED void **state)
{
	static const char *const bad[] = {
	        "",       "/8",          "10.0.0.1/8",   "10.0.0.0/33", "10.0.0.0/",
	        "10/8",   "010.0.0.0/8", "10.0.0.0/-8",  "::/129",      "[16777216]::/0",
	        "[]::/0", "[7::/0",      "fe80::1%eth0", "10.0.0.0/8 "};

	assert_prefix(prefix_of("[16777215]FD00:0::/8"), "[16777215]fd00::/8");
	assert_prefix(prefix_of("[0]10.0.0.1"), "10.0.0.1/32");
	for (size_t i = 0; i < ARRAY_LEN(bad); i++)
		assert_non_null(prefix_parse(bad[i], &(struct prefix){0}));
}

static bool covers(const char *outer, const char *inner)
{
	struct prefix a = prefix_of(outer), b = prefix_of(inner);

	return prefix_covers(&a, &b);
}

static void covering_stays_within_an_instance_and_a_family(UNUSED void **state)
{
	assert_true(covers("10.0.0.0/9", "10.127.255.255"));
	assert_true(covers("::1", "::1"));
	assert_false(covers("10.0.0.0/9", "10.128.0.0"));
	assert_false(covers("10.0.0.0/9", "10.0.0.0/8"));
	assert_false(covers("10.0.0.0/9", "[1]10.0.0.0/9"));
	assert_false(covers("::/0", "10.0.0.0/8"));
}

static void prefixes_are_cut_and_stepped_over(UNUSED void **state)
{
	struct prefix v4 = prefix_of("10.255.255.255"), v6 = prefix_of("fd00:1:2:3ff::1"), next;

	assert_prefix(prefix_cut(&v4, 13), "10.248.0.0/13");
	assert_prefix(prefix_subnet(0, &v4.addr), "10.255.255.0/24");
	assert_prefix(prefix_subnet(2, &v6.addr), "[2]fd00:1:2:300::/56");
	assert_true(prefix_following(&v4, &next));
	assert_prefix(next, "11.0.0.0/32");
	v4 = prefix_of("255.255.0.0/16");
	assert_false(prefix_following(&v4, &next));
}

static void endpoints_survive_text_and_sockets(UNUSED void **state)
{
	static const char *const good[] = {"192.0.2.1:1", "[2001:db8::1]:65535"};
	static const char *const bad[] = {"192.0.2.1", "192.0.2.1:0", "192.0.2.1:65536",
	                                  "::1:53",    "[::1]x:53",   ":53",
	                                  "[::1"};
	struct sockaddr_storage address;
	struct endpoint endpoint;

	for (size_t i = 0; i < ARRAY_LEN(good); i++) {
		assert_null(endpoint_parse(good[i], &endpoint));
		endpoint_to_sockaddr(&endpoint, &address);
		endpoint = endpoint_from_sockaddr(&address);
		assert_string_equal(ENDPOINT_TEXT(&endpoint), good[i]);
	}
	for (size_t i = 0; i < ARRAY_LEN(bad); i++)
		assert_non_null(endpoint_parse(bad[i], &endpoint));
}

static struct name name_of(const char *text)
{
	struct name name;

	assert_null(name_parse(text, &name));
	return name;
}

static void names_compare_by_whole_labels_in_any_case(UNUSED void **state)
{
	struct name www = name_of("WWW.Lyon.example."), lyon = name_of("lyon.example");
	struct name on = name_of("on.example"), root = name_of(".");

	assert_true(name_within(&www, &lyon) && name_within(&lyon, &lyon) &&
	            name_within(&www, &root));
	assert_false(name_within(&lyon, &on) || name_within(&lyon, &www));
	assert_true(name_to_parent(&www) && name_equal(&www, &lyon));
	assert_false(name_to_parent(&root));
}

static void names_have_bounds(UNUSED void **state)
{
	char text[256] = "";
	struct name name;

	for (size_t i = 0; i < 253; i++)
		text[i] = i % 64 == 63 ? '.' : 'a';
	assert_int_equal(name_of(text).len, NAME_WIRE_MAX);
	text[253] = 'a';
	assert_non_null(name_parse(text, &name));
	assert_non_null(name_parse("a..b", &name));
	assert_non_null(name_parse("caf\u00e9.example", &name));
	assert_false(name_from_wire((const uint8_t *)"\1a\xc0\x0c", 4, &name));
	assert_false(name_from_wire((const uint8_t *)"\1a", 2, &name));
}

static void a_name_from_the_network_cannot_mislead(UNUSED void **state)
{
	struct name name;

	assert_true(name_from_wire((const uint8_t *)"\4A.\n\xff\1b", 8, &name));
	assert_string_equal(NAME_TEXT(&name), "a\\046\\010\\255.b");
}

static void a_prefix_is_narrowed_to_one_side_of_private_space(UNUSED void **state)
{
	static const struct {
		const char *host, *narrowed;
		bool private;
	} cases[] = {{"10.2.0.1/32", "10.0.0.0/8", true},
	             {"11.0.0.1/32", "11.0.0.0/8", false},
	             {"1.1.1.1/32", "0.0.0.0/5", false},
	             {"172.31.255.255/32", "172.16.0.0/12", true},
	             {"172.32.0.0/32", "172.32.0.0/11", false},
	             {"[7]192.168.1.1/32", "[7]192.168.0.0/16", true},
	             {"fd00::1/128", "fc00::/7", true},
	             {"2001:db8::1/128", "::/1", false}};

	for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
		struct prefix host = prefix_of(cases[i].host), around = prefix_cut(&host, 0);

		assert_false(prefix_is_private(&around));
		prefix_narrow_private(&host, &around);
		assert_prefix(around, cases[i].narrowed);
		assert_int_equal(prefix_is_private(&around), cases[i].private);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        cmocka_unit_test(prefixes_are_read_strictly),
	        cmocka_unit_test(covering_stays_within_an_instance_and_a_family),
	        cmocka_unit_test(prefixes_are_cut_and_stepped_over),
	        cmocka_unit_test(endpoints_survive_text_and_sockets),
	        cmocka_unit_test(names_compare_by_whole_labels_in_any_case),
	        cmocka_unit_test(names_have_bounds),
	        cmocka_unit_test(a_name_from_the_network_cannot_mislead),
	        cmocka_unit_test(a_prefix_is_narrowed_to_one_side_of_private_space),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
