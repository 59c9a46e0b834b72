#include "mapping-server/store_entry.h"

/* Identifies the key, and reveals no more of it than any signed message does. */
static uint64_t key_fingerprint(struct site *site)
{
	uint8_t bytes[SEAL_SIZE];
	struct writer w = WRITER_OF(bytes);

	if (site->key_fingerprint)
		return site->key_fingerprint;
	seal_put(&w, 0, &site->conf->key);
	struct reader r = reader_of(bytes, w.len);

	get_u64(&r);
	return site->key_fingerprint = get_u64(&r);
}

void stored_begin(struct writer *w, enum stored_kind kind, struct site *site)
{
	size_t len = strlen(site->conf->name);

	put_u8(w, kind);
	put_u8(w, len);
	put_bytes(w, site->conf->name, len);
	put_u64(w, key_fingerprint(site));
}

struct site *stored_site(struct reader *r, const struct sites *sites)
{
	char name[UINT8_MAX + 1] = "";

	get_bytes(r, name, get_u8(r));
	struct site *site = sites_by_name(sites, name);

	return site && site->conf->key.len && get_u64(r) == key_fingerprint(site) ? site : NULL;
}

void stored_put_path(struct writer *w, const struct endpoint *peer, const struct addr *local)
{
	addr_put(w, &peer->addr);
	put_u16(w, peer->port);
	addr_put(w, local);
}

void stored_get_path(struct reader *r, struct endpoint *peer, struct addr *local)
{
	bool lcaf;

	peer->addr = eid_get(r, &lcaf).addr;
	peer->port = get_u16(r);
	*local = eid_get(r, &lcaf).addr;
	if (!peer->addr.afi)
		reader_fail(r, WIRE_MALFORMED);
}

void stored_enqueue(struct stored_queue *queue, const struct writer *entry)
{
	if (queue->size - queue->len < 2 + entry->len) {
		queue->size = 2 * (queue->size + entry->len);
		queue->bytes = must_resize(queue->bytes, queue->size, 1);
	}
	struct writer w = {queue->bytes, queue->size, queue->len};

	put_u16(&w, entry->len);
	put_bytes(&w, entry->data, entry->len);
	queue->len = w.len;
}
