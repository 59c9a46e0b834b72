#include "wire/request.h"

#define BIT_AUTHORITATIVE 0x08000000
#define BIT_MAPPING 0x04000000
#define BIT_PROBE 0x02000000
#define BIT_SMR 0x01000000
#define BIT_PITR 0x00800000
#define BIT_SMR_INVOKED 0x00400000
#define BIT_NAMES 0x00200000
#define BIT_XTR_ID 0x00100000
#define BIT_GUESS 0x00008000
#define BIT_DONT_REPLY 0x00002000
#define IRC_SHIFT 8
#define COUNT_AT 3
#define RECORD_NOTIFY 0x8000

/* The draft asks both for RFC 1035's form and for ASCII, so either is taken. */
static bool name_decode(const uint8_t *bytes, uint8_t len, struct name *name)
{
	char text[UINT8_MAX + 1];

	if (name_from_wire(bytes, len, name))
		return true;
	memcpy(text, bytes, len);
	text[len] = '\0';
	return strlen(text) == len && !name_parse(text, name);
}

enum question_kind {
	QUESTION_USABLE,
	QUESTION_SKIPPED,
	QUESTION_EMPTY, /* AFI 0, and no name */
};

static void name_get(struct reader *r, uint8_t len, struct name *name)
{
	const uint8_t *bytes = get_span(r, len);

	if (bytes && !name_decode(bytes, len, name))
		reader_fail(r, WIRE_MALFORMED);
}

static enum question_kind question_get(struct reader *r, bool names, struct question *question)
{
	unsigned head = get_u16(r);
	uint8_t len = (uint8_t)head;

	question->notify = head & RECORD_NOTIFY;
	question->name.len = 0;
	if (!address_get(r, &question->eid, &question->lcaf))
		return QUESTION_SKIPPED;
	if (question->eid.addr.afi)
		eid_cut(r, &question->eid, len);
	else if (names && !question->lcaf)
		name_get(r, len, &question->name);
	else
		return QUESTION_EMPTY;
	return QUESTION_USABLE;
}

bool questions_next(struct questions *questions, struct question *question)
{
	while (questions->count && reader_ok(&questions->bytes)) {
		if (question_get(&questions->bytes, questions->names, question) ==
		    QUESTION_USABLE) {
			questions->count--;
			return reader_ok(&questions->bytes);
		}
	}
	return false;
}

static void flags_get(uint32_t word, struct map_request *request)
{
	request->authoritative = word & BIT_AUTHORITATIVE;
	request->has_mapping = word & BIT_MAPPING;
	request->probe = word & BIT_PROBE;
	request->smr = word & BIT_SMR;
	request->pitr = word & BIT_PITR;
	request->smr_invoked = word & BIT_SMR_INVOKED;
	request->guess = word & BIT_GUESS;
	request->dont_reply = word & BIT_DONT_REPLY;
	request->has_id = word & BIT_XTR_ID;
}

static void rlocs_get(struct reader *r, unsigned count, struct map_request *request)
{
	struct prefix host;
	bool lcaf;

	request->rloc_count = 0;
	for (; count; count--) {
		if (address_get(r, &host, &lcaf))
			request->rlocs[request->rloc_count++] = host.addr;
		else
			request->skipped++;
	}
}

static void questions_get(struct reader *r, uint32_t word, struct map_request *request)
{
	struct question question;

	request->questions = (struct questions){*r, 0, word & BIT_NAMES};
	for (unsigned left = word & UINT8_MAX; left && reader_ok(r); left--) {
		enum question_kind kind = question_get(r, request->questions.names, &question);

		if (kind == QUESTION_USABLE)
			request->questions.count++;
		else if (kind == QUESTION_SKIPPED)
			request->skipped++;
		else if (!request->probe) /* lispers.net's first probe of a locator has no EID */
			reader_fail(r, WIRE_MALFORMED);
	}
}

static void id_get(struct reader *r, struct map_request *request)
{
	request->id = (struct xtr_id){0};
	get_bytes(r, request->id.xtr, sizeof(request->id.xtr));
	request->no_site_id = !reader_left(r);
	if (!request->no_site_id)
		get_bytes(r, request->id.site, sizeof(request->id.site));
}

bool map_request_parse(struct reader *r, struct map_request *request)
{
	uint32_t word = lisp_word_get(r, LISP_MAP_REQUEST, 0);

	flags_get(word, request);
	request->nonce = get_u64(r);
	request->skipped = !address_get(r, &request->source, &request->source_lcaf);
	/* Only the Source-EID tells in which instance a name is meant. */
	if (request->skipped && word & BIT_NAMES)
		reader_fail(r, WIRE_UNSUPPORTED);
	rlocs_get(r, (word >> IRC_SHIFT) % ITR_RLOCS_MAX + 1, request);
	questions_get(r, word, request);
	if (request->has_mapping)
		request->has_mapping = record_get(r, &request->mapping, &request->skipped);
	request->no_site_id = false;
	if (request->has_id)
		id_get(r, request);
	return reader_ok(r);
}

static uint32_t flags_word(const struct map_request *request)
{
	return bit_if(request->authoritative, BIT_AUTHORITATIVE) |
	       bit_if(request->has_mapping, BIT_MAPPING) | bit_if(request->probe, BIT_PROBE) |
	       bit_if(request->smr, BIT_SMR) | bit_if(request->pitr, BIT_PITR) |
	       bit_if(request->smr_invoked, BIT_SMR_INVOKED) | bit_if(request->guess, BIT_GUESS) |
	       bit_if(request->dont_reply, BIT_DONT_REPLY) | bit_if(request->has_id, BIT_XTR_ID);
}

static void question_put(struct writer *w, const struct question *question)
{
	uint32_t notify = bit_if(question->notify, RECORD_NOTIFY);

	if (question->name.len) {
		put_u16(w, notify | question->name.len);
		put_u16(w, AFI_NONE);
		put_bytes(w, question->name.wire, question->name.len);
	} else {
		put_u16(w, notify | question->eid.len);
		eid_put(w, &question->eid, question->lcaf);
	}
}

void map_request_put(struct writer *w, const struct map_request *request,
                     const struct question *questions, size_t count)
{
	uint32_t word = lisp_word(LISP_MAP_REQUEST, 0) | flags_word(request);

	w->full |= count > UINT8_MAX;
	for (size_t i = 0; i < count; i++)
		word |= bit_if(questions[i].name.len, BIT_NAMES);
	put_u32(w, word | (MAX(request->rloc_count, 1) - 1U) << IRC_SHIFT | count);
	put_u64(w, request->nonce);
	eid_put(w, &request->source, request->source_lcaf);
	if (!request->rloc_count)
		addr_put(w, &(struct addr){.afi = AFI_IPV4});
	for (size_t i = 0; i < request->rloc_count; i++)
		addr_put(w, &request->rlocs[i]);
	for (size_t i = 0; i < count; i++)
		question_put(w, &questions[i]);
	if (request->has_mapping)
		record_put(w, &request->mapping);
	if (request->has_id)
		put_bytes(w, request->id.xtr, sizeof(request->id.xtr));
	if (request->has_id && !request->no_site_id)
		put_bytes(w, request->id.site, sizeof(request->id.site));
}

bool map_request_add(struct writer *w, const struct prefix *eid)
{
	size_t before = w->len;

	if (w->full || w->data[COUNT_AT] == UINT8_MAX)
		return false;
	put_u16(w, eid->len);
	eid_put(w, eid, false);
	if (w->full) {
		writer_rewind(w, before);
		return false;
	}
	w->data[COUNT_AT]++;
	return true;
}
