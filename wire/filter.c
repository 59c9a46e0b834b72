#include "wire/filter.h"

#include <idn2.h>
#include <stdio.h>
#include <strings.h>

#define MAPPED_BITS 96 /* of ::ffff:0:0/96 */
#define DIGITS "0123456789"
#define HEX_DIGITS DIGITS "abcdefABCDEF"

static bool consists_of(const char *text, const char *set)
{
	return *text && !text[strspn(text, set)];
}

static const char *as_digits(const char *text)
{
	const char *digits = strncasecmp(text, "AS", 2) == 0 ? text + 2 : text;

	return consists_of(digits, DIGITS) ? digits : NULL;
}

/* What the text is meant to be, whether or not it is a good one. */
static enum filter_kind kind_of(const char *text)
{
	size_t scheme = strcspn(text, ":=");

	if (!*text || strcmp(text, "0") == 0)
		return FILTER_NULL;
	if (as_digits(text))
		return FILTER_AS;
	if (*text == '[' || consists_of(text, DIGITS "."))
		return FILTER_PREFIX;
	if (text[scheme])
		return text[scheme] == ':' && strspn(text, HEX_DIGITS) == scheme ? FILTER_PREFIX
		                                                                 : FILTER_UNKNOWN;
	return strchr(text, '/') ? FILTER_PREFIX : FILTER_NAME;
}

static const char *parse_prefix(const char *text, struct filter *filter)
{
	const char *why = prefix_parse(text, &filter->prefix);
	struct addr unmapped = addr_unmapped(&filter->prefix.addr);

	filter->has_iid = *text == '[';
	if (!why && unmapped.afi != filter->prefix.addr.afi) {
		filter->prefix.addr = unmapped;
		filter->prefix.len -= MAPPED_BITS;
	}
	return why;
}

/* A name in UTF-8 stands for its "xn--" form, which is what DNS has (RFC 5891). */
static const char *parse_name(const char *text, struct name *name)
{
	char *ascii = NULL;

	if (!name_parse(text, name))
		return NULL;
	if (idn2_lookup_u8((const uint8_t *)text, (uint8_t **)&ascii,
	                   IDN2_NFC_INPUT | IDN2_NONTRANSITIONAL) != IDN2_OK)
		return name_parse(text, name);
	const char *why = kind_of(ascii) == FILTER_NAME ? name_parse(ascii, name)
	                                                : "a prefix or an AS number is ASCII";

	idn2_free(ascii);
	return why;
}

static const char *parse_as_kind(const char *text, enum filter_kind kind, struct filter *filter)
{
	if (kind == FILTER_PREFIX)
		return parse_prefix(text, filter);
	if (kind == FILTER_NAME)
		return parse_name(text, &filter->name);
	if (kind == FILTER_AS &&
	    (!number_parse(as_digits(text), UINT32_MAX, &filter->as) || !filter->as))
		return "an AS number is 1 to 4294967295";
	return kind == FILTER_UNKNOWN ? "a filter is a prefix, an AS number or a name" : NULL;
}

const char *filter_parse(const uint8_t *text, size_t len, struct filter *filter)
{
	char copy[UINT8_MAX + 1] = "";

	*filter = (struct filter){.kind = FILTER_MALFORMED};
	while (len && !text[len - 1])
		len--;
	if (len >= sizeof(copy))
		return "a filter has at most 255 bytes";
	for (size_t i = 0; i < len; i++) {
		if (text[i] < ' ' || text[i] == 0x7f)
			return "a filter has no control characters";
		copy[i] = (char)text[i];
	}
	enum filter_kind kind = kind_of(copy);
	const char *why = parse_as_kind(copy, kind, filter);

	if (!why || kind == FILTER_UNKNOWN)
		filter->kind = kind;
	return why;
}

struct name_text filter_text(const struct filter *filter)
{
	struct name_text text = {"0"};

	if (filter->kind == FILTER_PREFIX) {
		snprintf(text.s, sizeof(text.s), "%s%s",
		         filter->has_iid && !filter->prefix.iid ? "[0]" : "",
		         PREFIX_TEXT(&filter->prefix));
	} else if (filter->kind == FILTER_AS) {
		snprintf(text.s, sizeof(text.s), "AS%u", filter->as);
	} else if (filter->kind == FILTER_NAME) {
		text = name_text(&filter->name);
		/* Only its final dot tells the name "as1." from an AS number. */
		if (as_digits(text.s))
			memcpy(strchr(text.s, '\0'), ".", 2);
	} else if (filter->kind != FILTER_NULL) {
		text = (struct name_text){"?"};
	}
	return text;
}

struct filter_bytes filter_encode(const struct filter *filter)
{
	struct filter_bytes encoded = {0};
	struct filter sent = *filter;

	if (sent.kind == FILTER_NULL)
		return encoded;
	if (sent.kind == FILTER_PREFIX && sent.prefix.addr.afi == AFI_IPV4) {
		sent.prefix.addr = addr_mapped(&sent.prefix.addr);
		sent.prefix.len += MAPPED_BITS;
	}
	struct name_text text = filter_text(&sent);

	encoded.len = (uint8_t)strnlen(text.s, sizeof(encoded.bytes));
	memcpy(encoded.bytes, text.s, encoded.len);
	return encoded;
}

bool filter_equal(const struct filter *a, const struct filter *b)
{
	return filter_covers(a, b) && filter_covers(b, a);
}

bool filter_covers_prefix(const struct filter *filter, const struct prefix *prefix)
{
	struct prefix outer = filter->prefix;

	if (filter->kind != FILTER_PREFIX || (filter->has_iid && outer.iid != prefix->iid))
		return false;
	outer.iid = prefix->iid;
	return (outer.addr.afi == AFI_IPV6 && !outer.len) || prefix_covers(&outer, prefix);
}

bool filter_covers(const struct filter *outer, const struct filter *inner)
{
	if (outer->kind != inner->kind)
		return outer->kind == FILTER_NULL;
	switch (outer->kind) {
	case FILTER_PREFIX:
		return (inner->has_iid || !outer->has_iid) &&
		       filter_covers_prefix(outer, &inner->prefix);
	case FILTER_AS:
		return outer->as == inner->as;
	case FILTER_NAME:
		return name_within(&inner->name, &outer->name);
	default:
		return outer->kind == FILTER_NULL;
	}
}

void filter_bytes_get(struct reader *r, struct filter_bytes *filter)
{
	filter->len = get_u8(r);
	get_bytes(r, filter->bytes, filter->len);
}

void filter_bytes_put(struct writer *w, const struct filter_bytes *filter)
{
	put_u8(w, filter->len);
	put_bytes(w, filter->bytes, filter->len);
}

bool filters_parse(struct reader *r, unsigned count, struct filters *filters)
{
	*filters = (struct filters){*r, count};
	for (; count; count--)
		get_span(r, get_u8(r));
	return reader_ok(r);
}

bool filters_next(struct filters *filters, struct filter_bytes *filter)
{
	if (!filters->count)
		return false;
	filters->count--;
	filter_bytes_get(&filters->bytes, filter);
	return reader_ok(&filters->bytes);
}

void filters_put(struct writer *w, const struct filter_bytes *filters, size_t count)
{
	w->full |= count > UINT8_MAX;
	for (size_t i = 0; i < count; i++)
		filter_bytes_put(w, &filters[i]);
}
