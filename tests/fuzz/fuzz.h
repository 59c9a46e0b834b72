/*
 * Each fuzz_*.c is one libFuzzer target. Beyond not crashing, most check that what a parser
 * accepts can be written and read again.
 */
#pragma once

#undef NDEBUG
#include <assert.h>
#include <stdlib.h>

#include "tests/unit/support/sample.h"

/* Room for anything that an input can become when it is written again. */
#define FUZZ_ROOM (1 << 16)

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* Writes one example of the input, for the first corpus; see seeds.c. */
void fuzz_seed(struct writer *w, struct prng *prng);

static inline char *fuzz_string(const uint8_t *data, size_t size)
{
	return strndup((const char *)data, size);
}

static inline void fuzz_put_text(struct writer *w, const char *text)
{
	put_bytes(w, text, strlen(text));
}

/* The parser has vouched for these, so each must be there, and survive being written. */
static inline void fuzz_check_records(struct records records)
{
	struct record record, again;
	uint8_t bytes[2048];

	while (records_next(&records, &record)) {
		struct writer w = WRITER_OF(bytes);

		record_put(&w, &record);
		struct reader r = reader_of(bytes, w.len);

		assert(record_parse(&r, &again) && !reader_left(&r));
		assert(prefix_equal(&record.eid, &again.eid) && record.ttl == again.ttl);
		assert(memcmp(record.locators, again.locators,
		              record.locator_count * sizeof(struct locator)) == 0);
	}
	assert(!records.count && reader_ok(&records.bytes));
}

static inline void fuzz_check_filters(struct filters filters)
{
	struct filter_bytes bytes;

	for (unsigned count = filters.count; count; count--)
		assert(filters_next(&filters, &bytes));
}

static inline struct filter_bytes fuzz_sample_filter(struct prng *prng)
{
	struct filter filter;

	sample_filter(prng, &filter);
	return filter_encode(&filter);
}
