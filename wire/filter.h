/* The filters of subscription and bulk retrieval. */
#pragma once

#include "base/cursor.h"
#include "base/name.h"

enum filter_kind {
	FILTER_NULL,
	FILTER_PREFIX, /* ::/0 is all of both families */
	FILTER_AS,
	FILTER_NAME,
	FILTER_MALFORMED,
	FILTER_UNKNOWN, /* valid text in a form that we do not know, such as "geo:lyon" */
};

/* As on the wire, so that it can be echoed. */
struct filter_bytes {
	uint8_t len, bytes[255];
};

struct filter {
	enum filter_kind kind;
	struct prefix prefix; /* an IPv4-mapped one has become IPv4 */
	bool has_iid;         /* "[7]" was given; without it, each instance of the site */
	uint32_t as;
	struct name name;
};

/* Returns NULL, or why the kind is FILTER_MALFORMED or FILTER_UNKNOWN. */
const char *filter_parse(const uint8_t *text, size_t len, struct filter *filter);
/* The form that we send. */
struct filter_bytes filter_encode(const struct filter *filter);
/* For people: IPv4 stays IPv4. */
struct name_text filter_text(const struct filter *filter);
#define FILTER_TEXT(f) (filter_text(f).s)

bool filter_equal(const struct filter *a, const struct filter *b);
/* `outer` is as wide as `inner` or wider. The null filter covers all. */
bool filter_covers(const struct filter *outer, const struct filter *inner);
/* A prefix filter covers that prefix. */
bool filter_covers_prefix(const struct filter *filter, const struct prefix *prefix);

/* Length and text. */
void filter_bytes_get(struct reader *r, struct filter_bytes *filter);
void filter_bytes_put(struct writer *w, const struct filter_bytes *filter);

/* Filters that a parser has framed. Copy the struct to walk them twice. */
struct filters {
	struct reader bytes;
	unsigned count; /* still to come */
};

bool filters_parse(struct reader *r, unsigned count, struct filters *filters);
bool filters_next(struct filters *filters, struct filter_bytes *filter);
/* With more than 255 filters, the writer becomes full. */
void filters_put(struct writer *w, const struct filter_bytes *filters, size_t count);
