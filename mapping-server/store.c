#include "mapping-server/store.h"

#include <stdlib.h>

#include "mapping-server/publish/publisher.h"
#include "mapping-server/register/registration.h"

/* Tells one key from another, and gives away no more of it than any signed message does. */
static uint64_t key_print(struct site *site)
{
	uint8_t bytes[SEAL_SIZE];
	struct writer w = WRITER_OF(bytes);

	if (site->key_print)
		return site->key_print;
	seal_put(&w, 0, &site->conf->key);
	struct reader r = reader_of(bytes, w.len);

	get_u64(&r);
	return site->key_print = get_u64(&r);
}

void stored_begin(struct writer *w, enum stored_kind kind, struct site *site)
{
	size_t len = strlen(site->conf->name);

	put_u8(w, kind);
	put_u8(w, len);
	put_bytes(w, site->conf->name, len);
	put_u64(w, key_print(site));
}

struct site *stored_site(struct reader *r, const struct sites *sites)
{
	char name[UINT8_MAX + 1] = "";

	get_bytes(r, name, get_u8(r));
	struct site *site = sites_by_name(sites, name);

	return site && site->conf->key.len && get_u64(r) == key_print(site) ? site : NULL;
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

static void empty_queue(struct stored_queue *queue)
{
	free(queue->bytes);
	*queue = (struct stored_queue){0};
}

/* No walk over the peers would survive their coming and going, so they are copied at once. */
static void begin(void *ctx)
{
	struct store *store = ctx;

	empty_queue(&store->peers);
	store->walk = (struct stored_walk){0};
	registration_store_etrs(store->registration, &store->peers);
	subscribers_store(store->publisher, &store->peers);
}

static bool next(void *ctx, struct writer *entry)
{
	struct store *store = ctx;
	struct reader r = {store->peers.bytes, store->peers.len, store->peers.at};

	if (!reader_left(&r)) {
		empty_queue(&store->peers);
		return registration_store_claim(store->registration, &store->walk, entry);
	}
	put_rest(entry, get_reader(&r, get_u16(&r)));
	store->peers.at = r.at;
	return true;
}

static void take(void *ctx, const struct state_header *header, struct reader *entry)
{
	struct store *store = ctx;
	unsigned kind = get_u8(entry);
	struct site *site = stored_site(entry, store->sites);

	if (!site)
		return;
	if (kind == STORED_ETR)
		registration_restore_etr(store->registration, site, entry);
	else if (kind == STORED_CLAIM)
		registration_restore_claim(store->registration, site, header->age, entry);
	else if (kind == STORED_SUBSCRIBER)
		subscriber_restore(store->publisher, site, entry);
	else if (kind == STORED_NONCE_FLOOR)
		subscribers_restore_floor(site, entry);
}

void server_store_init(struct store *store, struct clock *clock, const struct sites *sites)
{
	static const struct state_format format = {"registrations", 1, begin, next, take};

	*store = (struct store){state_new(clock, &format, store), sites};
}

void server_store_clear(struct store *store)
{
	state_free(store->file);
	empty_queue(&store->peers);
}

void server_store_configure(struct store *store, const char *folder,
                            struct registration *registration, struct publisher *publisher)
{
	store->registration = registration;
	store->publisher = publisher;
	state_configure(store->file, folder);
	if (!store->loaded) {
		state_load(store->file, NULL);
		registration_restored(registration);
	}
	store->loaded = true;
	state_changed(store->file, STORE_SOON);
}
