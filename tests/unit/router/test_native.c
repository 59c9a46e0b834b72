/*
 * Native forwarding, with the real verdicts and a faked host: this file defines route_query(), and
 * the functions that change the kernel's routes and flows or send the packet.
 */
#include "base/net/route_query.h"
#include "router/host/native/conntrack.h"
#include "router/host/native/native.h"
#include "router/host/native/reinject.h"
#include "router/host/native/throws.h"
#include "tests/unit/support/hex.h"
#include "tests/unit/support/itr_rig.h"

enum {
	LAN = 2,
	WAN,
	DEVICE
};

static struct fake_host {
	uint8_t source_type;  /* of the route back to the packet's source */
	unsigned source_link; /* 0 if there is no such route */
	unsigned onward_link; /* where a forwarded packet goes once it has a bypass */
	bool reinject_fails;
	struct prefix bypass;
	size_t bypasses, unbound;
	uint8_t onward_len; /* of that route's prefix */
	unsigned reinjected_on, reinjected_ttl;
} host;
static bool guarded;
static struct rig *rig;
static struct loop loop;
static struct native *native;

bool route_query(const struct route_question *question, struct host_route *route)
{
	const char *to = question->in_link ? "10.2.0.10" : "10.1.0.10";
	unsigned onward = host.bypasses ? host.onward_link : DEVICE;

	assert_string_equal(ADDR_TEXT(question->to), to);
	*route = (struct host_route){.type = question->in_link ? RTN_UNICAST : host.source_type,
	                             .hop_count = 1,
	                             .to.len = host.onward_len};
	route->hops[0].link = question->in_link ? onward : host.source_link;
	return route->hops[0].link;
}

uint32_t throws_table(UNUSED const struct routes *routes, UNUSED const struct prefix *prefix)
{
	return 100;
}

bool throws_add(UNUSED struct netlink *netlink, UNUSED uint32_t table, const struct prefix *prefix)
{
	host.bypass = *prefix;
	return ++host.bypasses;
}

void throws_delete(UNUSED struct netlink *netlink, UNUSED uint32_t table,
                   UNUSED const struct prefix *prefix)
{
	host.bypasses--;
}

void throws_adopt(UNUSED struct netlink *netlink, UNUSED const struct routes *routes,
                  UNUSED throws_each *each, UNUSED void *ctx)
{
}

void conntrack_open(UNUSED struct netlink *netlink)
{
}

void conntrack_unbind(UNUSED struct netlink *netlink, UNUSED const struct packet *packet)
{
	host.unbound++;
}

void conntrack_list_translated(UNUSED struct netlink *netlink, UNUSED conntrack_each *each,
                               UNUSED void *ctx)
{
}

void reinject_open(UNUSED struct reinject *reinject, UNUSED struct loop *its_loop,
                   UNUSED struct netlink *netlink)
{
}

void reinject_close(UNUSED struct reinject *reinject)
{
}

bool reinject_send(UNUSED struct reinject *reinject, UNUSED struct netlink *netlink, unsigned link,
                   struct packet *packet)
{
	host.reinjected_on = link;
	host.reinjected_ttl = packet->ip.ttl;
	return !host.reinject_fails;
}

static int set_up(UNUSED void **state)
{
	static const struct routes routes = {.device_index = DEVICE};

	host = (struct fake_host){RTN_UNICAST, LAN, WAN};
	guarded = false;
	rig = rig_new("router = builtin\n" RIG_SITE RIG_RESOLVER "eid-space = {\"10.2.0.0/16\"}");
	loop.clock = (struct clock){.fake_now = 60 * MINUTE};
	native = native_new(&loop, NULL, &routes, &rig->router->forwarder->decider);
	return 0;
}

static int tear_down(UNUSED void **state)
{
	native_free(native, KEEP_NONE);
	rig_free(rig);
	return host.bypasses ? -1 : 0;
}

static void given_for(uint32_t ttl, const char *eid, const char *locators)
{
	struct record record = rig_mapping(eid, locators, ttl);

	cache_put(rig->itr->cache, &record, ORIGIN_MISS, NULL);
}

static void given(const char *eid, const char *locators)
{
	given_for(15, eid, locators);
}

/* From 10.1.0.10 to 10.2.0.10, with a TTL of 64. One that is not sent must come back unchanged. */
static bool send_packet(void)
{
	uint8_t bytes[28], before[sizeof(bytes)];
	struct writer w = WRITER_OF(bytes);
	struct packet packet = {.data = bytes};

	put_hex(&w, "4500001c 00000000 401166bb 0a01000a 0a02000a 00090009 00080000");
	assert_true(ip_parse(bytes, w.len, &packet.ip));
	memcpy(before, bytes, sizeof(bytes));
	if (native_send(native, 0, &packet, guarded))
		return true;
	assert_memory_equal(bytes, before, sizeof(bytes));
	return false;
}

static void a_packet_arrives_again_on_its_link_and_its_prefix_gets_a_bypass(UNUSED void **state)
{
	given("10.2.0.0/20", "");
	assert_true(send_packet());
	assert_string_equal(PREFIX_TEXT(&host.bypass), "10.2.0.0/20");
	assert_int_equal(host.unbound, 1);
	assert_int_equal(host.reinjected_on, LAN);
	assert_int_equal(host.reinjected_ttl, 65);
}

static void a_bypass_is_more_specific_than_the_route_into_the_device(UNUSED void **state)
{
	given("10.2.0.0/15", "");
	assert_true(send_packet());
	assert_string_equal(PREFIX_TEXT(&host.bypass), "10.2.0.0/17");
}

static void only_a_negative_answer_gives_a_bypass(UNUSED void **state)
{
	assert_false(send_packet());
	given("10.2.0.0/24", "192.0.2.12");
	assert_false(send_packet());
	assert_int_equal(host.bypasses + host.unbound, 0);
}

static void a_packet_that_came_from_no_link_is_not_sent(UNUSED void **state)
{
	static const struct fake_host hosts[] = {
	        {RTN_LOCAL, 1, WAN}, {RTN_UNICAST, DEVICE, WAN}, {RTN_UNICAST, 0, WAN}};

	given("10.2.0.0/24", "");
	for (size_t i = 0; i < ARRAY_LEN(hosts); i++) {
		host = hosts[i];
		assert_false(send_packet());
		assert_int_equal(host.bypasses, 0);
	}
}

static void a_packet_that_would_come_back_to_us_is_not_sent(UNUSED void **state)
{
	given("10.2.0.0/24", "");
	host.onward_link = DEVICE;
	assert_false(send_packet());
	assert_int_equal(host.reinjected_on, 0);
}

static void a_packet_keeps_its_ttl_if_it_cannot_be_sent(UNUSED void **state)
{
	given("10.2.0.0/24", "");
	host.reinject_fails = true;
	assert_false(send_packet());
	assert_int_equal(host.reinjected_on, LAN);
}

static void a_guarded_bypass_is_for_one_host_and_goes_with_its_route(UNUSED void **state)
{
	struct prefix other = sim_prefix("10.3.0.0/16"), own = sim_prefix("10.2.0.0/16");

	given_for(1, "10.2.0.0/20", "");
	assert_false(send_packet());
	guarded = true;
	host.onward_len = 16;
	assert_true(send_packet());
	assert_string_equal(PREFIX_TEXT(&host.bypass), "10.2.0.10/32");
	native_routes_changed(native, NULL);
	host.onward_len = 1;
	native_routes_changed(native, &other);
	assert_int_equal(host.bypasses, 1);
	native_routes_changed(native, &own);
	assert_int_equal(host.bypasses, 0);
	assert_false(send_packet());
	assert_int_equal(host.bypasses, 0);
}

static void a_bypass_ends_when_its_prefix_becomes_a_sites(UNUSED void **state)
{
	given("10.2.0.0/20", "");
	assert_true(send_packet());
	given_for(1, "10.2.0.0/20", "");
	native_changed(native, NULL);
	assert_int_equal(host.bypasses, 0);
}

static void the_guard_opens_for_what_is_no_sites_and_for_nothing_inside_it(UNUSED void **state)
{
	given("10.2.16.0/21", "192.0.2.12");
	given("10.2.16.0/20", "");
	given_for(1, "10.2.32.0/20", "");
	given("11.0.0.0/8", "");
	native_open_guard(native);
	assert_int_equal(host.bypasses, 1);
	assert_string_equal(PREFIX_TEXT(&host.bypass), "10.2.24.0/21");
}

#define NATIVE_TEST(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
	        NATIVE_TEST(a_packet_arrives_again_on_its_link_and_its_prefix_gets_a_bypass),
	        NATIVE_TEST(a_bypass_is_more_specific_than_the_route_into_the_device),
	        NATIVE_TEST(only_a_negative_answer_gives_a_bypass),
	        NATIVE_TEST(a_packet_that_came_from_no_link_is_not_sent),
	        NATIVE_TEST(a_packet_that_would_come_back_to_us_is_not_sent),
	        NATIVE_TEST(a_packet_keeps_its_ttl_if_it_cannot_be_sent),
	        NATIVE_TEST(a_guarded_bypass_is_for_one_host_and_goes_with_its_route),
	        NATIVE_TEST(a_bypass_ends_when_its_prefix_becomes_a_sites),
	        NATIVE_TEST(the_guard_opens_for_what_is_no_sites_and_for_nothing_inside_it),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
