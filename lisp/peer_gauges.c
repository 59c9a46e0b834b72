#include "lisp/peer_gauges.h"

#include <string.h>

#include "base/util.h"

/* A row gives the gauge if it has the member, unless that is "none". */
static const struct gauge {
	const char *name, *help;
	const char *role; /* NULL is any */
	const char *member;
	const char *good[2]; /* the values that count as 1; without any, the member is a number */
} gauges[] = {
        {"resolver_up",
         "Whether the Map-Resolver is not known to be down",
         "map-resolver",
         "state",
         {"up", "untried"}},
        {"subscription_up",
         "Whether all filters are subscribed to at that server",
         NULL,
         "subscription",
         {"tcp", "udp"}},
        {"retrieval_done",
         "Whether the last retrieval from that server is whole",
         NULL,
         "retrieval",
         {"done"}},
        {"registered",
         "Whether the Map-Server has accepted our prefixes",
         "map-server",
         "state",
         {"registered"}},
        {"registration_reliable",
         "Whether registration is over a reliable session",
         "map-server",
         "transport",
         {"tcp"}},
        {"prefixes_accepted", "Our prefixes that the Map-Server has accepted", "map-server",
         "accepted"},
        {"prefixes_rejected", "Our prefixes that the Map-Server has rejected", "map-server",
         "rejected"},
        {"prefixes_waiting", "Our prefixes that await the Map-Server's answer", "map-server",
         "waiting"},
        {"mirrored_mappings", "Mappings held from that server", "mirror", "mappings"},
};

static bool says(const json_t *value, const char *text)
{
	return text && json_is_string(value) && strcmp(json_string_value(value), text) == 0;
}

static void report(struct stats *stats, const struct gauge *gauge, const json_t *row)
{
	const json_t *value = json_object_get(row, gauge->member);

	if (!value || says(value, "none") ||
	    (gauge->role && !says(json_object_get(row, "role"), gauge->role)))
		return;
	stats_gauge(stats, gauge->name, gauge->help, "server",
	            json_string_value(json_object_get(row, "address")),
	            gauge->good[0] ? says(value, gauge->good[0]) || says(value, gauge->good[1])
	                           : (uint64_t)json_integer_value(value));
}

void peer_gauges(struct stats *stats, json_t *(*row)(const void *ctx, size_t index),
                 const void *ctx)
{
	json_t *rows = json_array(), *next;
	size_t index;

	while ((next = row(ctx, json_array_size(rows))) && json_array_append_new(rows, next) == 0)
		;
	for (size_t i = 0; i < ARRAY_LEN(gauges); i++)
		json_array_foreach (rows, index, next)
			report(stats, &gauges[i], next);
	json_decref(rows);
}
