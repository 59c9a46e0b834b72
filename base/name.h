/* Domain names, kept in RFC 1035 wire form and lower case so that they compare as bytes. */
#pragma once

#include "base/util.h"

#define NAME_WIRE_MAX 255

struct name {
	uint8_t len; /* with the root label; 0 is no name */
	uint8_t wire[NAME_WIRE_MAX];
};

struct name_text {
	char s[4 * NAME_WIRE_MAX];
};

/* Dotted, without the final dot. Any byte that could mislead a reader becomes \DDD. */
struct name_text name_text(const struct name *name);
#define NAME_TEXT(n) (name_text(n).s)

/* Dotted ASCII, with or without the final dot. Returns NULL, or why it is refused. */
const char *name_parse(const char *text, struct name *name);
/* The len bytes must be exactly one uncompressed name. */
bool name_from_wire(const uint8_t *wire, size_t len, struct name *name);
/* The length of the uncompressed name that starts the bytes, or 0. */
size_t name_wire_length(const uint8_t *wire, size_t len);

bool name_equal(const struct name *a, const struct name *b);
/* The name is the zone or lies below it, on a label boundary. */
bool name_within(const struct name *name, const struct name *zone);
/*
 * Whether it means something only where it is asked: a single label, or a name under local, onion,
 * localhost, invalid, home.arpa, internal, or a reverse zone.
 */
bool name_is_special(const struct name *name);
/* Drops the first label; false at the root. */
bool name_to_parent(struct name *name);
