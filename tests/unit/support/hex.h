/* Bytes written as hexadecimal text, in which spaces mean nothing. */
#pragma once

#include <stdlib.h>

#include "base/cursor.h"

static inline void put_hex(struct writer *w, const char *hex)
{
	for (; *hex; hex++) {
		if (*hex == ' ')
			continue;
		char pair[3] = {hex[0], hex[1]};

		put_u8(w, strtoul(pair, NULL, 16));
		hex++;
	}
}

/* The bytes last until the next call. */
static inline struct reader reader_of_hex(const char *hex)
{
	static uint8_t bytes[2048];
	struct writer w = WRITER_OF(bytes);

	put_hex(&w, hex);
	return reader_of(bytes, w.len);
}

static inline bool writer_holds_hex(const struct writer *w, const char *hex)
{
	struct reader r = reader_of_hex(hex);

	return !w->full && w->len == r.len && memcmp(w->data, r.data, r.len) == 0;
}
