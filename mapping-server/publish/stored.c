/* Subscribers in the stored state: not their filters, which they send again, but their nonces. */
#include "mapping-server/publish/publisher.h"
#include "mapping-server/publish/subscribers.h"

static void put_subscriber(struct writer *w, const struct subscriber *subscriber)
{
	stored_begin(w, STORED_SUBSCRIBER, subscriber->site, subscriber->key);
	put_u32(w, subscriber->itr_id);
	put_u64(w, subscriber->nonce);
	put_u8(w, subscriber->active);
	stored_put_path(w, &subscriber->from, &subscriber->local);
}

void subscriber_store(const struct subscriber *subscriber)
{
	struct state_file *state = subscriber->publisher->env->state;
	uint8_t bytes[STATE_ENTRY_MAX];
	struct writer w = WRITER_OF(bytes);

	if (!state_is_kept(state))
		return;
	put_subscriber(&w, subscriber);
	state_append(state, &w);
	state_changed(state, STORE_LATER);
}

static void store_list(const struct link *subscribers, struct stored_queue *queue)
{
	uint8_t bytes[STATE_ENTRY_MAX];

	LIST_EACH (const struct subscriber, subscriber, subscribers, link) {
		struct writer w = WRITER_OF(bytes);

		put_subscriber(&w, subscriber);
		stored_enqueue(queue, &w);
	}
}

void subscribers_store(const struct publisher *publisher, struct stored_queue *queue)
{
	uint8_t bytes[STATE_ENTRY_MAX];

	for (size_t i = 0; i < publisher->sites->count; i++) {
		struct site *site = publisher->sites->at[i];

		store_list(&site->former, queue);
		for (size_t key = 0; site->nonce_floor && key < site->keys.count; key++) {
			struct writer w = WRITER_OF(bytes);

			stored_begin(&w, STORED_NONCE_FLOOR, site, site->keys.at[key].tag);
			put_u64(&w, site->nonce_floor);
			stored_enqueue(queue, &w);
		}
	}
	store_list(&publisher->subscribers, queue);
}

void subscribers_restore_floor(struct site *site, struct reader *entry)
{
	uint64_t nonce = get_u64(entry);

	site->nonce_floor = MAX(site->nonce_floor, nonce);
}

void subscriber_restore(struct publisher *publisher, struct site *site, uint8_t key,
                        struct reader *entry)
{
	uint32_t itr_id = get_u32(entry);
	uint64_t nonce = get_u64(entry);
	bool active = get_u8(entry);
	struct subscriber *subscriber = subscriber_find(publisher, site, itr_id);
	struct endpoint from;
	struct addr local;

	stored_get_path(entry, &from, &local);
	if (!reader_ok(entry) || (subscriber && nonce < subscriber->nonce))
		return;
	if (!subscriber)
		subscriber = subscriber_new(publisher, site, itr_id);
	subscriber->nonce = nonce;
	subscriber->key = key;
	subscriber->from = from;
	subscriber->local = local;
	subscriber_commit(subscriber);
	if (active && site_owns_rloc(publisher->sites, site, &from.addr))
		startup_expect(publisher->startup, site, &from, &local, HEARD_SUBSCRIPTION);
}
