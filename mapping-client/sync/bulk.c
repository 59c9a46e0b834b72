/* Bulk transactions (draft-bulk-07, 2.3 and 2.5), and the standing one that carries pushes. */
#include <stdlib.h>

#include "base/mem.h"
#include "mapping-client/sync/private.h"
#include "wire/bulk.h"

#define REQUEST_HEADER 8
#define REFUSAL_PATIENCE (200 * MSEC)

bool retrieval_allowed(const struct sync_part *part)
{
	return part->sync->conf.bulk_enable && !part->retrieval.prohibited;
}

static void send_request(struct sync_part *part, const struct bulk_request *request,
                         const struct filter_bytes *filters, size_t count)
{
	size_t size = REQUEST_HEADER + count * sizeof(*filters);
	struct writer w = writer_of(must_alloc(size), size);

	bulk_request_put(&w, request, filters, count);
	stream_write(part->retrieval.stream, w.data, w.len);
	free(w.data);
	connection_await(part);
}

static bool is_wanted(const struct sync_part *part, const struct sync_filter *item)
{
	return item->fetch.progress == FILTER_WANTED && retrieval_allowed(part);
}

static bool is_due(struct sync_part *part, const struct sync_filter *item, enum sync_kind kind)
{
	return item->kind == kind && is_wanted(part, item) &&
	       part_due(part, item->fetch.not_before);
}

static bool any_due(struct sync_part *part, enum sync_kind kind)
{
	PART_FILTERS (item, part)
		if (!part->stale && is_due(part, item, kind))
			return true;
	return false;
}

static void open_transaction(struct sync_part *part, enum sync_kind kind)
{
	struct sync *sync = part->sync;
	struct filter_bytes filters[FILTERS_MAX];
	size_t count = 0;

	PART_FILTERS (item, part) {
		if (count == FILTERS_MAX || !is_due(part, item, kind))
			continue;
		filters[count++] = filter_encode(&item->filter);
		item->fetch.progress = FILTER_ASKED;
	}
	if (++sync->last_transaction == sync->itr_id)
		sync->last_transaction++;
	part->retrieval.transaction = (struct transaction){true, sync->last_transaction, kind};
	send_request(part, &(struct bulk_request){.id = sync->last_transaction}, filters, count);
}

static void open_standing(struct sync_part *part)
{
	part->retrieval.standing = STANDING_ASKED;
	send_request(part, &(struct bulk_request){true, part->sync->itr_id}, NULL, 0);
	part->retrieval.presume_at = part_now(part) + REFUSAL_PATIENCE;
	part_due(part, part->retrieval.presume_at);
}

static void presume_standing(struct sync_part *part)
{
	part->retrieval.standing = STANDING_UP;
	part->retrieval.presumed = part->stale = true;
	part_wake(part);
}

void retrieval_presume(struct sync_part *part)
{
	if (part->retrieval.standing == STANDING_ASKED &&
	    part_due(part, part->retrieval.presume_at))
		presume_standing(part);
}

/* A refusal would have come before any other reply. */
static void confirm_standing(struct retrieval *retrieval)
{
	if (retrieval->presumed)
		retrieval->presumed = retrieval->failing = retrieval->disowned = false;
}

static void ask_next(struct sync_part *part, bool stand)
{
	struct retrieval *retrieval = &part->retrieval;
	bool standing = retrieval->standing == STANDING_UP;
	bool subscribed = standing && any_due(part, SYNC_SUBSCRIBED);
	bool work = (stand && !standing) || subscribed || any_due(part, SYNC_BULK);

	if (!work || !part_due(part, retrieval->not_before)) {
		if (!stand || !standing)
			connection_close(part);
	} else if (!connection_ready(part)) {
		return;
	} else if (stand && !standing) {
		open_standing(part);
	} else {
		open_transaction(part, subscribed ? SYNC_SUBSCRIBED : SYNC_BULK);
	}
}

bool retrieval_step(struct sync_part *part, bool stand)
{
	struct retrieval *retrieval = &part->retrieval;

	PART_FILTERS (item, part)
		if (is_wanted(part, item) && retrieval->bad_kinds & 1U << item->filter.kind)
			item->fetch.progress = FILTER_REFUSED;
	if (!retrieval->transaction.open && retrieval->standing != STANDING_ASKED)
		ask_next(part, stand);
	PART_FILTERS (item, part)
		if (is_wanted(part, item) || item->fetch.progress == FILTER_ASKED)
			return false;
	if (part->syncing && !part->stale && (retrieval->standing == STANDING_UP || !stand))
		retrieval->failures = 0;
	return !retrieval->transaction.open;
}

static void postpone(struct sync_part *part, struct sync_filter *item)
{
	item->fetch = (struct filter_errand){FILTER_WANTED, part_now(part) + SYNC_LOCAL_WAIT};
	part_trouble(part, true, &part->resolver, "retrieval of %s refused: not for now",
	             FILTER_TEXT(&item->filter));
}

static size_t asked_count(const struct sync_part *part)
{
	size_t count = 0;

	PART_FILTERS (item, part)
		count += item->fetch.progress == FILTER_ASKED;
	return count;
}

static void refuse_filter(struct sync_part *part, struct sync_filter *item, unsigned code)
{
	if (code == BULK_FILTER_UNSUPPORTED || code == BULK_FILTER_BAD) {
		item->fetch.progress = FILTER_REFUSED;
		if (code == BULK_FILTER_UNSUPPORTED)
			part->retrieval.bad_kinds |= 1U << item->filter.kind;
		part_trouble(part, true, &part->resolver, "retrieval of %s refused: %s",
		             FILTER_TEXT(&item->filter),
		             code == BULK_FILTER_BAD ? "malformed" : "not supported");
	} else if (code == BULK_FILTER_MAX && asked_count(part) > 1) {
		/* The last one is postponed instead, so that each round asks for fewer. */
		item->fetch.progress = FILTER_WANTED;
	} else {
		postpone(part, item);
	}
}

static void take_refusals(struct sync_part *part, struct bulk_refusals refusals)
{
	struct bulk_refusal refusal;
	struct filter filter;

	while (bulk_refusals_next(&refusals, &refusal)) {
		filter_parse(refusal.filter.bytes, refusal.filter.len, &filter);
		PART_FILTERS (item, part)
			if (item->fetch.progress == FILTER_ASKED &&
			    filter_equal(&item->filter, &filter))
				refuse_filter(part, item, refusal.code);
	}
}

static void refuse_request(struct sync_part *part, unsigned result)
{
	const struct resolver_conf *conf = &part->sync->conf;
	struct retrieval *retrieval = &part->retrieval;
	uint32_t wait_s = result == BULK_LIMIT ? conf->bulk_limit_wait_s : conf->bulk_busy_wait_s;

	if (result == BULK_PROHIBITED) {
		retrieval->prohibited = true;
		part_trouble(part, true, &part->resolver, "bulk retrieval is prohibited");
		if (retrieval->standing == STANDING_UP)
			part_restart(part, 0);
		return;
	}
	retrieval->not_before = part_now(part) + wait_s * SECOND;
	retrieval->failing = retrieval->standing != STANDING_UP;
	part_trouble(part, true, &part->resolver, "bulk retrieval refused: %s; next try in %u s",
	             result == BULK_LIMIT ? "rate limit" : "out of resources", wait_s);
}

static void close_transaction(struct sync_part *part, enum filter_progress progress)
{
	part->retrieval.transaction.open = false;
	PART_FILTERS (item, part)
		if (item->fetch.progress == FILTER_ASKED)
			item->fetch.progress = progress;
	part_wake(part);
}

static void take_reply(struct sync_part *part, const struct bulk_reply *reply)
{
	confirm_standing(&part->retrieval);
	if (reply->result != BULK_SUCCESS) {
		close_transaction(part, FILTER_WANTED);
		refuse_request(part, reply->result);
		return;
	}
	take_refusals(part, reply->refusals);
	part->sync->counters->bulk_records += reply->records.count;
	part_deliver(part, part->retrieval.transaction.kind, reply->records);
	if (reply->more)
		connection_await(part);
	else
		close_transaction(part, FILTER_IDLE);
}

static void refuse_standing(struct sync_part *part, unsigned result)
{
	struct retrieval *retrieval = &part->retrieval;

	connection_close(part);
	/* A peer that has restarted since its Ack prohibits it too, so we subscribe once more. */
	if (result == BULK_PROHIBITED && !retrieval->disowned) {
		retrieval->disowned = true;
		part_restart(part, 0);
	} else {
		refuse_request(part, result);
	}
	part_wake(part);
}

static void take_standing(struct sync_part *part, const struct bulk_reply *reply)
{
	struct retrieval *retrieval = &part->retrieval;

	if ((retrieval->standing == STANDING_ASKED || retrieval->presumed) &&
	    reply->result != BULK_SUCCESS) {
		refuse_standing(part, reply->result);
		return;
	}
	if (reply->result != BULK_SUCCESS || !reply->more) {
		connection_fail(part, "the peer ended the standing transaction");
		return;
	}
	if (retrieval->standing == STANDING_ASKED)
		presume_standing(part);
	confirm_standing(retrieval);
	part->sync->counters->pushed_records += reply->records.count;
	part_deliver(part, SYNC_SUBSCRIBED, reply->records);
}

size_t retrieval_input(struct sync_part *part, const uint8_t *data, size_t len)
{
	struct retrieval *retrieval = &part->retrieval;
	struct reader r = reader_of(data, len);
	struct bulk_reply reply;

	if (!bulk_reply_parse(&r, &reply)) {
		if (r.status != WIRE_SHORT)
			connection_fail(part, "a reply is malformed");
		return 0;
	}
	retrieval->slice += 1 + reply.records.count + reply.refusals.count;
	if (retrieval->standing && reply.id == part->sync->itr_id)
		take_standing(part, &reply);
	else if (retrieval->transaction.open && reply.id == retrieval->transaction.id)
		take_reply(part, &reply);
	else
		part->sync->counters->feed_forged++;
	return r.at;
}
