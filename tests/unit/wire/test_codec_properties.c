/* Each codec reads back what it wrote, waits at each truncation, and never overruns a writer. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

#include <stdlib.h>

#include "tests/unit/support/sample.h"
#include "wire/ecm.h"
#include "wire/reply.h"
#include "wire/trigger.h"

#define ROUNDS 200
#define ITEMS_MAX 4
#define ROOM 8192
#define assert_same(a, b, field) assert_int_equal((a).field, (b).field)

/* Both draw the same values from their own copy of the generator. */
struct codec {
	void (*put)(struct writer *w, struct prng prng);
	/* If it parses, it must be what put() wrote. */
	bool (*get)(struct reader *r, struct prng prng);
};

/* Each cut lies in memory of its own size, so that the sanitizer sees a read past it. */
static void check_cut(const struct codec *codec, struct prng prng, const uint8_t *bytes, size_t len)
{
	uint8_t *cut = malloc(len + !len);
	struct reader r = reader_of(memcpy(cut, bytes, len), len);

	assert_false(codec->get(&r, prng));
	assert_int_equal(r.status, WIRE_SHORT);
	if (len % 16 == 0) {
		struct writer w = writer_of(cut, len);

		codec->put(&w, prng);
		assert_true(w.len <= len);
	}
	free(cut);
}

static void check_codec(struct codec codec)
{
	for (uint64_t seed = 0; seed < ROUNDS; seed++) {
		uint8_t bytes[ROOM] = {0};
		struct writer w = WRITER_OF(bytes);
		struct prng prng = {seed << 32};

		codec.put(&w, prng);
		assert_false(w.full);
		struct reader r = reader_of(bytes, w.len + 1); /* a stream's next message follows */

		assert_true(codec.get(&r, prng));
		assert_int_equal(r.at, w.len);
		for (size_t len = 0; len < w.len; len++)
			check_cut(&codec, prng, bytes, len);
	}
}

static void check_record(const struct record *got, const struct record *want)
{
	assert_true(prefix_equal(&got->eid, &want->eid));
	assert_same(*got, *want, ttl);
	assert_same(*got, *want, version);
	assert_same(*got, *want, action);
	assert_same(*got, *want, authoritative);
	assert_same(*got, *want, lcaf);
	assert_same(*got, *want, locator_count);
	assert_memory_equal(got->locators, want->locators,
	                    got->locator_count * sizeof(struct locator));
}

static void check_records(struct records records, struct prng *prng)
{
	struct record got, want;

	assert_int_equal(records.count, prng_below(prng, ITEMS_MAX));
	while (records.count) {
		assert_true(records_next(&records, &got));
		sample_record(prng, &want);
		check_record(&got, &want);
	}
	assert_false(records_next(&records, &got));
}

static void add_records(struct writer *w, struct prng *prng,
                        bool (*add)(struct writer *w, const struct record *record))
{
	struct record record;

	for (size_t count = prng_below(prng, ITEMS_MAX); count; count--) {
		sample_record(prng, &record);
		add(w, &record);
	}
}

static size_t sample_filters(struct prng *prng, struct filter_bytes *filters)
{
	size_t count = prng_below(prng, ITEMS_MAX);
	struct filter filter;

	for (size_t i = 0; i < count; i++) {
		sample_filter(prng, &filter);
		filters[i] = filter_encode(&filter);
	}
	return count;
}

static void check_filters(struct filters filters, struct prng *prng)
{
	struct filter got, want;
	struct filter_bytes bytes;

	assert_int_equal(filters.count, prng_below(prng, ITEMS_MAX));
	while (filters.count) {
		assert_true(filters_next(&filters, &bytes));
		assert_null(filter_parse(bytes.bytes, bytes.len, &got));
		sample_filter(prng, &want);
		assert_true(filter_equal(&got, &want));
	}
}

static void check_auth(const struct reader *r, const struct auth *got, const struct auth *want)
{
	assert_same(*got, *want, nonce);
	assert_same(*got, *want, key_id);
	assert_same(*got, *want, algorithm);
	assert_true(auth_verify(r->data, r->at, got, &sample_key));
}

static void request_put(struct writer *w, struct prng prng)
{
	struct question questions[ITEMS_MAX];
	struct map_request request;
	size_t count = prng_below(&prng, ITEMS_MAX);

	sample_request(&prng, &request);
	for (size_t i = 0; i < count; i++)
		sample_question(&prng, &questions[i]);
	map_request_put(w, &request, questions, count);
}

static bool request_get(struct reader *r, struct prng prng)
{
	struct map_request got, want;
	struct question asked, meant;

	if (!map_request_parse(r, &got))
		return false;
	assert_int_equal(got.questions.count, prng_below(&prng, ITEMS_MAX));
	sample_request(&prng, &want);
	assert_memory_equal(&got, &want, offsetof(struct map_request, dont_reply) + 1);
	assert_same(got, want, nonce);
	assert_true(prefix_equal(&got.source, &want.source));
	assert_same(got, want, source_lcaf);
	assert_same(got, want, rloc_count);
	assert_memory_equal(got.rlocs, want.rlocs, got.rloc_count * sizeof(struct addr));
	assert_same(got, want, has_mapping);
	if (got.has_mapping)
		check_record(&got.mapping, &want.mapping);
	while (got.questions.count) {
		assert_true(questions_next(&got.questions, &asked));
		sample_question(&prng, &meant);
		assert_true(name_equal(&asked.name, &meant.name) &&
		            prefix_equal(&asked.eid, &meant.eid));
		assert_same(asked, meant, lcaf);
	}
	return true;
}

static void map_request_round_trips(void **state UNUSED)
{
	check_codec((struct codec){request_put, request_get});
}

static void reply_put(struct writer *w, struct prng prng)
{
	uint64_t nonce = prng_next(&prng);

	map_reply_begin(w, nonce, nonce & 1);
	add_records(w, &prng, map_reply_add);
}

static bool reply_get(struct reader *r, struct prng prng)
{
	struct map_reply got;

	if (!map_reply_parse(r, &got))
		return false;
	assert_int_equal(got.nonce, prng_next(&prng));
	assert_int_equal(got.probe, got.nonce & 1);
	check_records(got.records, &prng);
	return true;
}

static void map_reply_round_trips(void **state UNUSED)
{
	check_codec((struct codec){reply_put, reply_get});
}

static void register_put(struct writer *w, struct prng prng)
{
	struct map_register message;
	struct record record;

	sample_register(&prng, &message);
	map_register_begin(w, &message);
	for (size_t count = prng_below(&prng, ITEMS_MAX); count; count--) {
		sample_record(&prng, &record);
		map_register_add(w, &message, &record);
	}
	map_register_finish(w, &message, &sample_key);
}

static bool register_get(struct reader *r, struct prng prng)
{
	struct map_register got, want;

	if (!map_register_parse(r, &got))
		return false;
	sample_register(&prng, &want);
	assert_memory_equal(&got, &want, offsetof(struct map_register, id) + sizeof(got.id));
	check_auth(r, &got.auth, &want.auth);
	check_records(got.records, &prng);
	return true;
}

static void map_register_and_notify_round_trip(void **state UNUSED)
{
	check_codec((struct codec){register_put, register_get});
}

static void subscribe_put(struct writer *w, struct prng prng)
{
	struct filter_bytes filters[ITEMS_MAX];
	struct map_subscribe message;

	sample_subscribe(&prng, &message);
	size_t count = sample_filters(&prng, filters);

	map_subscribe_put(w, &message, filters, count, &sample_key);
}

static bool subscribe_get(struct reader *r, struct prng prng)
{
	struct map_subscribe got, want;

	if (!map_subscribe_parse(r, &got))
		return false;
	sample_subscribe(&prng, &want);
	assert_memory_equal(&got, &want, offsetof(struct map_subscribe, result) + 1);
	assert_same(got, want, partial);
	assert_same(got, want, itr_id);
	assert_same(got, want, expiry);
	assert_true(addr_equal(&got.redirect, &want.redirect));
	check_auth(r, &got.auth, &want.auth);
	check_filters(got.filters, &prng);
	return true;
}

static void map_subscribe_round_trips(void **state UNUSED)
{
	check_codec((struct codec){subscribe_put, subscribe_get});
}

static void ask_put(struct writer *w, struct prng prng)
{
	struct filter_bytes filters[ITEMS_MAX];
	uint32_t id = (uint32_t)prng_next(&prng);
	size_t count = sample_filters(&prng, filters);

	bulk_request_put(w, &(struct bulk_request){id & 1, id}, filters, count);
}

static bool ask_get(struct reader *r, struct prng prng)
{
	struct bulk_request got;

	if (!bulk_request_parse(r, &got))
		return false;
	assert_int_equal(got.id, (uint32_t)prng_next(&prng));
	assert_int_equal(got.standing, got.id & 1);
	check_filters(got.filters, &prng);
	return true;
}

static void bulk_request_round_trips(void **state UNUSED)
{
	check_codec((struct codec){ask_put, ask_get});
}

static void bulk_put(struct writer *w, struct prng prng)
{
	struct filter_bytes filters[ITEMS_MAX];
	struct bulk_refusal refusals[ITEMS_MAX];
	uint32_t id = (uint32_t)prng_next(&prng);
	size_t count = sample_filters(&prng, filters);

	for (size_t i = 0; i < count; i++)
		refusals[i] = (struct bulk_refusal){(uint8_t)i, filters[i]};
	bulk_reply_begin(w, &(struct bulk_reply){true, id >> 28, id}, refusals, count);
	add_records(w, &prng, bulk_reply_add);
	if (id & 1)
		bulk_reply_mark_last(w);
}

static bool bulk_get(struct reader *r, struct prng prng)
{
	struct filter_bytes filters[ITEMS_MAX];
	struct bulk_refusal refusal;
	struct bulk_reply got;

	if (!bulk_reply_parse(r, &got))
		return false;
	assert_int_equal(got.id, (uint32_t)prng_next(&prng));
	assert_int_equal(got.more, !(got.id & 1));
	assert_int_equal(got.result, got.id >> 28);
	assert_int_equal(got.refusals.count, sample_filters(&prng, filters));
	for (size_t i = 0; got.refusals.count; i++) {
		assert_true(bulk_refusals_next(&got.refusals, &refusal));
		assert_int_equal(refusal.code, i);
		assert_memory_equal(&refusal.filter, &filters[i], 1U + refusal.filter.len);
	}
	check_records(got.records, &prng);
	return true;
}

static void bulk_reply_round_trips(void **state UNUSED)
{
	check_codec((struct codec){bulk_put, bulk_get});
}

static void check_bytes(struct reader got, struct reader want)
{
	assert_same(got, want, len);
	assert_memory_equal(got.data, want.data, got.len);
}

static void reliable_put(struct writer *w, struct prng prng)
{
	uint8_t bytes[ROOM];
	struct writer inner = WRITER_OF(bytes);
	struct reliable_message message;

	sample_reliable(&prng, &message, &inner);
	reliable_message_put(w, &message);
}

static bool reliable_get(struct reader *r, struct prng prng)
{
	uint8_t bytes[ROOM];
	struct writer inner = WRITER_OF(bytes);
	struct reliable_message got, want;
	struct reliable_frame frame;

	if (!reliable_frame_parse(r, &frame))
		return false;
	sample_reliable(&prng, &want, &inner);
	assert_int_equal(reliable_message_parse(&frame, &got), 0);
	assert_memory_equal(&got, &want, offsetof(struct reliable_message, code) + 1);
	assert_memory_equal(&got.offender, &want.offender, offsetof(struct reliable_frame, body));
	assert_true(prefix_equal(&got.eid, &want.eid));
	assert_same(got, want, lcaf);
	assert_same(got, want, rejected_only);
	assert_same(got, want, bare);
	assert_memory_equal(&got.xtr_id, &want.xtr_id, sizeof(got.xtr_id));
	check_bytes(got.inner, want.inner);
	check_bytes(got.offender.body, want.offender.body);
	return true;
}

static void reliable_messages_round_trip(void **state UNUSED)
{
	check_codec((struct codec){reliable_put, reliable_get});
}

static struct ecm sample_ecm(struct prng *prng)
{
	struct ecm ecm = {.from = {sample_addr(prng), 61000}};

	ecm.to = (struct endpoint){ecm.from.addr, LISP_CONTROL_PORT};
	ecm.to.addr.bytes[3] ^= 1;
	ecm.message = reader_of(sample_key.bytes, prng_below(prng, SECRET_MAX));
	return ecm;
}

static void encapsulated_put(struct writer *w, struct prng prng)
{
	struct ecm ecm = sample_ecm(&prng);

	ecm_put(w, &ecm);
	assert_true(w->len <= ECM_OVERHEAD_MAX + ecm.message.len);
}

static bool encapsulated_get(struct reader *r, struct prng prng)
{
	struct ecm got, want = sample_ecm(&prng);

	if (!ecm_parse(r, &got))
		return false;
	assert_true(addr_equal(&got.from.addr, &want.from.addr));
	assert_true(addr_equal(&got.to.addr, &want.to.addr));
	assert_same(got, want, from.port);
	assert_same(got, want, to.port);
	check_bytes(got.message, want.message);
	return true;
}

static void ecm_round_trips(void **state UNUSED)
{
	check_codec((struct codec){encapsulated_put, encapsulated_get});
}

static void status_put(struct writer *w, struct prng prng)
{
	uint64_t n = prng_next(&prng);

	trigger_status_put(w, &(struct trigger_status){n & 1, n, (uint32_t)n, (uint32_t)(n >> 32),
	                                               trigger_fetched(n)});
}

static bool status_get(struct reader *r, struct prng prng)
{
	struct trigger_status got = {0};

	if (!trigger_status_parse(r, &got))
		return false;
	assert_int_equal(got.token, prng_next(&prng));
	assert_int_equal(got.ready, got.token & 1);
	assert_int_equal((uint64_t)got.epoch << 32 | got.listener, got.token);
	assert_int_equal(got.fetched, got.token % 0x7fff + 1);
	return true;
}

static void trigger_status_round_trips(void **state UNUSED)
{
	check_codec((struct codec){status_put, status_get});
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        cmocka_unit_test(map_request_round_trips),
	        cmocka_unit_test(map_reply_round_trips),
	        cmocka_unit_test(map_register_and_notify_round_trip),
	        cmocka_unit_test(map_subscribe_round_trips),
	        cmocka_unit_test(bulk_request_round_trips),
	        cmocka_unit_test(bulk_reply_round_trips),
	        cmocka_unit_test(reliable_messages_round_trip),
	        cmocka_unit_test(ecm_round_trips),
	        cmocka_unit_test(trigger_status_round_trips),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
