#include "tests/unit/support/world/story.h"

#include <stdio.h>

const char *node_name(unsigned node)
{
	static const char *const names[NODES] = {"MS1", "MS2", "mirror", "A1", "A2",
	                                         "B1",  "B2",  "C1",     "C2", "D1",
	                                         "D2",  "E1",  "E2",     "F1", "F2"};

	return names[node];
}

const char *event_name(enum event_kind kind)
{
	static const char *const names[EVENT_KINDS] = {
	        "stop",       "crash",       "reload",   "outage",      "partition", "loss",
	        "no carrier", "silent link", "LAN down", "prefix move", "host move", "churn",
	        "scan",       "pause",       "restart",  "forgery",     "deletion"};

	return names[kind];
}

const char *violation_name(enum violation_kind kind)
{
	static const char *const names[VIOLATION_KINDS] = {
	        "none",         "packet lost", "slow recovery", "wrong site", "wrong instance",
	        "first packet", "forgery",     "native route",  "left bare"};

	return names[kind];
}

static void print_place(const char *before, unsigned node)
{
	if (is_router(node))
		printf("%ssite %c", before, site_letter(site_of(node)));
	else
		printf("%s%s", before, node_name(node));
}

void story_event(const struct event *event)
{
	fputs(event_name(event->kind), stdout);
	switch (event->kind) {
	case PARTITION:
	case PREFIX_MOVE:
	case HOST_MOVE:
	case PAUSE:
		print_place(" from ", event->node);
		print_place(" to ", event->other);
		break;
	case CHURN:
	case SCAN:
	case DELETION:
		print_place(" at ", event->node);
		break;
	case NO_CARRIER:
	case SILENT_LINK:
		printf(" at %s, uplink %u", node_name(event->node), event->other + 1);
		break;
	case LOSS:
		printf(" of %u%% at %s", event->other, node_name(event->node));
		break;
	default:
		printf(" at %s", node_name(event->node));
	}
}

static void print_options(unsigned options, const char *const *names)
{
	const char *before = " ";

	for (unsigned bit = 0; options >> bit; bit++) {
		if (options & 1U << bit) {
			printf("%s%s", before, names[bit]);
			before = ", ";
		}
	}
	puts(options ? "" : " defaults");
}

static void print_plan(const struct plan *plan)
{
	static const char *const network[NETWORK_OPTIONS] = {"two servers", "IPv6 locators",
	                                                     "state-dir", "sites without rlocs"};
	static const char *const site[SITE_OPTIONS] = {"two uplinks",
	                                               "two routers",
	                                               "equal priorities",
	                                               "subscribe",
	                                               "bulk",
	                                               "pushes by UDP",
	                                               "reliable",
	                                               "no proxy-reply",
	                                               "via the mirror",
	                                               "redirected",
	                                               "cache-size 20",
	                                               "TTL 1 min",
	                                               "an IPv6 host",
	                                               "a host in [7]",
	                                               "70 host mappings",
	                                               "pubsub",
	                                               "pubsub-prefixes",
	                                               "look-ups",
	                                               "sidecar",
	                                               "serve",
	                                               "kernel",
	                                               "check-source",
	                                               "native traffic"};

	fputs("  network:", stdout);
	print_options(plan->options, network);
	for (unsigned i = 0; i < plan->site_count; i++) {
		printf("  site %c:", site_letter(i));
		print_options(plan->sites[i], site);
	}
	PLAN_EACH_EVENT (event, plan) {
		printf("  %8.3f ", in_seconds(event->at));
		story_event(event);
		if (event->span && event->span < FOR_GOOD)
			printf(", until %.3f", in_seconds(event->at + event->span));
		putchar('\n');
	}
}

static void print_violation(const struct outcome *outcome)
{
	usec until = outcome->recovered ? outcome->recovered : outcome->simulated;

	printf("  %8.3f %s: a packet from %s at %c to %s at %c %s (%s)\n", in_seconds(outcome->at),
	       violation_name(outcome->kind), PREFIX_TEXT(&outcome->from),
	       site_letter(outcome->from_site), PREFIX_TEXT(&outcome->to),
	       site_letter(outcome->to_site), outcome->fate, node_name(outcome->node));
	if (outcome->kind == PACKET_LOST || outcome->kind == SLOW_RECOVERY)
		printf("           from %.3f the flow was broken for %s%.1f s; %.1f s are "
		       "allowed\n",
		       in_seconds(outcome->since), outcome->recovered ? "" : "over ",
		       in_seconds(until - outcome->since), in_seconds(outcome->allowed));
}

void story_tell(const struct plan *plan, const struct outcome *outcome)
{
	print_plan(plan);
	if (outcome->kind)
		print_violation(outcome);
	else
		printf("  no violation in %.0f s; %llu of %llu packets were owed\n",
		       in_seconds(outcome->simulated), (unsigned long long)outcome->owed,
		       (unsigned long long)outcome->packets);
}
