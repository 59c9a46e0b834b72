/* Frames that carry DNS from 10.1.0.10 or 2001:db8:1::10 to port 53, as in a capture. */
#pragma once

#include <pcap/dlt.h>

#include "base/cursor.h"

struct frame_spec {
	int link; /* DLT_EN10MB, DLT_LINUX_SLL, DLT_LINUX_SLL2 or DLT_RAW */
	unsigned tags;
	bool pppoe, ipv6, tcp, syn;
	uint16_t id;       /* the datagram's, or the stream's source port */
	uint32_t sequence; /* of the stream's first byte */
};

/*
 * At most len bytes from that offset: of the stream, or of the UDP datagram, header included,
 * that holds the data. A part of a datagram is a fragment.
 */
void frame_put(struct writer *w, const struct frame_spec *spec, struct reader data, size_t offset,
               size_t len);
