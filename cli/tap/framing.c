#include "cli/tap/framing.h"

#include "wire/dns.h"

#define RECORD_SIZE_MIN 11

struct header {
	unsigned flags, questions, records;
};

static struct header header_get(struct reader *r)
{
	struct header header = {0};

	get_span(r, 2);
	header.flags = get_u16(r);
	header.questions = get_u16(r);
	for (size_t section = 0; section < 3; section++)
		header.records += get_u16(r);
	return header;
}

static void records_skip(struct reader *r, unsigned count, bool questions)
{
	for (; count && reader_ok(r); count--)
		dns_record_skip(r, questions);
}

struct reader framing_trim(struct reader message)
{
	struct reader r = message;
	struct header header = header_get(&r);

	records_skip(&r, header.questions, true);
	records_skip(&r, header.records, false);
	return reader_ok(&r) ? reader_of(r.data, r.at) : message;
}

enum wire_status framing_check(struct reader r)
{
	size_t len = get_u16(&r);
	struct reader message = r;

	if ((reader_ok(&r) && len < DNS_HEADER_SIZE) || header_get(&message).questions > 1)
		return WIRE_MALFORMED;
	get_span(&r, len);
	return r.status;
}

/* A message's first name has nothing to point back to, so it is never compressed. */
static void check_question(struct reader *r)
{
	size_t start = r->at;
	unsigned label;

	while ((label = get_u8(r))) {
		if (label > DNS_LABEL_MAX || r->at - start + label > UINT8_MAX)
			reader_fail(r, WIRE_MALFORMED);
		get_span(r, label);
	}
	get_span(r, 2);
	if (get_u16(r) != DNS_CLASS_IN)
		reader_fail(r, WIRE_MALFORMED);
}

enum wire_status framing_guess(struct reader r)
{
	size_t len = get_u16(&r);
	bool whole = reader_ok(&r) && len <= reader_left(&r);
	struct reader message = get_reader(&r, MIN(len, reader_left(&r)));
	struct header header = header_get(&message);

	if (header.flags & DNS_OPCODE_MASK || header.questions != 1 ||
	    (size_t)header.records * RECORD_SIZE_MIN > len)
		reader_fail(&message, WIRE_MALFORMED);
	check_question(&message);
	records_skip(&message, header.records, false);
	if (message.status == WIRE_SHORT && !whole)
		return WIRE_SHORT;
	return reader_ok(&message) && message.at == len ? WIRE_OK : WIRE_MALFORMED;
}
