#include "router/forward/first.h"

/* Outlasts the first retry of TCP, and of a DNS client. */
#define LOST_SPAN (6 * SECOND)

static usec now_of(const struct first_packets *first)
{
	return clock_now(first->env->clock);
}

/* The address, after its instance if it has one. */
static struct addr_text destination_text(const struct prefix *destination)
{
	struct addr_text text = prefix_text(destination);

	text.s[strcspn(text.s, "/")] = '\0';
	return text;
}

void first_found(struct first_packets *first, const struct prefix *destination, enum origin origin)
{
	if (recent_wait(&first->lost, hash_prefix(map_seed(), destination), now_of(first)))
		return;
	first->found[origin]++;
	CONTROL_EVENT(first->env->daemon->control, "first-packet", "{ss ss ss}", "destination",
	              destination_text(destination).s, "outcome", "found", "origin",
	              origin_name(origin));
}

void first_waited(struct first_packets *first, const struct prefix *destination, enum origin origin,
                  usec since)
{
	usec wait = now_of(first) - since;

	histogram_add(&first->waited[origin], wait);
	CONTROL_EVENT(first->env->daemon->control, "first-packet", "{ss ss ss sf}", "destination",
	              destination_text(destination).s, "outcome", "waited", "origin",
	              origin_name(origin), "wait_ms", (double)wait / MSEC);
}

void first_dropped(struct first_packets *first, const struct prefix *destination)
{
	if (!recent_take(&first->lost, hash_prefix(map_seed(), destination), now_of(first),
	                 LOST_SPAN))
		return;
	first->dropped++;
	CONTROL_EVENT(first->env->daemon->control, "first-packet", "{ss ss}", "destination",
	              destination_text(destination).s, "outcome", "dropped");
}

void first_stats(const struct first_packets *first, struct stats *stats)
{
	for (enum origin origin = 0; origin < ORIGIN_COUNT; origin++)
		stats_counter(stats, "first_packets_found",
		              "First packets whose mapping was already there", "origin",
		              origin_name(origin), first->found[origin]);
	for (enum origin origin = 0; origin < ORIGIN_COUNT; origin++)
		stats_histogram(stats, "first_packets_waited",
		                "How long first packets waited for their mapping", "origin",
		                origin_name(origin), &first->waited[origin]);
	stats_counter(stats, "first_packets_dropped", "First packets dropped for want of a mapping",
	              NULL, NULL, first->dropped);
}
