/* Stored state, with numbers as its entries. */
#include <setjmp.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/daemon/state.h"
#include "tests/unit/support/real_loop.h"
#include "tests/unit/support/scratch.h"

#include <cmocka.h>

static struct clock fake = {.fake_now = (usec)1700000000 * SECOND};
static uint32_t to_write, written, taken, last_taken;

static void begin(UNUSED void *ctx)
{
	written = 0;
}

static bool next(UNUSED void *ctx, struct writer *entry)
{
	put_u32(entry, ++written);
	return written <= to_write;
}

static void take(UNUSED void *ctx, UNUSED const struct state_header *header, struct reader *entry)
{
	taken++;
	last_taken = get_u32(entry);
}

static const struct state_format format = {"numbers", 1, begin, next, take};

static struct state_file *open_in(const char *folder, struct clock *clock)
{
	struct state_file *file = state_new(clock, &format, NULL);

	state_configure(file, scratch_path(folder));
	return file;
}

static void save(const char *folder, uint32_t count)
{
	struct state_file *file = open_in(folder, &fake);

	to_write = count;
	assert_true(state_flush(file));
	state_free(file);
}

/* How many entries a new start finds. */
static uint32_t load(const char *folder, struct state_header *header)
{
	struct state_file *file = open_in(folder, &fake);

	taken = 0;
	state_load(file, header);
	state_free(file);
	return taken;
}

static bool exists(const char *name)
{
	return access(scratch_path(name), F_OK) == 0;
}

static void append(struct state_file *file, uint32_t number)
{
	uint8_t bytes[4];
	struct writer w = WRITER_OF(bytes);

	put_u32(&w, number);
	state_append(file, &w);
}

static void test_it_comes_back_with_its_age_from_a_new_folder(UNUSED void **state)
{
	struct state_header header;
	struct stat status;

	save("a/b", 3);
	clock_advance(&fake, MINUTE);
	assert_int_equal(load("a/b", &header), 3);
	assert_int_equal(header.age, MINUTE);
	assert_int_equal(stat(scratch_path("a/b/numbers"), &status), 0);
	assert_int_equal(status.st_mode & 0777, 0600);
}

static void test_a_big_file_goes_in_slices_and_a_crash_leaves_the_old(UNUSED void **state)
{
	save("big", 3);
	struct state_file *file = open_in("big", &fake);

	to_write = 100000;
	state_changed(file, SECOND);
	clock_advance(&fake, SECOND);
	assert_in_range(written, 1, 1024);
	assert_int_equal(load("big", NULL), 3);
	clock_advance(&fake, SECOND);
	assert_int_equal(load("big", NULL), 100000);
	state_free(file);
}

static void test_a_full_disk_leaves_the_old_and_is_tried_again(UNUSED void **state)
{
	struct rlimit limit;

	save("full", 3);
	struct state_file *file = open_in("full", &fake);

	signal(SIGXFSZ, SIG_IGN);
	getrlimit(RLIMIT_FSIZE, &limit);
	setrlimit(RLIMIT_FSIZE, &(struct rlimit){100, limit.rlim_max});
	to_write = 1000;
	bool flushed = state_flush(file);

	setrlimit(RLIMIT_FSIZE, &limit);
	assert_false(flushed || exists("full/numbers.new"));
	assert_int_equal(load("full", NULL), 3);
	clock_advance(&fake, MINUTE);
	assert_int_equal(load("full", NULL), 1000);
	state_free(file);
}

static void test_any_damage_or_a_newer_version_sets_it_aside(UNUSED void **state)
{
	uint8_t bytes[256];

	save("bad", 2);
	FILE *in = fopen(scratch_path("bad/numbers"), "r");

	assert_non_null(in);
	size_t len = fread(bytes, 1, sizeof(bytes), in);

	fclose(in);
	for (size_t i = 0; i < 2 * len; i++) {
		bytes[i / 2] ^= 2;
		scratch_write("bad/numbers", bytes, i % 2 ? len : i / 2);
		bytes[i / 2] ^= 2;
		assert_int_equal(load("bad", NULL), 0);
		assert_false(exists("bad/numbers"));
		assert_int_equal(unlink(scratch_path("bad/numbers.bad")), 0);
	}
	struct state_file *newer =
	        state_new(&fake, &(struct state_format){"numbers", 2, begin, next, take}, NULL);

	state_configure(newer, scratch_path("bad"));
	assert_true(state_flush(newer));
	state_free(newer);
	assert_int_equal(load("bad", NULL), 0);
	assert_true(exists("bad/numbers.bad"));
}

static void test_appended_entries_last_until_a_whole_write_has_them(UNUSED void **state)
{
	struct state_file *file = open_in("log", &fake);

	append(file, 7);
	to_write = 5000;
	state_changed(file, SECOND);
	clock_advance(&fake, SECOND);
	append(file, 8);
	assert_int_equal(load("log", NULL), 2);
	clock_advance(&fake, SECOND);
	assert_int_equal(load("log", NULL), 5001);
	assert_int_equal(last_taken, 8);
	state_free(file);
}

static void test_a_torn_entry_costs_only_itself(UNUSED void **state)
{
	struct state_file *file = open_in("torn", &fake);

	append(file, 7);
	append(file, 8);
	state_free(file);
	assert_int_equal(truncate(scratch_path("torn/numbers.log"), 30), 0);
	assert_int_equal(load("torn", NULL), 1);
	file = open_in("torn", &fake);
	append(file, 9);
	state_free(file);
	assert_int_equal(load("torn", NULL), 2);
	assert_int_equal(last_taken, 9);
}

static void test_it_reaches_the_disk_on_the_real_clock(UNUSED void **state)
{
	struct loop *loop = loop_new();
	struct state_file *file = open_in("real", &loop->clock);

	to_write = 5000;
	state_changed(file, 0);
	RUN_UNTIL(loop, exists("real/numbers"));
	state_free(file);
	loop_free(loop);
	assert_int_equal(load("real", NULL), 5000);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        cmocka_unit_test(test_it_comes_back_with_its_age_from_a_new_folder),
	        cmocka_unit_test(test_a_big_file_goes_in_slices_and_a_crash_leaves_the_old),
	        cmocka_unit_test(test_a_full_disk_leaves_the_old_and_is_tried_again),
	        cmocka_unit_test(test_any_damage_or_a_newer_version_sets_it_aside),
	        cmocka_unit_test(test_appended_entries_last_until_a_whole_write_has_them),
	        cmocka_unit_test(test_a_torn_entry_costs_only_itself),
	        cmocka_unit_test(test_it_reaches_the_disk_on_the_real_clock),
	};

	return cmocka_run_group_tests_name("state file", tests, NULL, NULL);
}
