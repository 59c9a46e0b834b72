/* A part's TCP connection: opening it, reading it in slices, and what follows a break. */
#include "mapping-client/sync/private.h"

#define CONNECT_PATIENCE (5 * SECOND)
#define REPLY_PATIENCE (30 * SECOND)
/* Records and replies between two turns of the loop: about a millisecond's worth. */
#define SLICE 1024
#define BREAKS_UNTIL_FAILING 3

static void resume(void *ctx)
{
	struct retrieval *retrieval = ctx;

	retrieval->slice = 0;
	stream_pause(retrieval->stream, false);
}

void connection_init(struct sync_part *part)
{
	timer_init(&part->retrieval.resume, part->sync->net->clock, resume, &part->retrieval);
}

static void on_up(void *ctx)
{
	struct sync_part *part = ctx;

	part->retrieval.connected = true;
	part_wake(part);
}

static size_t on_input(void *ctx, const uint8_t *data, size_t len)
{
	struct sync_part *part = ctx;
	struct retrieval *retrieval = &part->retrieval;
	size_t taken = retrieval_input(part, data, len);

	if (retrieval->stream && retrieval->slice >= SLICE) {
		stream_pause(retrieval->stream, true);
		timer_start(&retrieval->resume, 0);
	}
	return taken;
}

static void on_down(void *ctx, const char *why)
{
	struct sync_part *part = ctx;
	const struct retrieval *retrieval = &part->retrieval;

	if (retrieval->connected && !retrieval->standing && !retrieval->transaction.open &&
	    !part->syncing && !part->stale)
		connection_close(part);
	else
		connection_fail(part, why);
}

bool connection_ready(struct sync_part *part)
{
	static const struct stream_handler handler = {on_up, on_input, NULL, on_down};
	const struct sync *sync = part->sync;
	struct retrieval *retrieval = &part->retrieval;
	uint32_t port = sync->conf.bulk_port ? sync->conf.bulk_port : sync->conf.port;

	if (retrieval->stream)
		return retrieval->connected;
	retrieval->stream =
	        sync->net->connect(sync->net, &(struct endpoint){part->resolver, (uint16_t)port},
	                           &sync->conf.tcp.auth, &handler, part);
	retrieval->stall_at = part_now(part) + CONNECT_PATIENCE;
	part_due(part, retrieval->stall_at);
	return false;
}

void connection_await(struct sync_part *part)
{
	part->retrieval.stall_at = part_now(part) + REPLY_PATIENCE;
	part_due(part, part->retrieval.stall_at);
}

void connection_check(struct sync_part *part)
{
	const struct retrieval *retrieval = &part->retrieval;
	bool waiting = !retrieval->connected || retrieval->transaction.open;

	if (retrieval->stream && waiting && part_due(part, retrieval->stall_at))
		connection_fail(part, "timed out");
}

void connection_close(struct sync_part *part)
{
	struct retrieval *retrieval = &part->retrieval;

	if (retrieval->stream)
		stream_close(retrieval->stream);
	timer_stop(&retrieval->resume);
	part->stale |= retrieval->transaction.open || retrieval->presumed;
	retrieval->stream = NULL;
	retrieval->connected = retrieval->transaction.open = retrieval->presumed = false;
	retrieval->standing = STANDING_NONE;
	retrieval->slice = 0;
	PART_FILTERS (item, part)
		if (item->fetch.progress == FILTER_ASKED)
			item->fetch.progress = FILTER_WANTED;
}

void connection_fail(struct sync_part *part, const char *why)
{
	struct retrieval *retrieval = &part->retrieval;
	bool was_standing = retrieval->standing == STANDING_UP && !retrieval->presumed;
	usec delay = part_backoff(part, retrieval->failures++);

	part->sync->counters->feed_breaks++;
	part_trouble(part, false, &part->resolver, "bulk connection: %s", why);
	connection_close(part);
	retrieval->failing = !was_standing || retrieval->failures >= BREAKS_UNTIL_FAILING;
	retrieval->not_before = MAX(retrieval->not_before, part_now(part) + delay);
	if (was_standing)
		part_restart(part, MIN(delay, SECOND));
	part_wake(part);
}

void connection_forget(struct sync_part *part)
{
	connection_close(part);
	part->retrieval = (struct retrieval){0};
	connection_init(part);
	PART_FILTERS (item, part)
		item->fetch = (struct filter_errand){FILTER_IDLE};
	part->stale |= part->filter_count > 0;
}
