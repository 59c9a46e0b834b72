#include "mapping-server/store_entry.h"

void stored_begin(struct writer *w, enum stored_kind kind, const struct site *site, uint8_t tag)
{
	const struct site_key *key = site_keys_find(&site->keys, tag);
	size_t len = strlen(site->conf->name);

	put_u8(w, kind);
	put_u8(w, len);
	put_bytes(w, site->conf->name, len);
	put_u64(w, (key ? key : site->keys.at)->fingerprint);
}

struct site *stored_site(struct reader *r, const struct sites *sites, uint8_t *tag)
{
	char name[UINT8_MAX + 1] = "";

	get_bytes(r, name, get_u8(r));
	struct site *site = sites_by_name(sites, name);
	uint64_t fingerprint = get_u64(r);

	for (size_t i = 0; site && i < site->keys.count; i++) {
		*tag = site->keys.at[i].tag;
		if (site->keys.at[i].fingerprint == fingerprint)
			return site;
	}
	return NULL;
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
