#include "cli/tap/stream.h"

#include "wire/dns.h"

static void restart(struct assemblies *streams, struct assembly *stream, uint32_t sequence)
{
	assembly_reset(streams, stream);
	stream->known = true;
	stream->mark = sequence;
}

/* False if the data has no place in what we know of the stream. */
static bool place(struct assemblies *streams, struct assembly *stream, uint32_t sequence,
                  struct reader data)
{
	uint32_t read_before = stream->mark - sequence;

	if (read_before > ASSEMBLY_SIZE_MAX)
		return assembly_add(streams, stream, sequence - stream->mark, data);
	get_span(&data, read_before);
	return assembly_add(streams, stream, 0, data);
}

static bool has_gap(const struct assembly *stream)
{
	return stream->run_count > (assembly_front(stream).len ? 1U : 0U);
}

/* As far as can be told yet: a length that holds a header, and at most one question. */
static bool may_start_message(struct reader r)
{
	size_t len = get_u16(&r);

	if (reader_ok(&r) && len < DNS_HEADER_SIZE)
		return false;
	get_span(&r, 4);
	return get_u16(&r) <= 1;
}

static void deliver(struct assemblies *streams, struct assembly *stream,
                    void (*message)(void *ctx, struct reader message), void *ctx)
{
	struct reader front = assembly_front(stream);
	size_t taken = 0;

	while ((stream->known = may_start_message(front))) {
		struct reader next = get_reader(&front, get_u16(&front));

		if (!reader_ok(&front))
			break;
		message(ctx, next);
		taken = front.at;
	}
	assembly_consume(streams, stream, taken);
	stream->mark += (uint32_t)taken;
}

void stream_follow(struct assemblies *streams, const struct segment *segment, usec now,
                   void (*message)(void *ctx, struct reader message), void *ctx)
{
	uint32_t sequence = segment->sequence + segment->syn;

	if (!segment->syn && !reader_left(&segment->data))
		return;
	struct assembly *stream = assembly_get(streams, &segment->key, now);
	size_t front_before = assembly_front(stream).len;

	if (!has_gap(stream))
		stream->moved = now;
	if (segment->syn || !stream->known || !place(streams, stream, sequence, segment->data) ||
	    (assembly_front(stream).len == front_before &&
	     now - stream->moved >= STREAM_GAP_WAIT)) {
		restart(streams, stream, sequence);
		place(streams, stream, sequence, segment->data);
	}
	deliver(streams, stream, message, ctx);
}
