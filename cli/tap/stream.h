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

/*
 * Calls back with each message that the segment completes. Where the stream's start or a part of
 * it is missing, it resumes at the next segment that starts a message.
 */
void stream_follow(struct assemblies *streams, const struct segment *segment, usec now,
                   void (*message)(void *ctx, struct reader message), void *ctx);
