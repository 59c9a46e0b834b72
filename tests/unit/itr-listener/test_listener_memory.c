/* Query triggers for names whose answers the listener has heard. */
#include "tests/unit/support/hex.h"
#include "tests/unit/support/itr_rig.h"

#define NO_NAMES RIG_SITE RIG_TRIGGERS "map-resolver \"192.0.2.1\" { }\n"
#define NAMES RIG_SITE RIG_TRIGGERS RIG_RESOLVER
#define HERE "10.1.0.0/24"

/* For www.lyon.example. Without an address it is the query. */
static void hear(struct rig *rig, const char *client, const char *address)
{
	struct addr addr = address ? sim_addr(address) : (struct addr){0};
	struct trigger trigger = {address ? TRIGGER_RESPONSE : TRIGGER_QUERY,
	                          .qtype = addr.afi == AFI_IPV6 ? DNS_AAAA : DNS_A, .addrs = &addr,
	                          .addr_count = address != NULL};
	uint8_t bytes[LISP_DATAGRAM_MAX];
	struct writer w = WRITER_OF(bytes);

	assert_null(name_parse("www.lyon.example", &trigger.name));
	assert_null(prefix_parse(client, &trigger.client));
	trigger_put(&w, &trigger, 1);
	rig_hear(rig, "10.1.0.53", bytes, w.len);
	sim_run(rig->sim, 100 * MSEC);
}

/* An answer without records to a question of type A, with that RCODE as a hexadecimal digit. */
static void hear_error(struct rig *rig, char rcode)
{
	char hex[] =
	        "0001 818? 0001 0000 0000 0000 03777777 046c796f6e 076578616d706c65 00 0001 0001";

	*strchr(hex, '?') = rcode;
	struct reader message = reader_of_hex(hex);

	rig_hear(rig, "10.1.0.53", message.data, message.len);
}

/* What a query makes a router with an empty cache ask for. */
static const char *asks_for(struct rig *rig, const char *client)
{
	static char text[256];
	int len = 0;

	text[0] = 0;
	sim_run(rig->sim, 5 * SECOND);
	itr_clear(rig->itr);
	size_t first = rig->resolver.count;

	hear(rig, client, NULL);
	for (size_t i = first; i < rig->resolver.count; i++) {
		const struct question *question = &rig->resolver.heard[i].question;

		len += sprintf(text + len, "%s%s", len ? " " : "",
		               question->name.len ? "name" : ADDR_TEXT(&question->eid.addr));
	}
	return text;
}

static struct rig *rig_with_mappings(const char *config)
{
	struct rig *rig = rig_new(config);

	rig_map(rig, "10.2.0.0/24", "192.0.2.12", 60);
	return rig;
}

static void prefetches_by_address_with_any_map_resolver(UNUSED void **state)
{
	struct rig *rig = rig_with_mappings(NO_NAMES);

	assert_string_equal(asks_for(rig, HERE), "");
	hear(rig, HERE, "10.2.0.10");
	size_t probes = rig->far.count;

	assert_string_equal(asks_for(rig, HERE), "10.2.0.10");
	assert_string_equal(rig_cached(rig, "10.2.0.10"), "10.2.0.0/24 192.0.2.12");
	assert_true(rig->far.count > probes &&
	            rig->far.heard[rig->far.count - 1].request.has_mapping);
	assert_int_equal(rig->itr->counters.triggers_recalled, 1);
	rig_reload(rig, NO_NAMES "learnt-names = 0");
	assert_string_equal(asks_for(rig, HERE), "");
	rig_free(rig);
}

static void reveals_a_name_only_while_it_is_unknown(UNUSED void **state)
{
	struct rig *rig = rig_with_mappings(NAMES);

	assert_string_equal(asks_for(rig, HERE), "name");
	assert_true(rig->resolver.heard[0].request.guess);
	hear(rig, HERE, "10.2.0.10");
	assert_string_equal(asks_for(rig, HERE), "10.2.0.10");
	assert_string_equal(asks_for(rig, "10.1.1.0/24"), "name");
	rig_reload(rig, "eids = {\"[7]10.1.0.0/24\"}\n" RIG_RESOLVER
	                "triggers { enable = true instance = 7 }");
	assert_string_equal(asks_for(rig, HERE), "name");
	rig_free(rig);
}

static void an_answer_replaces_only_its_own_family_and_subnet(UNUSED void **state)
{
	struct rig *rig = rig_with_mappings(NO_NAMES);

	hear(rig, HERE, "10.2.0.10");
	hear(rig, HERE, "fd00:2::10");
	hear(rig, HERE, "10.3.0.10");
	hear(rig, "10.1.1.0/24", "10.4.0.10");
	assert_string_equal(asks_for(rig, HERE), "10.3.0.10 fd00:2::10 10.2.0.10");
	sim_run(rig->sim, MINUTE * 60 * 24);
	hear(rig, HERE, "10.3.0.10");
	assert_string_equal(asks_for(rig, HERE), "10.3.0.10 fd00:2::10");
	hear(rig, HERE, "127.0.0.1");
	assert_string_equal(asks_for(rig, HERE), "fd00:2::10");
	rig_free(rig);
}

static void the_answer_makes_up_for_a_wrong_guess_within_the_second(UNUSED void **state)
{
	struct rig *rig = rig_with_mappings(NAMES);

	hear(rig, HERE, NULL);
	assert_string_equal(rig_cached(rig, "10.2.0.10"), "10.2.0.0/24 192.0.2.12");
	rig_map(rig, "10.3.0.0/24", "192.0.2.13", 60);
	hear(rig, HERE, "10.3.0.10");
	assert_string_equal(rig_cached(rig, "10.3.0.10"), "10.3.0.0/24 192.0.2.13");
	rig_free(rig);
}

static void a_blocked_or_local_name_stays_inside_until_it_leads_away(UNUSED void **state)
{
	static const char *const answers[] = {"0.0.0.0", "::", "127.0.0.1", "10.1.0.7", "3", "5"};

	for (size_t i = 0; i < ARRAY_LEN(answers); i++) {
		struct rig *rig = rig_with_mappings(NAMES);

		hear_error(rig, '0');
		hear_error(rig, '2');
		assert_string_equal(asks_for(rig, HERE), "name");
		if (strlen(answers[i]) == 1)
			hear_error(rig, *answers[i]);
		else
			hear(rig, HERE, answers[i]);
		assert_string_equal(asks_for(rig, HERE), "");
		assert_string_equal(asks_for(rig, "10.1.1.0/24"), "");
		hear(rig, HERE, "10.2.0.10");
		assert_string_equal(asks_for(rig, HERE), "10.2.0.10");
		hear(rig, HERE, "0.0.0.0");
		assert_string_equal(asks_for(rig, HERE), "");
		rig_free(rig);
	}
}

static void a_name_outside_the_eid_space_takes_no_memory(UNUSED void **state)
{
	struct rig *rig = rig_with_mappings(NAMES "eid-space = {\"10.0.0.0/8\"}");

	hear(rig, HERE, "198.51.100.1");
	assert_string_equal(asks_for(rig, HERE), "name");
	hear(rig, HERE, "0.0.0.0");
	assert_string_equal(asks_for(rig, HERE), "");
	/* A client that opts out shares the block's own scope. */
	hear(rig, "0.0.0.0/0", "198.51.100.1");
	assert_string_equal(asks_for(rig, HERE), "");
	rig_free(rig);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        cmocka_unit_test(prefetches_by_address_with_any_map_resolver),
	        cmocka_unit_test(reveals_a_name_only_while_it_is_unknown),
	        cmocka_unit_test(an_answer_replaces_only_its_own_family_and_subnet),
	        cmocka_unit_test(the_answer_makes_up_for_a_wrong_guess_within_the_second),
	        cmocka_unit_test(a_blocked_or_local_name_stays_inside_until_it_leads_away),
	        cmocka_unit_test(a_name_outside_the_eid_space_takes_no_memory),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
