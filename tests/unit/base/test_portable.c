/* What must come out the same on every machine, whatever wrote the input. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

#include "base/containers/hash.h"
#include "base/text.h"

static void both_ways_to_multiply_agree(UNUSED void **state)
{
	static const uint64_t rows[][3] = {
	        {0xffffffffffffffffU, 0xffffffffffffffffU, 0xffffffffffffffffU},
	        {0xffffffffffffffffU, 0x9e3779b97f4a7c15U, 0xffffffffffffffffU},
	        {0x123456789abcdefU, 0x9e3779b97f4a7c15U, 0xc27a443d5ff218eU},
	        {0x100000000U, 0x100000000U, 0x1U},
	        {0xffffffffU, 0xffffffff00000000U, 0x1fffffffeU},
	};

	for (size_t i = 0; i < ARRAY_LEN(rows); i++) {
		assert_int_equal(hash_fold(rows[i][0], rows[i][1]), rows[i][2]);
		assert_int_equal(hash_fold_narrow(rows[i][0], rows[i][1]), rows[i][2]);
	}
}

static void what_is_not_utf8_is_taken_for_latin1(UNUSED void **state)
{
	static const char *const rows[][2] = {
	        {"N\xc3\xaemes \xe2\x82\xac \xf0\x9f\x8c\x8d", NULL},
	        {"N\xeemes", "N\xc3\xaemes"},
	        {"caf\xe9", "caf\xc3\xa9"},
	        {"\xc0\xaf", "\xc3\x80\xc2\xaf"},                         /* too long a form */
	        {"\xed\xa0\x80", "\xc3\xad\xc2\xa0\xc2\x80"},             /* a surrogate */
	        {"\xf4\x90\x80\x80", "\xc3\xb4\xc2\x90\xc2\x80\xc2\x80"}, /* beyond Unicode */
	};
	char out[32];

	for (size_t i = 0; i < ARRAY_LEN(rows); i++) {
		const char *wanted = rows[i][1] ? rows[i][1] : rows[i][0];

		assert_false(text_to_utf8(out, strlen(wanted), rows[i][0]));
		assert_true(text_to_utf8(out, strlen(wanted) + 1, rows[i][0]));
		assert_string_equal(out, wanted);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        cmocka_unit_test(both_ways_to_multiply_agree),
	        cmocka_unit_test(what_is_not_utf8_is_taken_for_latin1),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
