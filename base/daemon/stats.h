/* Counters, gauges and histograms: described once, rendered as JSON or as metrics. */
#pragma once

#include <jansson.h>
#include <stdio.h>

#include "base/util.h"

/* Durations, in buckets up to 1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000 ms and infinity. */
struct histogram {
	uint64_t buckets[12];
	usec sum;
};

void histogram_add(struct histogram *histogram, usec wait);

struct stats;

/*
 * `name` is snake_case without prefix or suffix. As a metric it gets the program's prefix, and a
 * counter gets "_total", a histogram "_seconds". `label` and `value` may be NULL; a name's labelled
 * figures must follow one another. In JSON, a labelled name is an object with a member for each
 * value, and a histogram is {count, sum_ms, within_ms: {bound: count so far}}.
 */
void stats_counter(struct stats *stats, const char *name, const char *help, const char *label,
                   const char *value, uint64_t count);
void stats_gauge(struct stats *stats, const char *name, const char *help, const char *label,
                 const char *value, uint64_t level);
void stats_histogram(struct stats *stats, const char *name, const char *help, const char *label,
                     const char *value, const struct histogram *histogram);

/*
 * A part lists its plain counters once:
 *   #define FOO_COUNTERS(X) X(replies_sent, "Map-Replies sent") ...
 *   struct foo_counters { FOO_COUNTERS(COUNTER_FIELD) };
 * and reports them with FOO_COUNTERS(COUNTER_REPORT), where `stats` and `counters` are in scope.
 */
#define COUNTER_FIELD(name, help) uint64_t name;
#define COUNTER_REPORT(name, help) stats_counter(stats, #name, help, NULL, NULL, counters->name);

typedef void stats_source(void *ctx, struct stats *stats);

json_t *stats_to_json(stats_source *source, void *ctx);
/* Prometheus's text format. */
void stats_to_metrics(stats_source *source, void *ctx, const char *prefix, FILE *out);
