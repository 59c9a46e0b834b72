/* What it costs to judge the link that a trigger came by. The lab tests the verdicts themselves. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <linux/rtnetlink.h>

#include "base/net/host_view.h"
#include "base/net/route_query.h"
#include "itr-listener/trigger/arrival.h"

enum {
	LAN = 2,
	WAN
};

static struct interface links[] = {{LAN, .name = "lan0"}, {WAN, .name = "wan0"}};
static struct arrivals arrivals;
static struct itr_conf *conf;
static unsigned routed_by;
static size_t questions;
static usec now;

const struct host_view *host_view(void)
{
	static const struct host_view view = {links, .interface_count = ARRAY_LEN(links)};

	return &view;
}

const struct interface *host_view_interface(const struct host_view *view, unsigned index)
{
	return &view->interfaces[index - LAN];
}

const struct interface_address *host_view_address(UNUSED const struct host_view *view,
                                                  UNUSED const struct addr *addr)
{
	return NULL;
}

bool route_query(const struct route_question *question, struct host_route *route)
{
	*route = (struct host_route){{0, {AFI_IPV4, {10, 1}}, 16}, RTN_UNICAST, .hop_count = 1};
	*route->hops = (struct route_hop){routed_by, true};
	questions += !question->out_link;
	return true;
}

static bool is_taken(unsigned host, unsigned link)
{
	struct datagram datagram = {
	        .from = {{AFI_IPV4, {10, 1, (uint8_t)(host >> 8), (uint8_t)host}}}, .link = link};

	return arrival_judge(&arrivals, conf, &datagram, now) == ARRIVAL_INSIDE;
}

static int start(UNUSED void **state)
{
	static struct prefix from = {0, {AFI_IPV4, {10, 1}}, 16};
	static struct itr_conf plain = {.triggers.from = {.at = &from, .count = 1}};

	conf = &plain;
	arrivals = (struct arrivals){0};
	routed_by = LAN;
	questions = 0;
	now = MINUTE;
	return 0;
}

static void a_sender_costs_one_question_a_second(UNUSED void **state)
{
	for (int i = 0; i < 3000; i++, now += MSEC)
		assert_true(is_taken(53, LAN));
	assert_int_equal(questions, 3);
}

static void a_new_route_counts_at_the_news_or_after_a_second(UNUSED void **state)
{
	assert_true(is_taken(53, LAN));
	routed_by = WAN;
	arrivals_renew(&arrivals, conf, now);
	assert_false(is_taken(53, LAN));
	routed_by = LAN;
	now += SECOND;
	assert_true(is_taken(53, LAN));
}

static void a_flood_on_one_link_is_cheap_and_keeps_out_nobody(UNUSED void **state)
{
	assert_true(is_taken(53, LAN));
	for (unsigned host = 0; host <= UINT16_MAX; host++)
		assert_false(is_taken(host, WAN));
	assert_int_equal(questions, 1001);
	assert_true(is_taken(53, LAN));
	assert_int_equal(questions, 1001);
	assert_true(is_taken(54, LAN));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        cmocka_unit_test_setup(a_sender_costs_one_question_a_second, start),
	        cmocka_unit_test_setup(a_new_route_counts_at_the_news_or_after_a_second, start),
	        cmocka_unit_test_setup(a_flood_on_one_link_is_cheap_and_keeps_out_nobody, start),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
