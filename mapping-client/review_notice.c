#include "mapping-client/review_notice.h"

static void answer(struct net *net, const struct datagram *datagram, const struct secret *key,
                   uint64_t id)
{
	struct site_notice notice = {NOTICE_REVIEWED, (uint64_t)clock_wall(net->clock),
	                             .review.id = id};
	uint8_t bytes[LISP_DATAGRAM_MAX];
	struct writer w = WRITER_OF(bytes);

	site_notice_put(&w, &notice, key);
	net->send(net, &datagram->from, &datagram->to, bytes, w.len);
}

/* Identifiers are times on the server's clock, so the stamp tells how long ago each was. */
static bool has_missed_one(const struct review_guard *guard, const struct site_notice *notice,
                           usec now)
{
	uint64_t previous = notice->review.previous;

	if (guard->id)
		return previous != guard->id;
	return notice->stamp < previous ||
	       notice->stamp - previous < (uint64_t)(now - guard->started);
}

enum review_scope review_take(struct review_guard *guard, struct net *net,
                              const struct datagram *datagram, const struct secret *key,
                              struct review *review)
{
	usec now = clock_now(net->clock);
	struct site_notice notice;

	if (!site_notice_parse(datagram->data, datagram->len, &notice) ||
	    notice.kind != NOTICE_REVIEW ||
	    !site_notice_verify(datagram->data, datagram->len, key, &notice))
		return REVIEW_FORGED;
	*review = notice.review;
	/* This is a replay, unless the server's clock has gone back: then it will come again. */
	if (review->id < guard->id && now - guard->taken_at < MINUTE)
		return REVIEW_NOTHING;
	answer(net, datagram, key, review->id);
	if (review->id == guard->id)
		return REVIEW_NOTHING;
	bool all = has_missed_one(guard, &notice, now);

	guard->id = review->id;
	guard->taken_at = now;
	return all ? REVIEW_ALL : review->count ? REVIEW_LISTED : REVIEW_NOTHING;
}
