#include "mapping-client/cache/store.h"
#include "tests/fuzz/fuzz.h"

#define LIMIT 8

static void ignore(UNUSED void *ctx, UNUSED const struct prefix *eid,
                   UNUSED struct cache_entry *entry, UNUSED bool altered)
{
}

/* Returns how many entries the cache came to hold, and writes them to `again`. */
static size_t load(struct reader r, usec age, struct writer *again)
{
	struct clock clock = {.fake_now = 60 * MINUTE};
	struct cache cache;
	uint8_t bytes[STATE_ENTRY_MAX];

	cache_init(&cache, &clock, ignore, NULL);
	cache_set_limit(&cache, LIMIT);
	struct cache_store *store = cache_store_new(&cache);

	while (reader_ok(&r) && reader_left(&r)) {
		struct reader entry = get_reader(&r, get_u16(&r));

		cache_store_format.take(store, &(struct state_header){1, 0, age}, &entry);
	}
	cache_store_format.begin(store);
	for (struct writer w = WRITER_OF(bytes); cache_store_format.next(store, &w); w.len = 0) {
		put_u16(again, (uint16_t)w.len);
		put_bytes(again, bytes, w.len);
	}
	size_t count = cache.tree.count;

	cache_store_free(store);
	cache_release(&cache);
	return count;
}

/* The input is a file's entries, each after its length: the checksum would stop a fuzzer. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static uint8_t first[FUZZ_ROOM], second[FUZZ_ROOM];
	struct writer once = WRITER_OF(first), twice = WRITER_OF(second);
	size_t count = load(reader_of(data, size), MINUTE, &once);

	assert(count <= LIMIT && load(reader_of(first, once.len), 0, &twice) == count);
	assert(once.len == twice.len && memcmp(first, second, once.len) == 0);
	return 0;
}

void fuzz_seed(struct writer *w, struct prng *prng)
{
	for (int i = 0; i < 3; i++) {
		size_t start = w->len;
		struct record record;

		sample_record(prng, &record);
		put_u16(w, 0);
		put_u32(w, prng_below(prng, 600));
		put_u8(w, (uint8_t)prng_below(prng, ORIGIN_COUNT));
		record_put(w, &record);
		patch_uint(w, start, w->len - start - 2, 2);
	}
}
