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
	{"server_crashes_twice_at_once", 0, {SUBSCRIBE | PUSH_BY_UDP},
	 {{HOST_MOVE, 5 * S, FOR_GOOD, B1, C1}, {CRASH, 20 * S, S / 10, MS1}, {CRASH, 20300 * MSEC, S / 10, MS1}}},
	{"restored_mapping_expires_while_the_server_is_down", STATE_DIR, {0, SHORT_TTL},
	 {{STOP, 40 * S, 5 * S, A1}, {CRASH, 50 * S, FOR_GOOD, MS1}}},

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

	/* B has long since heard nothing of A, so only A's packets can show whom to tell. */
	{"host_moves_while_its_flow_pauses", 0, {0},
	 {{PAUSE, 10 * S, 220 * S, A1, B1}, {PAUSE, 0, FOR_GOOD, B1, A1}, {PAUSE, 0, FOR_GOOD, C1, A1},
	  {PAUSE, 0, FOR_GOOD, A1, C1}, {HOST_MOVE, 200 * S, FOR_GOOD, B1, C1}}},
	/* The server still has the host at C, and the new daemon there never knew of it. */
	{"host_returns_while_the_router_it_visited_is_down", 0, {0},
	 {{HOST_MOVE, 10 * S, 12 * S, B1, C1}, {CRASH, 20 * S, 5 * S, C1}}},
	{"host_moves_while_the_mirror_and_a_server_are_down", TWO_SERVERS, {0, REDIRECTED},
	 {{STOP, 8 * S, FOR_GOOD, MS2}, {HOST_MOVE, 22 * S, 4 * S, B1, C1}, {CRASH, 25 * S, FOR_GOOD, MIRROR}}},
	{"host_moves_to_a_router_that_is_down_while_its_home_is_cut_off", 0, {0},
	 {{CRASH, 10 * S, 40 * S, C1}, {HOST_MOVE, 20 * S, FOR_GOOD, A1, C1},
	  {PARTITION, 40 * S, FOR_GOOD, MS1, A1}}},
	{"host_moves_to_a_router_that_its_home_cannot_reach", 0, {NO_PROXY_REPLY},
	 {{PARTITION, 8 * S, 30 * S, A1, C1}, {HOST_MOVE, 9 * S, FOR_GOOD, C1, A1}}},

	/* Look-ups */
	{"look_ups_at_a_pair", 0, {LOOKUPS | PAIR | IPV6_HOST, IPV6_HOST | NO_PROXY_REPLY},
	 {{PAUSE, 0, 10 * S, A1, C1}}},
	{"look_ups_beside_a_sidecar", 0, {SHORT_TTL | IPV6_HOST, NO_PROXY_REPLY, SIDECAR | LOOKUPS | IPV6_HOST},
	 {{RELOAD, 200 * S, 0, C1}}},
	{"look_ups_beside_a_sidecar_that_serves", 0,
	 {SHORT_TTL | IPV6_HOST, NO_PROXY_REPLY, SIDECAR | LOOKUPS | SERVE | IPV6_HOST},
	 {{RELOAD, 200 * S, 0, C1}}},
	/* The router gets only parts of that prefix, and the sidecar has never timed a look-up. */
	{"crowded_prefix_beside_a_subscribed_sidecar", 0, {CROWDED, 0, SIDECAR | LOOKUPS | SUBSCRIBE},
	 {{HOST_MOVE, 60 * S, FOR_GOOD, A1, B1}}},
	{"prefix_moves_under_a_subscribed_sidecar", 0, {0, 0, SIDECAR | LOOKUPS | SERVE | SUBSCRIBE},
	 {{PREFIX_MOVE, 10 * S, FOR_GOOD, A1, B1}}},

	/* Forwarding */
	{"forged_packets_among_true_ones", 0, {CHECK_SOURCE, CHECK_SOURCE | KERNEL},
	 {{FORGERY, 10 * S, 10 * S, A1}, {FORGERY, 10 * S, 10 * S, B1}}},
	{"host_moves_between_routers_that_check_sources", 0,
	 {CHECK_SOURCE | KERNEL, CHECK_SOURCE, CHECK_SOURCE | KERNEL},
	 {{HOST_MOVE, 10 * S, 20 * S, B1, C1}}},
	{"preferred_router_starts_late_and_sends_to_one_that_checks", 0, {PAIR, CHECK_SOURCE},
	 {{STOP, 0, 10 * S, A1}, {PAUSE, 0, FOR_GOOD, B1, A1}}},
	{"native_traffic_while_the_server_is_down", 0, {NATIVE, NATIVE | KERNEL | SUBSCRIBE},
	 {{CRASH, 10 * S, 30 * S, MS1}}},
	{"native_traffic_before_the_server_has_started", 0, {NATIVE}, {{STOP, 0, 20 * S, MS1}}},
	{"far_router_is_stopped", 0, {KERNEL}, {{STOP, 10 * S, 20 * S, B1}}},
	{"prefix_moves_under_the_kernel", 0, {KERNEL, KERNEL, KERNEL},
	 {{PREFIX_MOVE, 10 * S, FOR_GOOD, B1, C1}}},
	{"daemon_restarts_under_the_kernel", 0, {KERNEL | CHECK_SOURCE | IPV6_HOST, KERNEL | IPV6_HOST},
	 {{RESTART, 10 * S, 2 * S, A1}}},
	{"daemon_restarts_while_the_server_is_down", STATE_DIR, {KERNEL},
	 {{CRASH, 10 * S, FOR_GOOD, MS1}, {RESTART, 20 * S, S, A1}}},
	/* The new daemon has forgotten that A refuses the prefix, so the mapping must be mended. */
	{"daemon_restarts_after_a_prefix_has_moved_by_a_crash", STATE_DIR, {0, KERNEL, REDIRECTED},
	 {{CRASH, 7456 * MSEC, 906 * MSEC, A1}, {PREFIX_MOVE, 7506 * MSEC, FOR_GOOD, A1, C1},
	  {RESTART, 19122 * MSEC, 1766 * MSEC, B1}}},
	{"router_is_stopped_while_the_server_is_down", STATE_DIR, {0},
	 {{CRASH, 10 * S, FOR_GOOD, MS1}, {STOP, 20 * S, 5 * S, A1}}},

	/* Site C is deleted */
	{"site_is_deleted_by_a_reload", 0, {CHECK_SOURCE | KERNEL | IPV6_HOST, CHECK_SOURCE | SUBSCRIBE | RELIABLE, IPV6_HOST},
	 {{DELETION, 20 * S, FOR_GOOD, C1, 3}, {RELOAD, 20 * S, 0, MS1}}},
	{"site_is_deleted_by_a_restart", 0, {CHECK_SOURCE | KERNEL, CHECK_SOURCE | PUBSUB},
	 {{DELETION, 20 * S, FOR_GOOD, C1, 3}, {STOP, 20 * S, S / 2, MS1}}},
	{"site_is_deleted_by_a_restart_with_state", STATE_DIR | NO_SITE_RLOCS, {CHECK_SOURCE | KERNEL, CHECK_SOURCE},
	 {{DELETION, 20 * S, FOR_GOOD, C1, 3}, {STOP, 20 * S, S / 2, MS1}}},
	/* The server waits for B2, so its table stays partial, and so does the mirror's. */
	{"site_is_deleted_by_a_restart_while_a_router_is_down", 0,
	 {CHECK_SOURCE | SUBSCRIBE | PUSH_BY_UDP, CHECK_SOURCE | VIA_MIRROR | PAIR},
	 {{STOP, 5 * S, FOR_GOOD, B2}, {DELETION, 20 * S, FOR_GOOD, C1, 3}, {CRASH, 20 * S, S / 2, MS1}}},
	{"site_is_deleted_behind_a_mirror", TWO_SERVERS, {CHECK_SOURCE | VIA_MIRROR, CHECK_SOURCE | REDIRECTED | BULK},
	 {{DELETION, 20 * S, FOR_GOOD, C1, 3}, {RELOAD, 20 * S, 0, MS1}, {RELOAD, 21 * S, 0, MS2}}},
	{"site_is_deleted_while_a_router_is_cut_off", 0, {CHECK_SOURCE, CHECK_SOURCE},
	 {{OUTAGE, 19 * S, 11 * S, A1}, {DELETION, 20 * S, FOR_GOOD, C1, 13}, {RELOAD, 20 * S, 0, MS1}}},
	{"site_is_deleted_while_a_router_is_cut_off_for_long", 0, {CHECK_SOURCE, CHECK_SOURCE},
	 {{OUTAGE, 19 * S, 301 * S, A1}, {DELETION, 20 * S, FOR_GOOD, C1, 303}, {RELOAD, 20 * S, 0, MS1}}},
	/* The new server's notice is older than A's new daemon, and names no prefix. */
	{"site_is_deleted_while_a_router_is_stopped", STATE_DIR, {CHECK_SOURCE, CHECK_SOURCE},
	 {{STOP, 19 * S, 11 * S, A1}, {DELETION, 20 * S, FOR_GOOD, C1, 13}, {STOP, 20 * S, S / 2, MS1}}},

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
	/* Only the first server has forgotten B1. */
	{"new_mapping_lists_a_router_that_has_crashed", TWO_SERVERS, {SUBSCRIBE, PAIR},
	 {{CRASH, 10 * S, FOR_GOOD, B1}, {STOP, 40 * S, S, MS1}, {CRASH, 80 * S, FOR_GOOD, MS1}}},
	{"router_crashes_before_its_partners_failed_uplink_is_noticed", 0,
	 {IPV6_HOST | TENANT, MULTIHOMED | PAIR | EQUAL_PRIORITIES | IPV6_HOST | TENANT, IPV6_HOST | TENANT},
	 {{SILENT_LINK, 10 * S, FOR_GOOD, B1, 0}, {CRASH, 12500 * MSEC, FOR_GOOD, B2}}},
	{"preferred_router_fails_behind_a_mirror_while_a_server_is_down", TWO_SERVERS,
	 {PAIR | NO_PROXY_REPLY, BULK | REDIRECTED},
	 {{OUTAGE, 8 * S, FOR_GOOD, MS2}, {NO_CARRIER, 47 * S, FOR_GOOD, A1, 0}}},
	{"preferred_router_crashes_without_proxy_reply_while_a_server_is_down", TWO_SERVERS,
	 {0, 0, PAIR | NO_PROXY_REPLY},
	 {{CRASH, 7574 * MSEC, FOR_GOOD, MS1}, {CRASH, 12214 * MSEC, FOR_GOOD, C1}}},
	/* The mirror has yet to hear of the stop when A asks it. */
	{"router_stops_just_after_the_server_restarts", 0, {REDIRECTED | PUBSUB, PAIR},
	 {{CRASH, 17715 * MSEC, 62 * MSEC, MS1}, {STOP, 17825 * MSEC, FOR_GOOD, B1}}},
	{"router_stops_just_before_the_server_crashes", STATE_DIR, {SUBSCRIBE, PAIR | EQUAL_PRIORITIES},
	 {{STOP, 20 * S, FOR_GOOD, B2}, {CRASH, 20100 * MSEC, S / 10, MS1}}},
	/* The new daemon knows no peer to tell, so only its replies to probes show the failure. */
	{"uplink_loses_carrier_while_its_router_is_down", 0, {0, MULTIHOMED},
	 {{NO_CARRIER, 5 * S, 15100 * MSEC, B1, 1}, {CRASH, 20 * S, S / 5, B1},
	  {NO_CARRIER, 20100 * MSEC, 70 * S, B1, 0}, {CRASH, 90 * S, S / 5, B1},
	  {NO_CARRIER, 90100 * MSEC, 70 * S, B1, 1}, {CRASH, 160 * S, S / 5, B1},
	  {NO_CARRIER, 160100 * MSEC, FOR_GOOD, B1, 0}}},
	{"probes_are_lost_long_after_the_preferred_router_crashed", 0, {0, PAIR},
	 {{CRASH, 10 * S, FOR_GOOD, B1}, {LOSS, 32 * S, 15 * S, A1, 30}}},
	{"site_returns_while_a_small_cache_is_full", STATE_DIR,
	 {SUBSCRIBE | VIA_MIRROR | SMALL_CACHE, 0, NO_PROXY_REPLY},
	 {{LAN_DOWN, 27 * S, 46 * S, C1}, {SCAN, 32 * S, 3 * S, B1}, {PARTITION, 34 * S, 11 * S, MIRROR, A1}}},
	{"far_router_stops_while_the_only_uplink_is_down", 0, {0, PAIR},
	 {{NO_CARRIER, 19800 * MSEC, S / 2, A1, 0}, {NO_CARRIER, 19800 * MSEC, S / 2, C1, 0},
	  {STOP, 20 * S, FOR_GOOD, B1}}},
	{"standby_uplink_fails_during_a_loss", 0, {0, MULTIHOMED},
	 {{LOSS, 10 * S, 15 * S, B1, 40}, {SILENT_LINK, 20 * S, FOR_GOOD, B1, 1}}},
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
