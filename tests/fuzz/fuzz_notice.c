#include "tests/fuzz/fuzz.h"
#include "wire/notice.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct site_notice notice, again;
	uint8_t bytes[LISP_DATAGRAM_MAX];
	struct writer w = WRITER_OF(bytes);

	if (!site_notice_parse(data, size, &notice))
		return 0;
	site_notice_verify(data, size, &sample_key, &notice);
	site_notice_put(&w, &notice, &sample_key);
	assert(site_notice_parse(bytes, w.len, &again));
	assert(site_notice_verify(bytes, w.len, &sample_key, &again));
	assert(again.kind == notice.kind && again.stamp == notice.stamp);
	assert(again.uptime_ms == notice.uptime_ms && prefix_equal(&again.host, &notice.host));
	assert(memcmp(&again.id, &notice.id, sizeof(notice.id)) == 0);
	assert(again.review.id == notice.review.id && again.review.count == notice.review.count);
	for (size_t i = 0; i < notice.review.count; i++)
		assert(prefix_equal(&again.review.prefixes[i], &notice.review.prefixes[i]));
	return 0;
}

void fuzz_seed(struct writer *w, struct prng *prng)
{
	struct site_notice notice = {NOTICE_RESTART + prng_below(prng, NOTICE_REVIEWED), 1,
	                             .uptime_ms = prng_below(prng, 1000)};

	notice.host = prefix_host(prng_below(prng, 2), &(struct addr){AFI_IPV4, {10, 2, 0, 10}});
	notice.review = (struct review){2, 1, .count = 1, .prefixes = {notice.host}};
	site_notice_put(w, &notice, &sample_key);
}
