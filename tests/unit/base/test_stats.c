/* One description of figures, as JSON and as metrics. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include <stdlib.h>
#include <string.h>

#include "base/daemon/stats.h"

static void source(UNUSED void *ctx, struct stats *stats)
{
	struct histogram waits = {0};

	histogram_add(&waits, MSEC);
	histogram_add(&waits, MSEC + 500);
	histogram_add(&waits, 3 * SECOND);
	stats_gauge(stats, "entries", "Entries", NULL, NULL, 3);
	stats_counter(stats, "sent", "Sent", "peer", "a", 1);
	stats_counter(stats, "sent", "Sent", "peer", "b\"\\\n", 2);
	stats_histogram(stats, "wait", "Waits", "origin", "miss", &waits);
}

static void json_nests_by_label(UNUSED void **state)
{
	json_t *json = stats_to_json(source, NULL);
	int entries, sent, count, first, last;
	double sum;

	assert_int_equal(json_unpack(json, "{s:i,s:{s:i},s:{s:{s:i,s:f,s:{s:i,s:i}}}}", "entries",
	                             &entries, "sent", "b\"\\\n", &sent, "wait", "miss", "count",
	                             &count, "sum_ms", &sum, "within_ms", "1", &first, "2000",
	                             &last),
	                 0);
	assert_true(entries == 3 && sent == 2 && count == 3 && first == 1 && last == 2 &&
	            sum == 3002.5);
	json_decref(json);
}

static void metrics_are_in_the_text_format(UNUSED void **state)
{
	static const char *const parts[] = {
	        "# HELP p_entries Entries\n# TYPE p_entries gauge\np_entries 3\n",
	        "counter\np_sent_total{peer=\"a\"} 1\np_sent_total{peer=\"b\\\"\\\\\\n\"} 2\n",
	        "histogram\np_wait_seconds_bucket{origin=\"miss\",le=\"0.001\"} 1\n",
	        "le=\"2\"} 2\np_wait_seconds_bucket{origin=\"miss\",le=\"+Inf\"} 3\n",
	        "p_wait_seconds_sum{origin=\"miss\"} 3.002500\n",
	        "p_wait_seconds_count{origin=\"miss\"} 3\n",
	};
	char text[2000] = "";
	FILE *out = fmemopen(text, sizeof(text), "w");

	stats_to_metrics(source, NULL, "p_", out);
	fclose(out);
	for (size_t i = 0; i < ARRAY_LEN(parts); i++)
		assert_non_null(strstr(text, parts[i]));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        cmocka_unit_test(json_nests_by_label),
	        cmocka_unit_test(metrics_are_in_the_text_format),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
