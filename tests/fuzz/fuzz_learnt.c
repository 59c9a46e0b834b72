/* The entries of a file of learnt names, past its checksum. What is taken can be written again. */
#include "lisp/learnt/learnt.h"
#include "lisp/learnt/private.h"
#include "tests/fuzz/fuzz.h"

#define ROOM 8

static struct learnt *memory_new(struct clock *clock)
{
	struct learnt *learnt = learnt_new(clock, true);

	learnt_configure(learnt, ROOM, "");
	return learnt;
}

static void take_all(struct learnt *learnt, struct reader r)
{
	while (reader_left(&r)) {
		struct reader entry = get_reader(&r, get_u16(&r));

		learnt_format.take(learnt, &(struct state_header){1}, &entry);
	}
}

static void put_all(struct learnt *learnt, struct writer *w)
{
	uint8_t bytes[STATE_ENTRY_MAX];

	learnt_format.begin(learnt);
	for (struct writer entry; entry = WRITER_OF(bytes), learnt_format.next(learnt, &entry);) {
		put_u16(w, entry.len);
		put_bytes(w, bytes, entry.len);
	}
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static uint8_t bytes[FUZZ_ROOM];
	struct clock clock = {.fake_now = 60 * MINUTE};
	struct learnt *learnt = memory_new(&clock), *again = memory_new(&clock);
	struct writer w = WRITER_OF(bytes);
	struct control_cursor cursor = {0};
	size_t rows = 0;

	take_all(learnt, reader_of(data, size));
	for (json_t *row; (row = learnt_show(learnt, &cursor)); json_decref(row))
		rows++;
	put_all(learnt, &w);
	take_all(again, reader_of(bytes, w.len));
	assert(rows <= ROOM && rows == learnt->interests.count && rows == again->interests.count);
	clock_advance(&clock, LEARNT_KEEP + SECOND);
	assert(!learnt->names.count && !learnt->zones.count && !learnt->owners.count);
	learnt_free(learnt);
	learnt_free(again);
	return 0;
}

void fuzz_seed(struct writer *w, struct prng *prng)
{
	struct clock clock = {.fake_now = 60 * MINUTE};
	struct learnt *learnt = memory_new(&clock);

	for (unsigned i = 0; i < ROOM; i++) {
		struct addr client = sample_addr(prng);
		struct learnt_question question = {
		        {7, "\1a\1b\1c"}, prefix_subnet(i % 2, &client), {(char)('a' + i % 3)}};

		learnt_put(learnt, &question, 8 * i,
		           &(struct learnt_addrs){1, {sample_addr(prng)}});
	}
	put_all(learnt, w);
	learnt_free(learnt);
}
