/* DNS over TCP (RFC 1035, 4.2.2), followed from the side: one way of a connection at a time. */
#pragma once

#include "cli/tap/assembly.h"

/* A gap that stays this long is a loss in the capture, which no retransmission will fill. */
#define STREAM_GAP_WAIT (3 * SECOND)

struct segment {
	struct assembly_key key;
	uint32_t sequence;
	bool syn;
	struct reader data;
};

/* Where a stream's start or a part of it is missing, it resumes at the next whole message. */
struct streams {
	struct assemblies table;
	void (*message)(void *ctx, const struct assembly_key *stream, struct reader message);
	void *ctx;
};

/* Calls back with each message that the segment completes. */
void streams_follow(struct streams *streams, const struct segment *segment, usec now);
/* Stops waiting at the gaps that are STREAM_GAP_WAIT old, and calls back with what follows them. */
void streams_expire(struct streams *streams, usec now);
/* The same for every gap, since no more will come. Frees all streams. */
void streams_finish(struct streams *streams);
