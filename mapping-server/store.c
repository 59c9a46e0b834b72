#include "mapping-server/store.h"

#include <stdlib.h>

#include "mapping-server/revocations.h"

static void empty_queue(struct stored_queue *queue)
{
	free(queue->bytes);
	*queue = (struct stored_queue){0};
}

static void enqueue_review(struct store *store)
{
	uint8_t bytes[STATE_ENTRY_MAX];
	struct writer w = WRITER_OF(bytes);

	put_u8(&w, STORED_REVIEW);
	put_u8(&w, 0);
	revocations_store(store->env->revocations, &w);
	stored_enqueue(&store->peers, &w);
}

/* The file is written in slices, between which peers come and go, so they are copied first. */
static void begin(void *ctx)
{
	struct store *store = ctx;

	empty_queue(&store->peers);
	store->walk = (struct stored_walk){0};
	enqueue_review(store);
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
	uint8_t key;

	if (kind == STORED_REVIEW) {
		if (!get_u8(entry))
			revocations_restore(store->env->revocations, entry);
		return;
	}
	struct site *site = stored_site(entry, store->publisher->sites, &key);

	if (!site)
		return;
	if (kind == STORED_ETR)
		registration_restore_etr(store->registration, site, key, entry);
	else if (kind == STORED_CLAIM)
		registration_restore_claim(store->registration, site, key, header->age, entry);
	else if (kind == STORED_SUBSCRIBER)
		subscriber_restore(store->publisher, site, key, entry);
	else if (kind == STORED_NONCE_FLOOR)
		subscribers_restore_floor(site, entry);
}

void server_store_init(struct store *store, struct server_env *env,
                       struct registration *registration, struct publisher *publisher)
{
	static const struct state_format format = {"registrations", 1, begin, next, take};

	*store = (struct store){env, registration, publisher};
	env->state = state_new(env->net->clock, &format, store);
}

void server_store_clear(struct store *store)
{
	state_free(store->env->state);
	empty_queue(&store->peers);
}

void server_store_configure(struct store *store)
{
	state_configure(store->env->state, store->env->conf->daemon.state_dir);
	if (!store->loaded) {
		state_load(store->env->state, NULL);
		registration_restored(store->registration);
	}
	store->loaded = true;
	state_changed(store->env->state, STORE_SOON);
}
