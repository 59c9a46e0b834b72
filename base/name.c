#include "base/name.h"

#include <stdio.h>
#include <string.h>

#define LABEL_MAX 63

static uint8_t lower(uint8_t c)
{
	return c >= 'A' && c <= 'Z' ? c | 0x20 : c;
}

static bool is_plain(uint8_t c)
{
	return (c >= 'a' && c <= 'z') || (c >= '0' && c <= '9') || c == '-' || c == '_';
}

struct name_text name_text(const struct name *name)
{
	struct name_text text;
	char *out = text.s;

	for (size_t at = 0; at + 1 < name->len; at += name->wire[at] + 1U) {
		if (at)
			*out++ = '.';
		for (size_t i = 1; i <= name->wire[at]; i++) {
			uint8_t c = name->wire[at + i];

			out += snprintf(out, 5, is_plain(c) ? "%c" : "\\%03u", c);
		}
	}
	if (out == text.s)
		*out++ = '.';
	*out = '\0';
	return text;
}

const char *name_parse(const char *text, struct name *name)
{
	size_t at = 0;

	if (!*text)
		return "a name cannot be empty";
	if (strcmp(text, ".") == 0)
		text++;
	while (*text) {
		size_t len = strcspn(text, ".");

		if (len < 1 || len > LABEL_MAX)
			return "each label of a name has 1 to 63 characters";
		if (at + len + 2 > NAME_WIRE_MAX)
			return "a name has at most 253 characters";
		name->wire[at++] = (uint8_t)len;
		for (; len; len--, at++) {
			name->wire[at] = lower((uint8_t)*text++);
			if (!is_plain(name->wire[at]))
				return "a name has only letters, digits, '-' and '_' (else use its "
				       "xn-- form)";
		}
		text += *text == '.';
	}
	name->wire[at++] = 0;
	name->len = (uint8_t)at;
	return NULL;
}

size_t name_wire_length(const uint8_t *wire, size_t len)
{
	len = MIN(len, NAME_WIRE_MAX);
	for (size_t at = 0; at < len && wire[at] <= LABEL_MAX; at += wire[at] + 1U)
		if (!wire[at])
			return at + 1;
	return 0;
}

bool name_from_wire(const uint8_t *wire, size_t len, struct name *name)
{
	if (!len || name_wire_length(wire, len) != len)
		return false;
	/* A length byte is at most 63, below 'A', so lowering the case leaves it alone. */
	for (size_t i = 0; i < len; i++)
		name->wire[i] = lower(wire[i]);
	name->len = (uint8_t)len;
	return true;
}

bool name_equal(const struct name *a, const struct name *b)
{
	return a->len == b->len && memcmp(a->wire, b->wire, a->len) == 0;
}

bool name_within(const struct name *name, const struct name *zone)
{
	size_t at = 0;

	while (at + zone->len < name->len)
		at += name->wire[at] + 1U;
	return at + zone->len == name->len && memcmp(name->wire + at, zone->wire, zone->len) == 0;
}

bool name_is_special(const struct name *name)
{
	/* In wire form; each string's NUL is the root label. */
#define ZONE(wire)                 \
	{                          \
		sizeof(wire), wire \
	}
	static const struct name zones[] = {
	        ZONE("\5local"),         ZONE("\5onion"),      ZONE("\11localhost"),
	        ZONE("\7invalid"),       ZONE("\4home\4arpa"), ZONE("\10internal"),
	        ZONE("\7in-addr\4arpa"), ZONE("\3ip6\4arpa"),
	};
#undef ZONE

	for (size_t i = 0; i < ARRAY_LEN(zones); i++)
		if (name_within(name, &zones[i]))
			return true;
	return name->len == name->wire[0] + 2;
}

bool name_to_parent(struct name *name)
{
	if (name->len <= 1)
		return false;
	size_t skip = name->wire[0] + 1U;

	name->len -= (uint8_t)skip;
	memmove(name->wire, name->wire + skip, name->len);
	return true;
}
