/* The map-cache across a restart. */
#include "mapping-client/cache/store.h"
#include "tests/unit/support/hex.h"
#include "tests/unit/support/itr_rig.h"
#include "tests/unit/support/scratch.h"

#define WRITTEN (1800000000 * SECOND)

/* Version 1, for ever: a hole and a mapping with 50 s left inside one with 600 s, and a negative
 * entry with 900 s. */
static const char version_1[] =
        "7072656d61700d0a00010006651728988000"
        "001500000000000000000000180000000000010a020100"
        "002100000032000000000101180000000000010a0202000164ff0000010001c000020d"
        "002100000258010000000a01100000000000010a0200000164ff0000010001c000020c"
        "001500000384000000000f00102000000000010a090000"
        "0000"
        "05347d937e82a4b6516c296fe36bbd81cd116ec000ee35f0af48ff9306ea68fc";

struct daemon_life {
	struct clock clock;
	struct cache cache;
	struct cache_store *store;
};

static void on_changed(void *ctx, const struct prefix *eid, UNUSED struct cache_entry *entry,
                       bool altered)
{
	cache_store_changed(((struct daemon_life *)ctx)->store, eid, altered);
}

static void start(struct daemon_life *life, usec now, size_t limit)
{
	life->clock = (struct clock){.fake_now = now};
	cache_init(&life->cache, &life->clock, on_changed, life);
	cache_set_limit(&life->cache, limit);
	life->store = cache_store_new(&life->cache);
	cache_store_configure(life->store, scratch_path(""));
}

static void crash(struct daemon_life *life)
{
	cache_store_free(life->store);
	cache_release(&life->cache);
}

static const struct cache_entry *entry_for(const struct daemon_life *life, const char *address)
{
	struct prefix host;

	assert_null(prefix_parse(address, &host));
	return cache_lookup(&life->cache, &host);
}

static uint32_t left(const struct daemon_life *life, const char *address)
{
	const struct cache_entry *entry = entry_for(life, address);

	return entry ? cache_remaining(&life->cache, entry) : 0;
}

static void put(struct daemon_life *life, const char *eid, const char *locator)
{
	struct record record = rig_mapping(eid, locator, 10);

	assert_true(cache_put(&life->cache, &record, ORIGIN_MISS, NULL));
}

static int write_version_1(UNUSED void **state)
{
	struct reader file = reader_of_hex(version_1);

	scratch_write("map-cache", file.data, file.len);
	return 0;
}

static void time_that_passed_counts_and_nothing_is_hidden(UNUSED void **state)
{
	struct daemon_life life;

	start(&life, WRITTEN + MINUTE, 10);
	assert_int_equal(left(&life, "10.2.0.1"), 540);
	assert_int_equal(entry_for(&life, "10.2.0.1")->origin, ORIGIN_TRIGGER);
	assert_string_equal(ADDR_TEXT(&entry_for(&life, "10.2.0.1")->locators->at->addr),
	                    "192.0.2.12");
	assert_null(entry_for(&life, "10.2.1.1"));
	assert_null(entry_for(&life, "10.2.2.1"));
	assert_int_equal(left(&life, "10.9.0.1"), 840);
	assert_int_equal(entry_for(&life, "10.9.0.1")->action, ACTION_FORWARD_NATIVELY);
	crash(&life);
}

static void a_smaller_cache_takes_no_prefix_without_those_inside(UNUSED void **state)
{
	struct daemon_life life;

	start(&life, WRITTEN, 2);
	assert_int_equal(left(&life, "10.2.2.1"), 50);
	assert_null(entry_for(&life, "10.2.0.1"));
	crash(&life);
}

static void a_changed_mapping_survives_a_crash(UNUSED void **state)
{
	struct daemon_life life;

	start(&life, WRITTEN, 10);
	put(&life, "10.2.0.0/16", "192.0.2.14");
	clock_advance(&life.clock, 2 * SECOND);
	crash(&life);
	start(&life, WRITTEN + 3 * SECOND, 10);
	assert_string_equal(ADDR_TEXT(&entry_for(&life, "10.2.0.1")->locators->at->addr),
	                    "192.0.2.14");
	assert_int_equal(left(&life, "10.2.0.1"), 597);
	crash(&life);
}

static void a_prefix_that_gains_an_inner_one_amid_a_write_is_stored_as_a_hole(UNUSED void **state)
{
	struct daemon_life life;
	uint8_t bytes[STATE_ENTRY_MAX];
	struct writer w = WRITER_OF(bytes);

	start(&life, WRITTEN, 10);
	cache_store_format.begin(life.store);
	assert_true(cache_store_format.next(life.store, &w) &&
	            cache_store_format.next(life.store, &w));
	put(&life, "10.2.0.0/24", "192.0.2.14");
	w = WRITER_OF(bytes);
	assert_true(cache_store_format.next(life.store, &w));
	struct reader r = reader_of(bytes, w.len);
	struct record record;

	assert_int_equal(get_u32(&r), 0);
	assert_int_equal(get_u8(&r), ORIGIN_TRIGGER);
	assert_true(record_parse(&r, &record));
	assert_string_equal(PREFIX_TEXT(&record.eid), "10.2.0.0/16");
	crash(&life);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        cmocka_unit_test_setup(time_that_passed_counts_and_nothing_is_hidden,
	                               write_version_1),
	        cmocka_unit_test_setup(a_smaller_cache_takes_no_prefix_without_those_inside,
	                               write_version_1),
	        cmocka_unit_test_setup(a_changed_mapping_survives_a_crash, write_version_1),
	        cmocka_unit_test_setup(
	                a_prefix_that_gains_an_inner_one_amid_a_write_is_stored_as_a_hole,
	                write_version_1),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
