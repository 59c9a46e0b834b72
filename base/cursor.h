/*
 * The cursors under every codec. Each remembers its first error; after it, reads give zeros and
 * writes do nothing. So a codec reads straight down like its packet diagram, and checks once.
 */
#pragma once

#include <endian.h>

#include "base/addr.h"

enum wire_status {
	WIRE_OK,
	WIRE_SHORT, /* the bytes end too soon; on a stream, more may come */
	WIRE_MALFORMED,
	WIRE_UNSUPPORTED, /* well formed for all we know, but we cannot read on or use it */
};

struct reader {
	const uint8_t *data;
	size_t len, at;
	enum wire_status status;
};

struct writer {
	uint8_t *data;
	size_t size, len;
	bool full;
};

static inline struct reader reader_of(const uint8_t *data, size_t len)
{
	return (struct reader){.data = data, .len = len};
}

static inline bool reader_ok(const struct reader *r)
{
	return r->status == WIRE_OK;
}

static inline size_t reader_left(const struct reader *r)
{
	return reader_ok(r) ? r->len - r->at : 0;
}

static inline void reader_fail(struct reader *r, enum wire_status status)
{
	if (reader_ok(r))
		r->status = status;
}

/* Passes over len bytes and returns them; NULL on error. */
static inline const uint8_t *get_span(struct reader *r, size_t len)
{
	if (len > reader_left(r))
		reader_fail(r, WIRE_SHORT);
	if (!reader_ok(r) || !r->data)
		return NULL;
	r->at += len;
	return r->data + r->at - len;
}

/* The next len bytes, as a reader of their own. */
static inline struct reader get_reader(struct reader *r, size_t len)
{
	const uint8_t *span = get_span(r, len);

	return (struct reader){.data = span, .len = span ? len : 0, .status = r->status};
}

/* All that is left, as a reader of its own. */
static inline struct reader get_rest(struct reader *r)
{
	return get_reader(r, reader_left(r));
}

static inline void get_bytes(struct reader *r, void *out, size_t len)
{
	const uint8_t *span = get_span(r, len);

	if (span)
		memcpy(out, span, len);
	else
		memset(out, 0, len);
}

static inline uint64_t get_uint(struct reader *r, size_t len)
{
	const uint8_t *span = get_span(r, len);
	uint64_t value = 0;

	/* Unrolled for a constant length, this becomes one load and one byte swap. */
	if (span)
#pragma GCC unroll 8
		for (size_t i = 0; i < len; i++)
			value = value << 8 | span[i];
	return value;
}

#define get_u8(r) ((uint8_t)get_uint(r, 1))
#define get_u16(r) ((uint16_t)get_uint(r, 2))
#define get_u32(r) ((uint32_t)get_uint(r, 4))
#define get_u64(r) get_uint(r, 8)

static inline struct writer writer_of(uint8_t *data, size_t size)
{
	return (struct writer){.data = data, .size = size};
}

#define WRITER_OF(array) writer_of(array, sizeof(array))

/* Takes len bytes for the caller to fill; NULL if they do not fit. */
static inline uint8_t *put_span(struct writer *w, size_t len)
{
	w->full |= len > w->size - w->len;
	if (w->full)
		return NULL;
	w->len += len;
	return w->data + w->len - len;
}

static inline void put_bytes(struct writer *w, const void *bytes, size_t len)
{
	uint8_t *span = put_span(w, len);

	if (span && len)
		memcpy(span, bytes, len);
}

/* What the reader has left. */
static inline void put_rest(struct writer *w, struct reader r)
{
	size_t len = reader_left(&r);
	const uint8_t *span = get_span(&r, len);

	if (span)
		put_bytes(w, span, len);
}

/* Overwrites a field that is already written, such as a count. `len` is at most 8. */
static inline void patch_uint(struct writer *w, size_t at, uint64_t value, size_t len)
{
	uint64_t swapped = htobe64(value);

	if (at + len <= w->len)
		memcpy(w->data + at, (const uint8_t *)&swapped + sizeof(swapped) - len, len);
}

static inline void put_uint(struct writer *w, uint64_t value, size_t len)
{
	if (put_span(w, len))
		patch_uint(w, w->len - len, value, len);
}

#define put_u8(w, value) put_uint(w, value, 1)
#define put_u16(w, value) put_uint(w, value, 2)
#define put_u32(w, value) put_uint(w, value, 4)
#define put_u64(w, value) put_uint(w, value, 8)

/* Takes back all past len, and the error with it. */
static inline void writer_rewind(struct writer *w, size_t len)
{
	w->len = len;
	w->full = false;
}
