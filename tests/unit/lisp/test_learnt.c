/* The memory of names: scopes, shares, floods and neighbours. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include <stdlib.h>
#include <unistd.h>

#include "lisp/learnt/learnt.h"
#include "lisp/learnt/private.h"
#include "tests/unit/support/hex.h"
#include "tests/unit/support/notation.h"
#include "tests/unit/support/sim.h"

#define ROOM 100

static struct clock fake;
static struct learnt *learnt;

static int set_up(UNUSED void **state)
{
	fake = (struct clock){.fake_now = 60 * MINUTE};
	learnt = learnt_new(&fake, true);
	learnt_configure(learnt, ROOM, "");
	return 0;
}

static int tear_down(UNUSED void **state)
{
	learnt_free(learnt);
	return 0;
}

static struct learnt_question question(const char *owner, const char *client, const char *name)
{
	struct learnt_question made = {0};

	assert_null(name_parse(name, &made.name));
	assert_true(!client || !prefix_parse(client, &made.client));
	snprintf(made.owner, sizeof(made.owner), "%s", owner);
	return made;
}

static void put_for(struct learnt_question asked, unsigned scope, const char *words)
{
	struct learnt_addrs addrs = {0};

	for (char word[NOTATION_WORD_SIZE]; notation_next(&words, word);) {
		struct addr addr = sim_addr(word);

		learnt_addrs_add(&addrs, &addr);
	}
	learnt_put(learnt, &asked, scope, &addrs);
}

static void put(const char *owner, const char *name, const char *words)
{
	put_for(question(owner, NULL, name), 0, words);
}

static const char *text_of(const struct learnt_addrs *addrs)
{
	static char text[1024];
	int len = 0;

	text[0] = 0;
	for (size_t i = 0; i < addrs->count; i++)
		len += sprintf(text + len, "%s%s", i ? " " : "", ADDR_TEXT(&addrs->at[i]));
	return text;
}

static const char *get(const char *client, const char *name)
{
	struct learnt_question asked = question("anybody", client, name);
	struct learnt_addrs addrs;

	learnt_get(learnt, &asked, &addrs);
	return text_of(&addrs);
}

static void put_many(const char *owner, const char *zone, size_t count, const char *words)
{
	char name[64];

	for (size_t i = 0; i < count; i++) {
		snprintf(name, sizeof(name), "n%zu.%s", i, zone);
		put(owner, name, words);
	}
}

static size_t rows_of(const char *owner)
{
	struct control_cursor cursor = {0};
	size_t count = 0;

	for (json_t *row; (row = learnt_show(learnt, &cursor)); json_decref(row))
		count += !owner ||
		         !strcmp(json_string_value(json_object_get(row, "asked_by")), owner);
	return count;
}

static void keeps_a_name_for_a_week_after_its_last_answer(UNUSED void **state)
{
	put("paris", "www.lyon.example", "10.2.0.1 fd00:2::1 10.2.0.1");
	put("paris", "ftp.lyon.example", "10.2.0.2");
	clock_advance(&fake, LEARNT_KEEP - SECOND);
	assert_string_equal(get(NULL, "WWW.lyon.example"), "10.2.0.1 fd00:2::1");
	put("paris", "ftp.lyon.example", "10.3.0.2");
	clock_advance(&fake, SECOND);
	assert_string_equal(get(NULL, "www.lyon.example"), "");
	assert_string_equal(get(NULL, "ftp.lyon.example"), "10.3.0.2 10.2.0.2");
	clock_advance(&fake, MINUTE * 60 * 24);
	put("paris", "ftp.lyon.example", "10.3.0.2");
	assert_string_equal(get(NULL, "ftp.lyon.example"), "10.3.0.2");
	put("metz", "ftp.lyon.example", "");
	assert_int_equal(rows_of(NULL), 0);
}

static void one_family_does_not_crowd_out_the_other(UNUSED void **state)
{
	put("paris", "a.example",
	    "1.0.0.1 1.0.0.2 1.0.0.3 1.0.0.4 1.0.0.5 1.0.0.6 1.0.0.7 1.0.0.8 1.0.0.9 1.0.0.10 "
	    "1.0.0.11 1.0.0.12 1.0.0.13 1.0.0.14 1.0.0.15 1.0.0.16 1.0.0.17 fd00::1");
	assert_non_null(strstr(get(NULL, "a.example"), "1.0.0.16 fd00::1"));
}

static void an_answer_holds_only_in_its_instance_and_scope(UNUSED void **state)
{
	put_for(question("paris", "[7]10.1.2.0/24", "a.example"), 16, "10.2.0.1");
	assert_string_equal(get("[7]10.1.9.0/24", "a.example"), "10.2.0.1");
	assert_string_equal(get("[7]10.9.2.0/24", "a.example"), "");
	assert_string_equal(get("10.1.2.0/24", "a.example"), "");
	put_for(question("metz", "[7]10.9.2.0/24", "a.example"), 0, "10.3.0.1");
	assert_string_equal(get("[7]10.1.2.0/24", "a.example"), "10.2.0.1");
	assert_string_equal(get("[7]fd00::/56", "a.example"), "10.3.0.1");
	put_for(question("metz", "[7]10.9.2.0/24", "a.example"), 24, "");
	put_for(question("paris", "[7]10.1.2.0/24", "a.example"), 0, "10.4.0.1");
	assert_string_equal(get("[7]10.1.2.0/24", "a.example"), "10.4.0.1 10.3.0.1");
}

static void a_flood_of_new_names_pushes_out_nothing_that_has_settled(UNUSED void **state)
{
	put("paris", "www.lyon.example", "10.2.0.1");
	put_many("paris", "lyon.example", 50 * ROOM, "10.2.0.2");
	assert_string_equal(get(NULL, "www.lyon.example"), "10.2.0.1");
	assert_int_equal(rows_of(NULL), ROOM);

	put("paris", "once.example", "10.2.0.3");
	put("paris", "once.example", "10.2.0.3");
	put("paris", "twice.example", "10.2.0.4");
	clock_advance(&fake, MINUTE);
	put("paris", "twice.example", "10.2.0.4");
	put("metz", "other.example", "10.2.0.5");
	put_many("paris", "nice.example", 50 * ROOM, "10.2.0.2");
	assert_string_equal(get(NULL, "once.example"), "");
	assert_string_equal(get(NULL, "twice.example"), "10.2.0.4");
	assert_string_equal(get(NULL, "other.example"), "10.2.0.5");
}

static void an_owner_keeps_its_share_whatever_another_repeats(UNUSED void **state)
{
	put("metz", "shared.example", "10.2.0.1");
	put("paris", "shared.example", "10.2.0.1");
	put_many("paris", "lyon.example", 30, "10.2.0.1");
	for (int round = 0; round < 50; round++) {
		char zone[32];

		snprintf(zone, sizeof(zone), "z%d.example", round / 2);
		put_many("metz", zone, 20, "10.2.0.2");
		clock_advance(&fake, MINUTE);
	}
	assert_int_equal(rows_of("paris"), 31);
	assert_string_equal(get(NULL, "shared.example"), "10.2.0.1");
	learnt_configure(learnt, 8, "");
	assert_int_equal(rows_of("paris"), 3);
	learnt_configure(learnt, 0, "");
	put("paris", "a.example", "10.2.0.1");
	assert_int_equal(rows_of(NULL), 0);
}

/* Each /16 is a place, but 10.0/16. */
static const void *place_of(UNUSED const void *ctx, const struct prefix *host)
{
	static const char places[256];

	return host->addr.bytes[1] ? &places[host->addr.bytes[1]] : NULL;
}

static const char *infer(const char *owner, const char *client, const char *name)
{
	struct learnt_question asked = question(owner, client, name);
	struct learnt_addrs addrs;

	learnt_get_neighbours(learnt, &asked, place_of, NULL, &addrs);
	return text_of(&addrs);
}

static void three_different_names_must_agree(UNUSED void **state)
{
	put("paris", "a.lyon.example", "10.2.0.1 10.2.0.2 10.2.0.3");
	put("metz", "a.lyon.example", "10.2.0.1 10.2.0.2 10.2.0.3");
	put("paris", "b.lyon.example", "10.2.1.1");
	put("paris", "c.lyon.example", "10.3.0.1");
	put_many("paris", "lyon.example", 3, "10.0.0.1");
	assert_string_equal(infer("nice", NULL, "new.lyon.example"), "");
	put("metz", "d.lyon.example", "10.2.2.1");
	assert_string_equal(infer("nice", NULL, "new.lyon.example"), "10.2.2.1");
	assert_string_equal(infer("nice", "[7]10.1.0.0/24", "new.lyon.example"), "");
	assert_string_equal(infer("nice", NULL, "new.nice.example"), "");
	put_many("paris", "example", 3, "10.2.0.1");
	assert_string_equal(infer("paris", NULL, "new.example"), "");
}

static void neighbours_count_only_for_their_own_clients(UNUSED void **state)
{
	put_for(question("paris", "10.1.2.0/24", "a.cdn.example"), 24, "10.2.0.1");
	put_for(question("paris", "10.1.2.0/24", "b.cdn.example"), 24, "10.2.0.1");
	put_for(question("paris", "10.1.2.0/24", "c.cdn.example"), 24, "10.2.0.1");
	assert_string_equal(infer("paris", "10.1.2.0/24", "d.cdn.example"), "10.2.0.1");
	assert_string_equal(infer("paris", "10.1.3.0/24", "d.cdn.example"), "");
}

static void one_owner_cannot_drown_the_votes_of_another(UNUSED void **state)
{
	put("paris", "a.lyon.example", "10.2.0.1");
	put("paris", "b.lyon.example", "10.2.0.1");
	put("paris", "c.lyon.example", "10.2.0.1");
	put_many("metz", "lyon.example", 50 * ROOM, "10.9.0.1");
	assert_string_equal(infer("paris", NULL, "d.lyon.example"), "10.2.0.1 10.9.0.1");
	assert_string_equal(infer("nice", NULL, "d.lyon.example"), "10.9.0.1 10.2.0.1");
}

/* As after a crash, that long later. */
static void restart(usec later, size_t most, const char *folder)
{
	learnt_free(learnt);
	clock_advance(&fake, later);
	learnt = learnt_new(&fake, true);
	learnt_configure(learnt, most, folder);
}

static void outlives_a_restart_whose_time_counts(UNUSED void **state)
{
	char folder[] = "/tmp/premap-learnt-XXXXXX", path[64];

	assert_non_null(mkdtemp(folder));
	restart(0, 5000, folder);
	put("paris", "old.example", "10.2.0.1");
	clock_advance(&fake, 10 * MINUTE);
	put_for(question("metz", "[7]10.1.2.0/24", "a.example"), 16, "10.3.0.1 fd00::1");
	put_many("paris", "lyon.example", 3000, "10.2.0.2");
	clock_advance(&fake, MINUTE);
	restart(LEARNT_KEEP - 5 * MINUTE, 5000, folder);
	assert_int_equal(rows_of("paris"), 3000);
	assert_string_equal(get("[7]10.1.9.0/24", "a.example"), "10.3.0.1 fd00::1");
	assert_string_equal(get("[7]10.9.9.0/24", "a.example"), "");
	assert_string_equal(infer("metz", NULL, "new.lyon.example"), "10.2.0.2");

	restart(0, 0, folder);
	learnt_flush(learnt);
	restart(0, 5000, folder);
	assert_int_equal(rows_of(NULL), 0);
	snprintf(path, sizeof(path), "%s/names", folder);
	assert_true(unlink(path) == 0 && rmdir(folder) == 0);
}

/* Entries of version 1, which every later version has to read. */
static void reads_the_first_format(UNUSED void **state)
{
	static const char *const entries[] = {
	        "00000000ffffffff 01 00 0000 05 0161016200 02 6d65 0001 0a020001",
	        ("00000000ffffffff 00 10 4003 00 00 02 00 000a 00000007 0001 0a010000 05 "
	         "0163016200 "
	         "00"
	         "0001 0a030001 0002 fd000000000000000000000000000001"),
	        /* It ran out in 1970; its scope is too long; it is cut short. */
	        "0000000000000001 01 00 0000 05 0164016200 00 0001 0a020001",
	        "00000000ffffffff 01 19 0001 0a010000 05 0165016200 00 0001 0a020001",
	        "00000000ffffffff 01 00 0000 05 0166016200 00 0001 0a0200",
	};

	for (size_t i = 0; i < ARRAY_LEN(entries); i++) {
		struct reader r = reader_of_hex(entries[i]);

		learnt_format.take(learnt, &(struct state_header){1}, &r);
	}
	assert_string_equal(get(NULL, "a.b"), "10.2.0.1");
	assert_string_equal(get("[7]10.1.9.0/24", "c.b"), "10.3.0.1 fd00::1");
	assert_int_equal(rows_of(NULL), 2);
}

#define TEST(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
	        TEST(keeps_a_name_for_a_week_after_its_last_answer),
	        TEST(one_family_does_not_crowd_out_the_other),
	        TEST(an_answer_holds_only_in_its_instance_and_scope),
	        TEST(a_flood_of_new_names_pushes_out_nothing_that_has_settled),
	        TEST(an_owner_keeps_its_share_whatever_another_repeats),
	        TEST(three_different_names_must_agree),
	        TEST(neighbours_count_only_for_their_own_clients),
	        TEST(one_owner_cannot_drown_the_votes_of_another),
	        TEST(outlives_a_restart_whose_time_counts),
	        TEST(reads_the_first_format),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
