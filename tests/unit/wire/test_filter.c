/* The filters of subscription and bulk retrieval. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

#include "tests/unit/support/sim.h"
#include "wire/filter.h"

static struct filter parsed(const char *text)
{
	struct filter filter;
	const char *why = filter_parse((const uint8_t *)text, strlen(text), &filter);

	assert_int_equal(why != NULL, filter.kind >= FILTER_MALFORMED);
	return filter;
}

static void each_spelling_is_shown_and_sent_in_one_form(void **state UNUSED)
{
	static const char *const rows[][3] = {
	        {"10.2.0.0/16", "10.2.0.0/16", "::ffff:10.2.0.0/112"},
	        {"::FFFF:10.2.0.0/112", "10.2.0.0/16", "::ffff:10.2.0.0/112"},
	        {"[0]0.0.0.0/0", "[0]0.0.0.0/0", "[0]::ffff:0.0.0.0/96"},
	        {"10.2.0.1", "10.2.0.1/32", "::ffff:10.2.0.1/128"},
	        {"[7]2001:DB8::/32", "[7]2001:db8::/32", "[7]2001:db8::/32"},
	        {"fd00::/8", "fd00::/8", "fd00::/8"},
	        {"as64502", "AS64502", "AS64502"},
	        {"64502", "AS64502", "AS64502"},
	        {"Lyon.Example.", "lyon.example", "lyon.example"},
	        {"B\u00dccher.example", "xn--bcher-kva.example", "xn--bcher-kva.example"},
	        {"bu\u0308cher.example", "xn--bcher-kva.example", "xn--bcher-kva.example"},
	        {"as1.", "as1.", "as1."},
	        {"as", "as", "as"},
	        {"0", "0", ""},
	        {"", "0", ""},
	};

	for (size_t i = 0; i < ARRAY_LEN(rows); i++) {
		struct filter filter = parsed(rows[i][0]);
		struct filter_bytes sent = filter_encode(&filter);

		assert_string_equal(FILTER_TEXT(&filter), rows[i][1]);
		assert_int_equal(sent.len, strlen(rows[i][2]));
		assert_memory_equal(sent.bytes, rows[i][2], sent.len);
	}
}

static void bad_and_unknown_filters_differ(void **state UNUSED)
{
	static const char *const bad[] = {"10.2.0.1/16", "10.2.0.0/33",  "10.2.0", "2001:db8:::/32",
	                                  "AS0",         "AS4294967296", "a..b",   "a b",
	                                  "a\nb",        "[x]10.0.0.0/8"};
	struct filter filter;

	for (size_t i = 0; i < ARRAY_LEN(bad); i++)
		assert_int_equal(parsed(bad[i]).kind, FILTER_MALFORMED);
	assert_int_equal(parsed("z\xfcrich.example").kind, FILTER_MALFORMED); /* Latin-1 */
	assert_int_equal(parsed("\uff10").kind, FILTER_MALFORMED);            /* a wide "0" */
	assert_int_equal(parsed("geo:z\u00fcrich").kind, FILTER_UNKNOWN);
	assert_int_equal(parsed("geo:lyon").kind, FILTER_UNKNOWN);
	assert_int_equal(parsed("colour=red/green").kind, FILTER_UNKNOWN);
	assert_non_null(filter_parse((const uint8_t *)"a\0b", 3, &filter));
	assert_null(filter_parse((const uint8_t *)"\0\0\0", 4, &filter));
	assert_int_equal(filter.kind, FILTER_NULL);
}

static void wider_filters_cover_narrower_ones(void **state UNUSED)
{
	static const char *const pairs[][2] = {
	        {"0", "AS1"},
	        {"::/0", "10.0.0.0/8"},
	        {"::/0", "[7]2001:db8::/32"},
	        {"10.0.0.0/8", "[0]10.0.0.0/8"},
	        {"[7]10.0.0.0/8", "[7]10.2.0.0/16"},
	        {"example", "lyon.example"},
	};
	static const char *const strangers[][2] = {
	        {"AS1", "AS2"},
	        {"0.0.0.0/0", "2001:db8::/32"},
	        {"[7]::/0", "[8]10.0.0.0/8"},
	        {"example.com", "notexample.com"},
	        {"::/0", "AS1"},
	};

	for (size_t i = 0; i < ARRAY_LEN(pairs); i++) {
		struct filter wide = parsed(pairs[i][0]), narrow = parsed(pairs[i][1]);

		assert_true(filter_covers(&wide, &narrow));
		assert_false(filter_covers(&narrow, &wide) || filter_equal(&wide, &narrow));
	}
	for (size_t i = 0; i < ARRAY_LEN(strangers); i++) {
		struct filter a = parsed(strangers[i][0]), b = parsed(strangers[i][1]);

		assert_false(filter_covers(&a, &b) || filter_covers(&b, &a));
	}
}

static void a_filter_without_an_instance_is_in_each(void **state UNUSED)
{
	struct filter any = parsed("10.0.0.0/8"), zero = parsed("[0]10.0.0.0/8");
	struct prefix eid = sim_prefix("[7]10.2.0.0/16");

	assert_true(filter_covers_prefix(&any, &eid));
	assert_false(filter_covers_prefix(&zero, &eid));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        cmocka_unit_test(each_spelling_is_shown_and_sent_in_one_form),
	        cmocka_unit_test(bad_and_unknown_filters_differ),
	        cmocka_unit_test(wider_filters_cover_narrower_ones),
	        cmocka_unit_test(a_filter_without_an_instance_is_in_each),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
