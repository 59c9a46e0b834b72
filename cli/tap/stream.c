#include "cli/tap/stream.h"

#include "cli/tap/framing.h"

static bool has_gap(const struct assembly *stream)
{
	return stream->run_count > (assembly_front(stream).len ? 1U : 0U);
}

/* A stream waits at a gap, and at bytes that only may be the start of a message. */
static bool is_waiting(const struct assembly *stream)
{
	return has_gap(stream) || (stream->run_count && stream->footing != AT_MESSAGE);
}

static void advance(struct streams *streams, struct assembly *stream, size_t len)
{
	assembly_consume(&streams->table, stream, len);
	stream->mark += (uint32_t)len;
}

static void lose_footing(struct streams *streams, struct assembly *stream)
{
	*streams->table.abandoned += stream->footing != SEARCHING;
	stream->footing = SEARCHING;
}

/* Reads the bytes before the first gap. With `last`, no more will come to complete a message. */
static void deliver(struct streams *streams, struct assembly *stream, bool last)
{
	struct reader front = assembly_front(stream);

	while (reader_left(&front)) {
		enum wire_status status =
		        stream->footing == AT_MESSAGE ? framing_check(front) : framing_guess(front);

		if (status == WIRE_OK) {
			stream->footing = AT_MESSAGE;
			streams->message(streams->ctx, &stream->key,
			                 get_reader(&front, get_u16(&front)));
		} else if (status == WIRE_SHORT && !last) {
			break;
		} else {
			lose_footing(streams, stream);
			get_span(&front, 1);
		}
	}
	advance(streams, stream, front.at);
}

static void skip_gaps(struct streams *streams, struct assembly *stream)
{
	while (has_gap(stream)) {
		deliver(streams, stream, true);
		lose_footing(streams, stream);
		advance(streams, stream, stream->runs[0].start);
		deliver(streams, stream, false);
	}
}

static void drain(struct streams *streams, struct assembly *stream)
{
	skip_gaps(streams, stream);
	deliver(streams, stream, true);
}

/* False if the data has no place in what we know of the stream. */
static bool place(struct streams *streams, struct assembly *stream, uint32_t sequence,
                  struct reader data)
{
	uint32_t read_before = stream->mark - sequence;

	if (read_before > ASSEMBLY_SIZE_MAX)
		return assembly_add(&streams->table, stream, sequence - stream->mark, data);
	get_span(&data, read_before);
	return assembly_add(&streams->table, stream, 0, data);
}

/* Makes room, if it must, by no longer waiting at the gaps. */
static bool fit(struct streams *streams, struct assembly *stream, uint32_t sequence,
                struct reader data)
{
	if (place(streams, stream, sequence, data))
		return true;
	skip_gaps(streams, stream);
	return place(streams, stream, sequence, data);
}

void streams_follow(struct streams *streams, const struct segment *segment, usec now)
{
	uint32_t sequence = segment->sequence + segment->syn;

	if (!segment->syn && !reader_left(&segment->data))
		return;
	struct assembly *stream = assembly_get(&streams->table, &segment->key, now);
	/* A mirror port may show the connection's own SYN a second time. */
	bool is_new = !stream->known || (segment->syn && sequence != stream->first);
	uint32_t mark = stream->mark;
	bool waited = is_waiting(stream);

	if (is_new || !fit(streams, stream, sequence, segment->data)) {
		drain(streams, stream);
		stream->known = true;
		stream->first = stream->mark = sequence;
		stream->footing = segment->syn ? AT_MESSAGE : JOINED;
		place(streams, stream, sequence, segment->data);
	}
	deliver(streams, stream, false);
	if (!waited || stream->mark != mark)
		stream->moved = now;
}

void streams_expire(struct streams *streams, usec now)
{
	LIST_EACH (struct assembly, stream, &streams->table.by_use, link) {
		if (!is_waiting(stream) || now - stream->moved < STREAM_GAP_WAIT)
			continue;
		if (has_gap(stream))
			skip_gaps(streams, stream);
		else
			deliver(streams, stream, true);
		stream->moved = now;
	}
}

void streams_finish(struct streams *streams)
{
	LIST_EACH (struct assembly, stream, &streams->table.by_use, link)
		drain(streams, stream);
	assemblies_clear(&streams->table);
}
