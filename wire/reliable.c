#include "wire/reliable.h"

#define END_MARKER 0x9facade9
#define FRAME_OVERHEAD 12
#define LENGTH_AT 2
#define BIT_REJECTED_ONLY 0x8000

static void header_get(struct reader *r, struct reliable_frame *frame)
{
	frame->type = get_u16(r);
	frame->length = get_u16(r);
	frame->id = get_u32(r);
}

bool reliable_frame_parse(struct reader *r, struct reliable_frame *frame)
{
	header_get(r, frame);
	if (frame->length < FRAME_OVERHEAD)
		reader_fail(r, WIRE_MALFORMED);
	frame->body = get_reader(r, (size_t)frame->length - FRAME_OVERHEAD);
	if (get_u32(r) != END_MARKER)
		reader_fail(r, WIRE_MALFORMED);
	return reader_ok(r);
}

static void prefix_get(struct reader *r, struct reliable_message *message)
{
	unsigned len = get_u8(r);

	message->eid = eid_prefix_get(r, len, &message->lcaf);
}

static void refresh_get(struct reader *r, struct reliable_message *message)
{
	message->code = get_u8(r);
	message->rejected_only = get_u16(r) & BIT_REJECTED_ONLY;
	if (message->code > REFRESH_EXACT)
		reader_fail(r, WIRE_MALFORMED);
	/* With R, the draft omits the prefix whatever the scope, so all prefixes are meant. */
	if (message->rejected_only && !reader_left(r))
		message->code = REFRESH_ALL;
	if (message->code == REFRESH_INSTANCE) {
		get_span(r, 1);
		message->eid.iid = eid_get(r, &message->lcaf).iid;
	} else if (message->code != REFRESH_ALL) {
		prefix_get(r, message);
	}
}

/* The bytes are one message of that type, and nothing else. */
static bool is_message(struct reader r, enum lisp_type type)
{
	struct map_register message;

	if (!map_register_parse(&r, &message) || message.type != type)
		return false;
	/* RFC 9301 gives a Map-Notify no flag for an xTR-ID that follows. */
	return !reader_left(&r) || (type == LISP_MAP_NOTIFY && !message.has_id &&
	                            reader_left(&r) == sizeof(message.id));
}

static bool is_record(struct reader r)
{
	struct records records;

	return records_parse(&r, 1, &records) && !reader_left(&r);
}

static bool body_get(struct reader *r, struct reliable_message *message)
{
	switch (message->type) {
	case RELIABLE_ERROR:
		message->code = get_u8(r);
		get_span(r, 3);
		header_get(r, &message->offender);
		message->offender.body = get_rest(r);
		break;
	case RELIABLE_REGISTRATION:
		message->inner = get_rest(r);
		return is_message(message->inner, LISP_MAP_REGISTER);
	case RELIABLE_ACK:
		prefix_get(r, message);
		break;
	case RELIABLE_REJECTION:
		message->code = get_u8(r);
		get_span(r, 2);
		prefix_get(r, message);
		break;
	case RELIABLE_REFRESH:
		refresh_get(r, message);
		break;
	case RELIABLE_NOTIFICATION:
		get_bytes(r, &message->xtr_id, sizeof(message->xtr_id));
		message->inner = get_rest(r);
		message->bare = !is_message(message->inner, LISP_MAP_NOTIFY);
		return !message->bare || is_record(message->inner);
	}
	return reader_ok(r) && !reader_left(r);
}

unsigned reliable_message_parse(const struct reliable_frame *frame,
                                struct reliable_message *message)
{
	struct reader body = frame->body;

	*message = (struct reliable_message){.type = frame->type, .id = frame->id};
	if (frame->type < RELIABLE_ERROR || frame->type > RELIABLE_NOTIFICATION)
		return RELIABLE_UNKNOWN_TYPE;
	return body_get(&body, message) ? 0 : RELIABLE_BAD_FORMAT;
}

static void header_put(struct writer *w, const struct reliable_frame *frame)
{
	put_u16(w, frame->type);
	put_u16(w, frame->length);
	put_u32(w, frame->id);
}

static void error_put(struct writer *w, const struct reliable_message *message)
{
	struct reader quoted = message->offender.body;

	put_u8(w, message->code);
	put_uint(w, 0, 3);
	header_put(w, &message->offender);
	put_rest(w, get_reader(&quoted, MIN(reader_left(&quoted), RELIABLE_QUOTE_MAX)));
}

static void prefix_put(struct writer *w, const struct prefix *eid, bool lcaf)
{
	put_u8(w, eid->len);
	eid_put(w, eid, lcaf);
}

static void refresh_put(struct writer *w, const struct reliable_message *message)
{
	struct prefix whole = {.iid = message->eid.iid};

	put_u8(w, message->code);
	put_u16(w, bit_if(message->rejected_only, BIT_REJECTED_ONLY));
	if (message->code == REFRESH_FAMILY)
		whole.addr.afi = message->eid.addr.afi;
	if (message->code == REFRESH_INSTANCE || message->code == REFRESH_FAMILY)
		prefix_put(w, &whole, true);
	else if (message->code != REFRESH_ALL)
		prefix_put(w, &message->eid, message->lcaf);
}

static void rejection_put(struct writer *w, const struct reliable_message *message)
{
	put_u8(w, message->code);
	put_u16(w, 0);
	if (message->raw_eid.bytes.len) {
		put_u8(w, message->raw_eid.mask_len);
		put_rest(w, message->raw_eid.bytes);
	} else {
		prefix_put(w, &message->eid, message->lcaf);
	}
}

static void body_put(struct writer *w, const struct reliable_message *message)
{
	switch (message->type) {
	case RELIABLE_ERROR:
		error_put(w, message);
		break;
	case RELIABLE_REGISTRATION:
		put_rest(w, message->inner);
		break;
	case RELIABLE_ACK:
		prefix_put(w, &message->eid, message->lcaf);
		break;
	case RELIABLE_REJECTION:
		rejection_put(w, message);
		break;
	case RELIABLE_REFRESH:
		refresh_put(w, message);
		break;
	case RELIABLE_NOTIFICATION:
		put_bytes(w, &message->xtr_id, sizeof(message->xtr_id));
		put_rest(w, message->inner);
		break;
	}
}

void reliable_message_put(struct writer *w, const struct reliable_message *message)
{
	size_t start = w->len;

	header_put(w, &(struct reliable_frame){.type = (uint16_t)message->type, .id = message->id});
	body_put(w, message);
	put_u32(w, END_MARKER);
	w->full |= w->len - start > UINT16_MAX;
	patch_uint(w, start + LENGTH_AT, w->len - start, 2);
}

bool refresh_covers(const struct reliable_message *refresh, const struct prefix *eid)
{
	switch (refresh->code) {
	case REFRESH_ALL:
		return true;
	case REFRESH_INSTANCE:
		return eid->iid == refresh->eid.iid;
	case REFRESH_FAMILY:
		return eid->iid == refresh->eid.iid && eid->addr.afi == refresh->eid.addr.afi;
	case REFRESH_COVERED:
		return prefix_covers(&refresh->eid, eid);
	default:
		return prefix_equal(&refresh->eid, eid);
	}
}
