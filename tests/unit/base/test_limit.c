/* Rate limits, and the limit on log lines. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "base/log.h"

#define START (60 * MINUTE)

static unsigned offer(struct bucket *bucket, usec now, uint32_t rate, unsigned count)
{
	unsigned taken = 0;

	while (count--)
		taken += bucket_take(bucket, now, rate);
	return taken;
}

static void a_bucket_allows_its_burst_and_then_its_rate(UNUSED void **state)
{
	struct bucket bucket = {0};

	assert_int_equal(offer(&bucket, START, 10, 99), 10);
	assert_int_equal(offer(&bucket, START + 100 * MSEC - 1, 10, 99), 0);
	assert_int_equal(offer(&bucket, START + 100 * MSEC, 10, 99), 1);
	assert_int_equal(offer(&bucket, 2 * START, 10, 99), 10);
	assert_int_equal(offer(&bucket, 3 * START, 0, 99), 0);
}

static void a_high_rate_is_exact_to_a_thousandth(UNUSED void **state)
{
	struct bucket bucket = {0};
	unsigned taken = 0;

	offer(&bucket, START, 700000, 700000);
	for (usec now = START + MSEC; now <= START + SECOND; now += MSEC)
		taken += offer(&bucket, now, 700000, 800);
	assert_in_range(taken, 699300, 700700);
}

static void a_key_passes_once_in_its_span(UNUSED void **state)
{
	static struct recent recent;

	assert_true(recent_take(&recent, 7, START, SECOND));
	assert_true(recent_take(&recent, 8, START, SECOND));
	assert_int_equal(recent_wait(&recent, 7, START + SECOND - 1), 1);
	assert_false(recent_take(&recent, 7, START + SECOND - 1, SECOND));
	assert_true(recent_take(&recent, 7, START + SECOND, SECOND));
}

static void under_pressure_what_ends_first_is_forgotten(UNUSED void **state)
{
	static struct recent recent;
	static const usec spans[] = {5, 4, 1, 3, 2};
	const uint64_t same_set = ARRAY_LEN(recent.sets);

	for (size_t i = 0; i < ARRAY_LEN(spans); i++)
		recent_mark(&recent, 1 + i * same_set, START + spans[i]);
	for (size_t i = 0; i < ARRAY_LEN(spans); i++)
		assert_int_equal(recent_wait(&recent, 1 + i * same_set, START),
		                 spans[i] == 1 ? 0 : spans[i]);
}

static void a_flood_logs_ten_lines(UNUSED void **state)
{
	struct log_site site = {0};
	unsigned lines = 0;

	for (int i = 0; i < 1000; i++)
		lines += log_site_allows(&site);
	assert_int_equal(lines, 10);
	assert_int_equal(site.skipped, 990);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        cmocka_unit_test(a_bucket_allows_its_burst_and_then_its_rate),
	        cmocka_unit_test(a_high_rate_is_exact_to_a_thousandth),
	        cmocka_unit_test(a_key_passes_once_in_its_span),
	        cmocka_unit_test(under_pressure_what_ends_first_is_forgotten),
	        cmocka_unit_test(a_flood_logs_ten_lines),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
