/* The Map-Resolver's look-ups, on a fake clock and with a DNS server that the test plays. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "mapping-server/dns/cache.h"
#include "mapping-server/dns/dns.h"
#include "wire/answer.h"
#include "wire/dns.h"

#define NO_SCOPE (-1)
#define SERVFAIL 2
#define NXDOMAIN 3

static struct loop loop;
static struct dns *dns;
static struct dns_query *waiting[4096];
static size_t waiting_count;
static struct outcome {
	size_t calls, count, ipv6;
	bool failed;
} outcome;

struct script {
	unsigned rcode, count;
	uint32_t ttl;
	int scope;
	uint8_t subnet_error;
};

static void backend_ask(UNUSED struct dns_backend *backend, struct dns_query *query)
{
	assert_true(waiting_count < ARRAY_LEN(waiting));
	waiting[waiting_count++] = query;
}

static void backend_cancel(UNUSED struct dns_backend *backend, struct dns_query *query)
{
	size_t i = 0;

	while (waiting[i] != query)
		assert_true(++i < waiting_count);
	waiting[i] = waiting[--waiting_count];
}

static void backend_free(UNUSED struct dns_backend *backend)
{
	assert_int_equal(waiting_count, 0);
}

static struct dns_backend backend = {backend_ask, backend_cancel, backend_free, true};

static void put_subnet(struct writer *w, const struct prefix *subnet, struct script script)
{
	put_bytes(w, "\0\0\x29\4\0\0\0\0\0\0\13\0\10\0\7\0\1\30", 18);
	put_u8(w, (uint8_t)script.scope);
	put_bytes(w, subnet->addr.bytes, 2);
	put_u8(w, subnet->addr.bytes[2] + script.subnet_error);
}

/* Answers the last query, with only `keep` bytes if that is fewer. Returns the whole length. */
static size_t answer_cut(struct script script, size_t keep)
{
	struct dns_query *query = waiting[--waiting_count];
	size_t size = query->type == DNS_A ? 4 : 16;
	uint8_t message[4096];
	struct writer w = WRITER_OF(message);

	put_u32(&w, DNS_FLAG_RESPONSE | script.rcode);
	put_u32(&w, 1 << 16 | script.count);
	put_u32(&w, script.scope != NO_SCOPE);
	put_bytes(&w, query->question->name.wire, query->question->name.len);
	put_u32(&w, (uint32_t)query->type << 16 | DNS_CLASS_IN);
	for (unsigned i = 0; i < script.count; i++) {
		put_u16(&w, 0xc000 | DNS_HEADER_SIZE);
		put_u32(&w, (uint32_t)query->type << 16 | DNS_CLASS_IN);
		put_u32(&w, script.ttl);
		put_u16(&w, size);
		put_bytes(&w, (uint8_t[12]){0}, size - 4);
		put_u32(&w, 10 << 24 | i);
	}
	if (script.scope != NO_SCOPE)
		put_subnet(&w, &query->question->subnet, script);
	query->answered(query, message, MIN(w.len, keep));
	return w.len;
}

static void answer_all(struct script script)
{
	while (waiting_count)
		answer_cut(script, SIZE_MAX);
	clock_advance(&loop.clock, 1);
}

static void done(UNUSED void *ctx, const struct addr *addrs, size_t count, bool failed)
{
	outcome = (struct outcome){outcome.calls + 1, count, 0, failed};
	for (size_t i = 0; i < count; i++)
		outcome.ipv6 += addrs[i].afi == AFI_IPV6;
}

static struct dns_question question_of(unsigned number, const char *subnet, const char *site)
{
	struct dns_question question = {.site = site};
	char name[32];

	snprintf(name, sizeof(name), "%u.example", number);
	assert_null(name_parse(name, &question.name));
	assert_true(!subnet || !prefix_parse(subnet, &question.subnet));
	return question;
}

static struct dns_lookup *ask_for(const char *site, unsigned number, const char *subnet)
{
	struct dns_question question = question_of(number, subnet, site);

	return dns->resolve(dns, &question, done, NULL);
}

static struct dns_lookup *ask(unsigned number, const char *subnet)
{
	return ask_for("paris", number, subnet);
}

static int set_up(UNUSED void **state)
{
	loop = (struct loop){.clock.fake_now = 60 * MINUTE};
	outcome = (struct outcome){0};
	dns = dns_new(&loop);
	dns_use(dns, &backend, 1000000);
	return 0;
}

static int tear_down(UNUSED void **state)
{
	clock_advance(&loop.clock, 5 * SECOND);
	dns_free(dns);
	return clock_next_due(&loop.clock) != NEVER;
}

static void equal_look_ups_merge_and_one_may_be_cancelled(UNUSED void **state)
{
	struct dns_lookup *first = ask(1, "10.1.0.0/24");

	assert_non_null(ask_for("lyon", 1, "[7]10.1.0.0/24"));
	assert_int_equal(waiting_count, 2);
	dns->cancel(dns, first);
	answer_all((struct script){0, 1, 60, NO_SCOPE});
	assert_true(outcome.calls == 1 && outcome.count == 2 && outcome.ipv6 == 1);
}

static void results_are_kept_for_their_ttl_within_bounds(UNUSED void **state)
{
	const struct {
		struct script script;
		usec kept;
	} cases[] = {{{0, 1, 60, NO_SCOPE}, MINUTE},
	             {{0, 1, 0, NO_SCOPE}, 5 * SECOND},
	             {{0, 1, UINT32_MAX, NO_SCOPE}, 60 * MINUTE},
	             {{NXDOMAIN, 0, 0, NO_SCOPE}, 5 * SECOND},
	             {{SERVFAIL, 0, 0, NO_SCOPE}, 5 * SECOND}};

	for (unsigned i = 0; i < ARRAY_LEN(cases); i++) {
		assert_non_null(ask(i, NULL));
		answer_all(cases[i].script);
		clock_advance(&loop.clock, cases[i].kept - 1);
		assert_null(ask(i, NULL));
		assert_int_equal(outcome.failed, cases[i].script.rcode == SERVFAIL);
		assert_int_equal(outcome.count, 2 * cases[i].script.count);
		clock_advance(&loop.clock, 1);
		assert_non_null(ask(i, NULL));
		answer_all(cases[i].script);
	}
}

static void the_scope_says_whom_an_answer_serves(UNUSED void **state)
{
	const int scopes[] = {NO_SCOPE, 0, 16, 24, 32};

	for (unsigned i = 0; i < ARRAY_LEN(scopes); i++) {
		ask(i, "10.1.0.0/24");
		answer_all((struct script){0, 1, 60, scopes[i]});
		assert_null(ask(i, "10.1.0.0/24"));
		assert_int_equal(ask(i, "10.1.9.0/24") != NULL, scopes[i] > 16);
		assert_int_equal(ask(i, "10.2.0.0/24") != NULL, scopes[i] > 0);
		answer_all((struct script){SERVFAIL, .scope = NO_SCOPE});
	}
}

static void the_caller_learns_the_scope_also_from_the_cache(UNUSED void **state)
{
	struct dns_question question = question_of(1, "10.1.0.0/24", "paris");
	uint8_t scopes[2] = {0};

	question.scope = &scopes[0];
	dns->resolve(dns, &question, done, NULL);
	answer_all((struct script){0, 1, 60, 16});
	question.scope = &scopes[1];
	assert_null(dns->resolve(dns, &question, done, NULL));
	assert_true(scopes[0] == 16 && scopes[1] == 16);
}

static void an_answer_for_another_subnet_is_none(UNUSED void **state)
{
	ask(1, "10.1.0.0/24");
	answer_all((struct script){0, 1, 60, 0, .subnet_error = 1});
	assert_true(outcome.failed);
	assert_non_null(ask(1, "10.1.1.0/24"));
}

static void every_truncation_fails(UNUSED void **state)
{
	struct script script = {0, 2, 60, 24};

	for (size_t keep = 0, len = 1; keep < len; keep++) {
		ask((unsigned)(1000 + keep), "10.1.0.0/24");
		answer_cut(script, keep);
		len = answer_cut(script, keep);
		clock_advance(&loop.clock, 1);
		assert_true(outcome.calls == keep + 1 && outcome.failed);
	}
}

static void both_families_fit_a_long_answer(UNUSED void **state)
{
	ask(1, NULL);
	answer_all((struct script){0, 100, 60, NO_SCOPE});
	assert_true(outcome.count == DNS_ADDRS_MAX && outcome.ipv6 == DNS_ADDRS_MAX / 2);
}

static void silence_fails_in_time_and_one_family_is_enough(UNUSED void **state)
{
	ask(1, NULL);
	clock_advance(&loop.clock, 5 * SECOND);
	assert_true(outcome.calls == 1 && outcome.failed && !waiting_count);
	ask(2, NULL);
	answer_cut((struct script){0, 1, 60, NO_SCOPE}, SIZE_MAX);
	clock_advance(&loop.clock, 500 * MSEC);
	assert_true(outcome.calls == 2 && outcome.count == 1 && !outcome.failed && !waiting_count);
}

static void a_sites_rate_spares_other_sites_and_the_cache(UNUSED void **state)
{
	dns_use(dns, &backend, 3);
	for (unsigned i = 0; i < 5; i++)
		assert_int_equal(ask(i, NULL) != NULL, i < 3);
	assert_true(outcome.failed);
	assert_non_null(ask_for("lyon", 4, NULL));
	answer_all((struct script){0, 1, 60, NO_SCOPE});
	assert_true(!ask(0, NULL) && outcome.count == 2);
	clock_advance(&loop.clock, SECOND);
	assert_non_null(ask(3, NULL));
}

static void what_is_under_way_is_bounded(UNUSED void **state)
{
	const char *sites[] = {"a", "b", "c", "d", "e"};
	unsigned number = 0, joined = 0;

	for (size_t i = 0; i < ARRAY_LEN(sites); i++) {
		while (ask_for(sites[i], number, NULL))
			number++;
		assert_int_equal(number, MIN(256 * (i + 1), 1024));
	}
	while (ask(0, NULL))
		joined++;
	assert_int_equal(joined, 255);
	answer_all((struct script){0, 1, 60, NO_SCOPE});
	assert_non_null(ask_for("a", number, NULL));
}

static void at_a_limit_a_slow_name_makes_room(UNUSED void **state)
{
	const char *sites[] = {"a", "b", "c", "d"};

	for (unsigned i = 0; i < 1024; i++)
		ask_for(sites[i / 256], i, NULL);
	clock_advance(&loop.clock, SECOND - 1);
	assert_null(ask_for("b", 2000, NULL));
	clock_advance(&loop.clock, 1);
	/* A full site displaces its own oldest name, and any other site the oldest of all. */
	assert_non_null(ask_for("b", 2000, NULL));
	assert_non_null(ask_for("e", 2001, NULL));
	assert_int_equal(outcome.calls, 1);
	clock_advance(&loop.clock, 1);
	assert_true(outcome.calls == 3 && waiting_count == 2048);
	assert_true(!ask(0, NULL) && !ask(256, NULL) && ask(1, NULL) && ask(257, NULL));
}

static void an_answer_without_a_subnet_serves_no_subnet(UNUSED void **state)
{
	ask(1, "0.0.0.0/0");
	answer_all((struct script){0, 1, 60, NO_SCOPE});
	assert_null(ask(1, "::/0"));
	assert_non_null(ask(1, "10.1.0.0/24"));
}

static void a_full_cache_drops_the_least_used(UNUSED void **state)
{
	for (unsigned i = 0; i <= DNS_CACHE_MAX; i++) {
		ask(i, NULL);
		answer_all((struct script){0, 1, 3600, NO_SCOPE});
		assert_null(ask(0, NULL));
	}
	assert_null(ask(2, NULL));
	assert_non_null(ask(1, NULL));
}

static void cancel_and_ask_again(void *ctx, const struct addr *addrs, size_t count, bool failed)
{
	dns->cancel(dns, *(struct dns_lookup **)ctx);
	assert_null(ask(1, NULL));
	assert_non_null(ask(2, NULL));
	done(NULL, addrs, count, failed);
}

static void done_may_cancel_and_start_look_ups(UNUSED void **state)
{
	struct dns_question question = question_of(1, NULL, "paris");
	struct dns_lookup *second;

	dns->resolve(dns, &question, cancel_and_ask_again, &second);
	second = ask(1, NULL);
	answer_all((struct script){0, 1, 60, NO_SCOPE});
	assert_int_equal(outcome.calls, 2);
}

static void a_reload_fails_what_is_under_way_without_caching_that(UNUSED void **state)
{
	ask(1, NULL);
	dns_use(dns, &backend, 10);
	clock_advance(&loop.clock, 1);
	assert_true(outcome.calls == 1 && outcome.failed);
	assert_non_null(ask(1, NULL));
	dns_use(dns, NULL, 0);
	assert_null(ask(2, NULL));
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
	        TEST(equal_look_ups_merge_and_one_may_be_cancelled),
	        TEST(results_are_kept_for_their_ttl_within_bounds),
	        TEST(the_scope_says_whom_an_answer_serves),
	        TEST(the_caller_learns_the_scope_also_from_the_cache),
	        TEST(an_answer_for_another_subnet_is_none),
	        TEST(every_truncation_fails),
	        TEST(both_families_fit_a_long_answer),
	        TEST(silence_fails_in_time_and_one_family_is_enough),
	        TEST(a_sites_rate_spares_other_sites_and_the_cache),
	        TEST(what_is_under_way_is_bounded),
	        TEST(at_a_limit_a_slow_name_makes_room),
	        TEST(an_answer_without_a_subnet_serves_no_subnet),
	        TEST(a_full_cache_drops_the_least_used),
	        TEST(done_may_cancel_and_start_look_ups),
	        TEST(a_reload_fails_what_is_under_way_without_caching_that),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
