#include "wire/register.h"

#define REGISTER_PROXY_REPLY 0x08000000
#define REGISTER_HAS_ID 0x02000000
#define REGISTER_RELIABLE 0x00002000
#define REGISTER_USE_TTL 0x00000800
#define REGISTER_MERGE 0x00000400
#define REGISTER_WANT_NOTIFY 0x00000100

#define NOTIFY_HAS_ID 0x08000000 /* not in RFC 9301, but where deployed routers have it */
#define NOTIFY_RELIABLE 0x00000100

static void flags_get(uint32_t word, struct map_register *message)
{
	bool is_register = message->type == LISP_MAP_REGISTER;

	message->proxy_reply = is_register && word & REGISTER_PROXY_REPLY;
	message->use_ttl = is_register && word & REGISTER_USE_TTL;
	message->merge = is_register && word & REGISTER_MERGE;
	message->want_notify = is_register && word & REGISTER_WANT_NOTIFY;
	message->reliable = word & (is_register ? REGISTER_RELIABLE : NOTIFY_RELIABLE);
	message->has_id = word & (is_register ? REGISTER_HAS_ID : NOTIFY_HAS_ID);
}

static uint32_t flags_word(const struct map_register *message)
{
	if (message->type != LISP_MAP_REGISTER)
		return bit_if(message->has_id, NOTIFY_HAS_ID) |
		       bit_if(message->reliable, NOTIFY_RELIABLE);
	return bit_if(message->proxy_reply, REGISTER_PROXY_REPLY) |
	       bit_if(message->has_id, REGISTER_HAS_ID) |
	       bit_if(message->reliable, REGISTER_RELIABLE) |
	       bit_if(message->use_ttl, REGISTER_USE_TTL) | bit_if(message->merge, REGISTER_MERGE) |
	       bit_if(message->want_notify, REGISTER_WANT_NOTIFY);
}

bool map_register_parse(struct reader *r, struct map_register *message)
{
	size_t start = r->at;
	uint32_t word = get_u32(r);

	message->type = word >> 28;
	if (message->type < LISP_MAP_REGISTER || message->type > LISP_MAP_NOTIFY_ACK)
		reader_fail(r, WIRE_MALFORMED);
	flags_get(word, message);
	auth_get(r, start, &message->auth);
	records_parse(r, word & UINT8_MAX, &message->records);
	message->id = (struct xtr_id){0};
	if (message->has_id)
		get_bytes(r, &message->id, sizeof(message->id));
	return reader_ok(r);
}

void map_register_begin(struct writer *w, struct map_register *message)
{
	put_u32(w, lisp_word(message->type, 0) | flags_word(message));
	auth_put(w, 0, &message->auth);
}

bool map_register_add(struct writer *w, const struct map_register *message,
                      const struct record *record)
{
	size_t kept = message->has_id ? sizeof(message->id) : 0;

	if (w->size - w->len < kept)
		return false;
	w->size -= kept;
	bool added = record_append(w, record, 0);

	w->size += kept;
	return added;
}

void map_register_finish(struct writer *w, const struct map_register *message,
                         const struct secret *key)
{
	if (message->has_id)
		put_bytes(w, &message->id, sizeof(message->id));
	if (!w->full)
		auth_sign(w->data, w->len, &message->auth, key);
}

void map_notify_to_ack(uint8_t *bytes, size_t len, const struct map_register *notify,
                       const struct secret *key)
{
	bytes[0] = (uint8_t)(LISP_MAP_NOTIFY_ACK << 4 | (bytes[0] & 0xf));
	if (notify->auth.algorithm != AUTH_NONE)
		auth_sign(bytes, len, &notify->auth, key);
}
