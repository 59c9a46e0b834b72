/* Finishes what the kernel left to the device: checksums, and cutting TCP into segments. */
#pragma once

#include <sys/uio.h>

#include "router/forward/packet.h"
#include "wire/data.h"

/* What one UDP_SEGMENT send can take, on any kernel that has it. */
#define BATCH_DATAGRAMS 64
#define BATCH_BYTES 65000
#define SEGMENT_HEADERS_MAX 256

/* The payloads of UDP datagrams. All but the last have one size. */
struct batch {
	size_t count, size;
	struct iovec parts[BATCH_DATAGRAMS][2]; /* in `headers`, and in the packet */
	uint8_t headers[BATCH_DATAGRAMS][DATA_HEADER_SIZE + SEGMENT_HEADERS_MAX];
};

/* Does a checksum that was left undone. False if the offload header does not fit the packet. */
bool segment_prepare(struct packet *packet);
/* The length of the longest IP packet that a prepared packet becomes. */
size_t segment_size(const struct packet *packet);
/* Encapsulates the segments from number `first` on, as many as fit. False past the last. */
bool segment_batch(const struct packet *packet, uint32_t iid, size_t first, struct batch *batch);
