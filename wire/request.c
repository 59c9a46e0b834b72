#include "wire/request.h"

#define BIT_AUTHORITATIVE 0x08000000
#define BIT_MAPPING 0x04000000
#define BIT_PROBE 0x02000000
#define BIT_SMR 0x01000000
#define BIT_PITR 0x00800000
#define BIT_SMR_INVOKED 0x00400000
#define BIT_NAMES 0x00200000
#define BIT_DONT_REPLY 0x00002000
#define IRC_SHIFT 8
#define COUNT_AT 3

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

static bool question_get(struct reader *r, bool names, struct question *question)
{
	uint8_t len = (uint8_t)get_u16(r);
	struct reader ahead = *r;

	question->name.len = 0;
	if (!names || get_u16(&ahead) != AFI_NONE) {
		question->eid = eid_prefix_get(r, len, &question->lcaf);
		return reader_ok(r);
	}
	*r = ahead;
	question->eid = (struct prefix){0};
	question->lcaf = false;
	const uint8_t *bytes = get_span(r, len);

	if (bytes && !name_decode(bytes, len, &question->name))
		reader_fail(r, WIRE_MALFORMED);
	return reader_ok(r);
}

bool questions_next(struct questions *questions, struct question *question)
{
	if (!questions->count)
		return false;
	questions->count--;
	return question_get(&questions->bytes, questions->names, question);
}

static void flags_get(uint32_t word, struct map_request *request)
{
	request->authoritative = word & BIT_AUTHORITATIVE;
	request->has_mapping = word & BIT_MAPPING;
	request->probe = word & BIT_PROBE;
	request->smr = word & BIT_SMR;
	request->pitr = word & BIT_PITR;
	request->smr_invoked = word & BIT_SMR_INVOKED;
	request->dont_reply = word & BIT_DONT_REPLY;
}

bool map_request_parse(struct reader *r, struct map_request *request)
{
	uint32_t word = lisp_word_get(r, LISP_MAP_REQUEST, 0);
	struct question question;
	bool lcaf;

	flags_get(word, request);
	request->nonce = get_u64(r);
	request->source = eid_get(r, &request->source_lcaf);
	request->rloc_count = (word >> IRC_SHIFT) % ITR_RLOCS_MAX + 1;
	for (size_t i = 0; i < request->rloc_count; i++)
		request->rlocs[i] = eid_get(r, &lcaf).addr;
	request->questions = (struct questions){*r, word & UINT8_MAX, word & BIT_NAMES};
	for (unsigned i = 0; i < request->questions.count && reader_ok(r); i++)
		question_get(r, request->questions.names, &question);
	if (request->has_mapping)
		record_parse(r, &request->mapping);
	return reader_ok(r);
}

static uint32_t flags_word(const struct map_request *request)
{
	return bit_if(request->authoritative, BIT_AUTHORITATIVE) |
	       bit_if(request->has_mapping, BIT_MAPPING) | bit_if(request->probe, BIT_PROBE) |
	       bit_if(request->smr, BIT_SMR) | bit_if(request->pitr, BIT_PITR) |
	       bit_if(request->smr_invoked, BIT_SMR_INVOKED) |
	       bit_if(request->dont_reply, BIT_DONT_REPLY);
}

static void question_put(struct writer *w, const struct question *question)
{
	if (question->name.len) {
		put_u16(w, question->name.len);
		put_u16(w, AFI_NONE);
		put_bytes(w, question->name.wire, question->name.len);
	} else {
		put_u16(w, question->eid.len);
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
