#include "base/daemon/stats.h"

#include <inttypes.h>
#include <string.h>

#define NAME_SIZE 128

static const unsigned bounds_ms[] = {1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000};

/* Renders either JSON, into `json`, or metrics, to `out`. */
struct stats {
	json_t *json;
	FILE *out;
	const char *prefix;
	char metric[NAME_SIZE]; /* the one being written */
};

void histogram_add(struct histogram *histogram, usec wait)
{
	size_t i = 0;

	while (i < ARRAY_LEN(bounds_ms) && wait > bounds_ms[i] * MSEC)
		i++;
	histogram->buckets[i]++;
	histogram->sum += wait;
}

static void put_json(struct stats *stats, const char *name, const char *value, json_t *figure)
{
	if (value && !json_object_get(stats->json, name))
		json_object_set_new(stats->json, name, json_object());
	json_object_set_new(value ? json_object_get(stats->json, name) : stats->json,
	                    value ? value : name, figure);
}

static void begin_metric(struct stats *stats, const char *name, const char *suffix,
                         const char *type, const char *help)
{
	char metric[NAME_SIZE];

	snprintf(metric, sizeof(metric), "%s%s%s", stats->prefix, name, suffix);
	if (strcmp(metric, stats->metric) == 0)
		return;
	memcpy(stats->metric, metric, sizeof(metric));
	fprintf(stats->out, "# HELP %s %s\n# TYPE %s %s\n", metric, help, metric, type);
}

static void put_label(FILE *out, char before, const char *label, const char *value)
{
	fprintf(out, "%c%s=\"", before, label);
	for (; *value; value++) {
		if (strchr("\"\\\n", *value))
			fputc('\\', out);
		fputc(*value == '\n' ? 'n' : *value, out);
	}
	fputc('"', out);
}

/* A sample's line, up to its number. `bound` is NULL except for a histogram's bucket. */
static void begin_sample(struct stats *stats, const char *suffix, const char *label,
                         const char *value, const char *bound)
{
	fprintf(stats->out, "%s%s", stats->metric, suffix);
	if (value)
		put_label(stats->out, '{', label, value);
	if (bound)
		put_label(stats->out, value ? ',' : '{', "le", bound);
	fputs(value || bound ? "} " : " ", stats->out);
}

static void put_number(struct stats *stats, const char *name, const char *label, const char *value,
                       uint64_t number)
{
	if (stats->json) {
		put_json(stats, name, value, json_integer((json_int_t)number));
		return;
	}
	begin_sample(stats, "", label, value, NULL);
	fprintf(stats->out, "%" PRIu64 "\n", number);
}

void stats_counter(struct stats *stats, const char *name, const char *help, const char *label,
                   const char *value, uint64_t count)
{
	if (stats->out)
		begin_metric(stats, name, "_total", "counter", help);
	put_number(stats, name, label, value, count);
}

void stats_gauge(struct stats *stats, const char *name, const char *help, const char *label,
                 const char *value, uint64_t level)
{
	if (stats->out)
		begin_metric(stats, name, "", "gauge", help);
	put_number(stats, name, label, value, level);
}

static json_t *histogram_json(const struct histogram *histogram)
{
	json_t *within = json_object();
	uint64_t count = 0;
	char bound[16];

	for (size_t i = 0; i < ARRAY_LEN(bounds_ms); i++) {
		count += histogram->buckets[i];
		snprintf(bound, sizeof(bound), "%u", bounds_ms[i]);
		json_object_set_new(within, bound, json_integer((json_int_t)count));
	}
	count += histogram->buckets[ARRAY_LEN(bounds_ms)];
	return json_pack("{s:I,s:f,s:o}", "count", (json_int_t)count, "sum_ms",
	                 (double)histogram->sum / MSEC, "within_ms", within);
}

void stats_histogram(struct stats *stats, const char *name, const char *help, const char *label,
                     const char *value, const struct histogram *histogram)
{
	uint64_t count = 0;

	if (stats->json) {
		put_json(stats, name, value, histogram_json(histogram));
		return;
	}
	begin_metric(stats, name, "_seconds", "histogram", help);
	for (size_t i = 0; i < ARRAY_LEN(histogram->buckets); i++) {
		char bound[16] = "+Inf";

		if (i < ARRAY_LEN(bounds_ms))
			snprintf(bound, sizeof(bound), "%g", bounds_ms[i] / 1000.0);
		count += histogram->buckets[i];
		begin_sample(stats, "_bucket", label, value, bound);
		fprintf(stats->out, "%" PRIu64 "\n", count);
	}
	begin_sample(stats, "_sum", label, value, NULL);
	fprintf(stats->out, "%.6f\n", (double)histogram->sum / SECOND);
	begin_sample(stats, "_count", label, value, NULL);
	fprintf(stats->out, "%" PRIu64 "\n", count);
}

json_t *stats_to_json(stats_source *source, void *ctx)
{
	struct stats stats = {.json = json_object()};

	if (stats.json)
		source(ctx, &stats);
	return stats.json;
}

void stats_to_metrics(stats_source *source, void *ctx, const char *prefix, FILE *out)
{
	source(ctx, &(struct stats){.out = out, .prefix = prefix});
}
