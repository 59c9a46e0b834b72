#include "mapping-server/register/stored.h"

#include "mapping-server/register/etrs.h"
#include "mapping-server/register/moves/moves.h"
#include "mapping-server/register/records.h"
#include "mapping-server/revocations.h"

enum {
	ETR_HAS_ID = 1,
	ETR_EXPECTED = 2, /* it will register again, from this address */
};

enum {
	CLAIM_PROXY_REPLY = 1,
	CLAIM_MERGE = 2,
};

static void put_identity(struct writer *w, enum stored_kind kind, const struct etr *etr,
                         uint8_t key, unsigned flags)
{
	stored_begin(w, kind, etr->owner.site, key);
	put_u8(w, flags | bit_if(etr->has_id, ETR_HAS_ID));
	put_bytes(w, &etr->id, sizeof(etr->id));
	stored_put_path(w, &(struct endpoint){etr->addr, etr->port}, &etr->local);
}

struct identity {
	unsigned flags;
	struct map_register message;
	struct endpoint from;
	struct addr local;
};

static struct identity get_identity(struct reader *r)
{
	struct identity identity = {get_u8(r)};

	identity.message.has_id = identity.flags & ETR_HAS_ID;
	get_bytes(r, &identity.message.id, sizeof(identity.message.id));
	stored_get_path(r, &identity.from, &identity.local);
	return identity;
}

static void put_etr(struct writer *w, const struct etr *etr)
{
	put_identity(w, STORED_ETR, etr, etr->key,
	             bit_if(etr->owner.claims && etr_address_is_listed(etr), ETR_EXPECTED));
	put_u64(w, etr->auth.nonce);
	put_u8(w, etr->auth.key_id);
	put_u8(w, etr->auth.algorithm);
}

void etr_store(struct etr *etr, bool is_new)
{
	struct state_file *state = etr->registration->env->state;
	uint8_t bytes[STATE_ENTRY_MAX];
	struct writer w = WRITER_OF(bytes);

	if (!state_is_kept(state))
		return;
	state_changed(state, STORE_LATER);
	if (!is_new && !etr_checks_nonces(etr))
		return;
	put_etr(&w, etr);
	state_append(state, &w);
}

void registration_store_etrs(const struct registration *registration, struct stored_queue *queue)
{
	uint8_t bytes[STATE_ENTRY_MAX];

	for (size_t i = 0; i < registration->etr_count; i++) {
		struct writer w = WRITER_OF(bytes);

		put_etr(&w, registration->etrs[i]);
		stored_enqueue(queue, &w);
	}
	/*
	 * A session's claims are stored as lasting for one timeout, so they must be written again
	 * before that ends.
	 */
	if (registration->session_count)
		state_changed(registration->env->state, MAX(registration->timeout / 6, STORE_SOON));
}

void registration_restore_etr(struct registration *registration, struct site *site, uint8_t key,
                              struct reader *entry)
{
	struct identity identity = get_identity(entry);
	struct auth *auth = &identity.message.auth;

	auth->nonce = get_u64(entry);
	auth->key_id = get_u8(entry);
	auth->algorithm = get_u8(entry);
	if (!reader_ok(entry) || !auth->algorithm || auth->algorithm > AUTH_HMAC_SHA256_HKDF)
		return;
	struct etr *etr = etr_find(registration, site, &identity.message, &identity.from.addr);

	if (!etr)
		etr = etr_add(registration, site, &identity.message, &identity.from.addr);
	if (!etr || auth->nonce < etr->auth.nonce)
		return;
	etr->auth = *auth;
	etr->key = key;
	etr->expected = identity.flags & ETR_EXPECTED;
	etr_seen_at(etr, &identity.from, &identity.local);
}

static void put_claim(struct writer *w, const struct registration *registration,
                      const struct prefix *eid, const struct claim *claim)
{
	struct record record = {*eid, claim->ttl, claim->version, claim->action};
	uint32_t end = claim_end(claim), now = clock_seconds(registration->net->clock);

	if (end <= now)
		return;
	put_identity(w, STORED_CLAIM, etr_of(claim->owner), claim->key, 0);
	put_u32(w, end == UINT32_MAX ? (uint32_t)(registration->timeout / SECOND) : end - now - 1);
	put_u8(w,
	       bit_if(claim->proxy_reply, CLAIM_PROXY_REPLY) | bit_if(claim->merge, CLAIM_MERGE));
	locset_to_record(claim->locators, &record);
	record_put(w, &record);
}

/* A mapping's claims are written oldest first, so that the same one wins when they are loaded. */
bool registration_store_claim(const struct registration *registration, struct stored_walk *walk,
                              struct writer *entry)
{
	const struct tree *tree = &registration->table->tree;
	bool fresh = !walk->claims_left;
	const struct mapping *mapping = fresh ? tree_next(tree, NULL, &walk->mappings)
	                                      : tree_find(tree, &walk->mappings.at);
	const struct claim *claim = NULL;
	size_t count = 0;

	if (!registration->etr_count || (fresh && !mapping))
		return false;
	for (const struct claim *at = mapping ? mapping->claims : NULL;
	     at && etr_of(at->owner) && (fresh || count < walk->claims_left); at = at->next) {
		claim = at;
		count++;
	}
	walk->claims_left = count ? count - 1 : 0;
	if (claim)
		put_claim(entry, registration, &walk->mappings.at, claim);
	return true;
}

void registration_restore_claim(struct registration *registration, struct site *site, uint8_t key,
                                usec age, struct reader *entry)
{
	struct identity identity = get_identity(entry);
	struct claim_terms terms = {.lifetime = get_u32(entry) * SECOND - age, .key = key};
	unsigned flags = get_u8(entry);
	struct record record;

	if (!record_parse(entry, &record) || !record.eid.addr.afi || record_is_withdrawal(&record))
		return;
	struct etr *etr = etr_find(registration, site, &identity.message, &identity.from.addr);
	unsigned reason = etr ? etr_check(etr, &record.eid, record.locators, record.locator_count)
	                      : REJECTION_OTHER;

	if (reason == REJECTION_LOCATORS)
		revocations_add(registration->env->revocations, &record.eid);
	if (reason)
		return;
	etr_note_locators(etr, &record);
	terms.proxy_reply = flags & CLAIM_PROXY_REPLY;
	terms.merge = flags & CLAIM_MERGE;
	if (terms.lifetime > 0)
		table_claim(registration->table, &etr->owner, &record, &terms);
}

/* The ETR's first uplink may have failed meanwhile, so its other locators get notices too. */
static void expect_etr(struct startup *startup, struct etr *etr)
{
	struct site *site = etr->owner.site;

	if (site_allows_rloc(site, &etr->addr))
		startup_expect(startup, site, &(struct endpoint){etr->addr, etr->port}, &etr->local,
		               HEARD_REGISTRATION);
	for (size_t i = 0; i < etr->locator_count; i++)
		if (!addr_equal(&etr->locators[i], &etr->addr))
			startup_expect(startup, site,
			               &(struct endpoint){etr->locators[i], LISP_CONTROL_PORT},
			               &etr->local, HEARD_NOTHING);
}

void registration_restored(struct registration *registration)
{
	for (size_t i = 0; i < registration->etr_count; i++) {
		moves_forget(registration->etrs[i]); /* loading a claim is not a move */
		if (registration->etrs[i]->expected)
			expect_etr(registration->startup, registration->etrs[i]);
	}
}
