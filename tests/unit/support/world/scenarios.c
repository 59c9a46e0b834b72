#include "tests/unit/support/world/scenarios.h"

#include <string.h>

#define S SECOND

/* An event is {kind, at, span, node, other}. Flows start at 2 s. */
/* clang-format off */
const struct scenario scenarios[] = {
	{"nothing_happens", TWO_SERVERS,
	 {SUBSCRIBE | TENANT | IPV6_HOST | PAIR, BULK | TENANT | RELIABLE | MULTIHOMED,
	  VIA_MIRROR | TENANT | IPV6_HOST | NO_PROXY_REPLY | SHORT_TTL},
	 {{RELOAD, 200 * S, 0, MS1}}},

	/* Restarts */
	{"server_restarts_under_a_subscriber", 0, {SUBSCRIBE},
	 {{STOP, 10 * S, S / 2, MS1}}},
	{"server_outage_outlasts_the_registrations", 0, {SUBSCRIBE, RELIABLE, BULK},
	 {{OUTAGE, 10 * S, 200 * S, MS1}}},
	{"server_crashes_under_a_mirror", 0, {VIA_MIRROR | SUBSCRIBE},
	 {{CRASH, 10 * S, S / 2, MS1}}},
	{"new_flow_after_a_server_restart", 0, {0},
	 {{PAUSE, 0, 12 * S, A1, B1}, {STOP, 10 * S, S / 2, MS1}}},
	{"new_flow_after_the_first_of_two_servers_restarts", TWO_SERVERS, {0},
	 {{PAUSE, 0, 12 * S, A1, B1}, {STOP, 10 * S, S / 2, MS1}}},
	{"router_is_stopped_for_a_while", 0, {0},
	 {{STOP, 10 * S, 12 * S, B1}}},
	{"router_starts_after_one_packet_for_it", 0, {0},
	 {{STOP, 0, 20 * S, B1}, {PAUSE, 0, 20 * S, C1, B1}, {PAUSE, 2 * S + S / 50, 18 * S, A1, B1}}},

	/* Several sources */
	{"second_server_pushes_after_the_first_died", TWO_SERVERS, {SUBSCRIBE, SUBSCRIBE, SUBSCRIBE},
	 {{CRASH, 10 * S, FOR_GOOD, MS1}, {PREFIX_MOVE, 20 * S, FOR_GOOD, B1, C1}}},
	{"push_after_a_small_cache_was_full", 0, {SUBSCRIBE | SMALL_CACHE, SUBSCRIBE, SUBSCRIBE},
	 {{CHURN, 10 * S, 5 * S, C1}, {PREFIX_MOVE, 20 * S, FOR_GOOD, B1, C1}}},
	{"host_push_after_a_small_cache_was_full", 0, {SUBSCRIBE | SMALL_CACHE, SUBSCRIBE, SUBSCRIBE},
	 {{CHURN, 10 * S, 5 * S, C1}, {HOST_MOVE, 20 * S, FOR_GOOD, B1, C1}}},
	{"redirected_while_another_etr_is_dead", 0, {SUBSCRIBE | REDIRECTED, 0, NO_PROXY_REPLY},
	 {{PAUSE, 0, 12 * S, A1, C1}, {CRASH, 10 * S, 30 * S, C1}}},
	{"crowded_prefix_through_a_mirror", 0, {VIA_MIRROR, NO_PROXY_REPLY | CROWDED}},
	{"crowded_prefix_through_a_subscribed_mirror", 0,
	 {VIA_MIRROR | SUBSCRIBE, NO_PROXY_REPLY | CROWDED}},

	/* Moves */
	{"prefix_moves_by_a_restart", 0, {0},
	 {{CRASH, 10 * S, S / 2, B1}, {PREFIX_MOVE, 10 * S, FOR_GOOD, B1, C1}}},
	{"prefix_moves_by_a_reload", 0, {0},
	 {{PREFIX_MOVE, 10 * S, FOR_GOOD, B1, C1}}},
	{"host_moves", 0, {0},
	 {{HOST_MOVE, 10 * S, FOR_GOOD, B1, C1}}},
	{"host_moves_over_sessions", 0, {RELIABLE, RELIABLE, RELIABLE},
	 {{HOST_MOVE, 10 * S, FOR_GOOD, B1, C1}}},
	{"host_moves_and_returns", 0, {0},
	 {{HOST_MOVE, 10 * S, 20 * S, B1, C1}}},
	/* Only A sends to the host, and it first asks while the host is away. */
	{"host_returns", 0, {0},
	 {{HOST_MOVE, 0, 20 * S, B1, C1}, {PAUSE, 0, FOR_GOOD, B1, B1}, {PAUSE, 0, FOR_GOOD, C1, B1}}},
	/* The same, but the site that it visited has long since heard nothing of A. */
	{"host_returns_while_its_flow_pauses", 0, {0},
	 {{HOST_MOVE, 0, 200 * S, B1, C1}, {PAUSE, 0, FOR_GOOD, B1, B1}, {PAUSE, 0, FOR_GOOD, C1, B1},
	  {PAUSE, 10 * S, 200 * S, A1, B1}, {PAUSE, 10 * S, FOR_GOOD, A1, C1},
	  {PAUSE, 0, FOR_GOOD, B1, A1}, {PAUSE, 0, FOR_GOOD, C1, A1}}},
	/* The server forgets the move, so nobody tells A2 of the return. */
	{"host_returns_to_a_pair_while_the_server_is_down", 0, {PAIR},
	 {{HOST_MOVE, 25455 * MSEC, 2404 * MSEC, A1, C1}, {CRASH, 25580 * MSEC, 8951 * MSEC, MS1},
	  {OUTAGE, 45 * S, 24 * S, A1}}},
	/* The new mirror knows nothing, and says so of the whole prefix when asked for one host. */
	{"empty_mirror_is_asked_for_a_host_that_moved", 0, {NO_PROXY_REPLY, 0, VIA_MIRROR | PUBSUB},
	 {{PARTITION, 6 * S, 53 * S, MS1, A1}, {HOST_MOVE, 25806 * MSEC, 657 * MSEC, A1, B1},
	  {STOP, 28202 * MSEC, FOR_GOOD, MS1}, {STOP, 56805 * MSEC, 8198 * MSEC, MIRROR}}},

	/* Links */
	{"first_uplink_loses_carrier", 0, {MULTIHOMED},
	 {{PAUSE, 0, 11 * S, A1, B1}, {NO_CARRIER, 10 * S, FOR_GOOD, A1, 0}}},
	{"far_uplink_loses_carrier", 0, {0, MULTIHOMED},
	 {{PAUSE, 0, FOR_GOOD, B1, A1}, {PAUSE, 0, FOR_GOOD, B1, C1}, {NO_CARRIER, 10 * S, FOR_GOOD, B1, 0}}},
	{"first_uplink_fails_silently", 0, {MULTIHOMED},
	 {{PAUSE, 0, 11 * S, A1, B1}, {SILENT_LINK, 10 * S, FOR_GOOD, A1, 0}}},
	{"second_uplink_gets_its_first_carrier_after_the_start", 0, {MULTIHOMED},
	 {{NO_CARRIER, 8 * S, 10 * S, A1, 1}, {CRASH, 10 * S, S / 2, A1},
	  {SILENT_LINK, 30 * S, FOR_GOOD, A1, 0}}},
	{"only_uplink_is_down_while_a_flow_starts", 0, {0},
	 {{PAUSE, 0, 11 * S, A1, B1}, {NO_CARRIER, 10 * S, 13 * S, A1, 0}}},
	{"preferred_router_loses_its_lan", 0, {0, PAIR},
	 {{LAN_DOWN, 10 * S, FOR_GOOD, B1}}},
	{"preferred_router_crashes_without_proxy_reply", 0, {0, PAIR | NO_PROXY_REPLY},
	 {{CRASH, 10 * S, FOR_GOOD, B1}}},
	{"preferred_router_crashes", 0, {0, PAIR},
	 {{CRASH, 10 * S, FOR_GOOD, B1}}},
};
/* clang-format on */

const size_t scenario_count = ARRAY_LEN(scenarios);

struct plan scenario_plan(const struct scenario *scenario)
{
	struct plan plan = {1, scenario->options, ARRAY_LEN(scenario->sites), .tail = 90 * SECOND};

	memcpy(plan.sites, scenario->sites, sizeof(scenario->sites));
	for (size_t i = 0; i < ARRAY_LEN(scenario->events); i++)
		if (scenario->events[i].at || scenario->events[i].span)
			plan.events[plan.event_count++] = scenario->events[i];
	return plan;
}
