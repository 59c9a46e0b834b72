#include "wire/notice.h"

bool site_notice_parse(const uint8_t *data, size_t len, struct site_notice *notice)
{
	struct reader r = reader_of(data, len);
	bool lcaf;

	*notice = (struct site_notice){lisp_word_get(&r, LISP_EXTENSION, LISP_SUBTYPE_NOTICE) &
	                               UINT8_MAX};
	if (notice->kind == NOTICE_RESTART) {
		notice->uptime_ms = get_u32(&r);
	} else if (notice->kind == NOTICE_NONCE) {
		get_bytes(&r, &notice->id, sizeof(notice->id));
	} else {
		get_bytes(&r, &notice->id, sizeof(notice->id));
		notice->host = eid_get(&r, &lcaf);
		if (notice->kind != NOTICE_DISCLAIM || !notice->host.addr.afi)
			return false;
	}
	return reader_left(&r) == SEAL_SIZE;
}

bool site_notice_verify(const uint8_t *data, size_t len, const struct secret *key,
                        struct site_notice *notice)
{
	return key->len && seal_verify(data, len, key, &notice->stamp);
}

void site_notice_put(struct writer *w, const struct site_notice *notice, const struct secret *key)
{
	put_u32(w, lisp_word(LISP_EXTENSION, LISP_SUBTYPE_NOTICE) | notice->kind);
	if (notice->kind == NOTICE_RESTART) {
		put_u32(w, notice->uptime_ms);
	} else if (notice->kind == NOTICE_NONCE) {
		put_bytes(w, &notice->id, sizeof(notice->id));
	} else {
		put_bytes(w, &notice->id, sizeof(notice->id));
		eid_put(w, &notice->host, false);
	}
	seal_put(w, notice->stamp, key);
}
