/* The ETRs that have authenticated. */
#include "mapping-server/register/private.h"

#include <stdlib.h>

static uint64_t identity_hash(const struct site *site, const struct map_register *message,
                              const struct addr *from)
{
	uint64_t hash = hash_u64(map_seed(), (uintptr_t)site);

	return message->has_id ? hash_bytes(hash, &message->id, sizeof(message->id))
	                       : hash_addr(hash, from);
}

uint64_t site_key_hash(const struct site *site)
{
	const struct site_conf *conf = site->conf;
	uint64_t algorithms = 0;

	CONF_EACH (const uint32_t, algorithm, conf->algorithms)
		algorithms |= 1U << *algorithm;
	return hash_u64(hash_bytes(map_seed(), conf->key.bytes, conf->key.len), algorithms);
}

bool etr_is(const struct etr *etr, const struct map_register *message, const struct addr *from)
{
	if (etr->has_id != message->has_id)
		return false;
	return etr->has_id ? memcmp(&etr->id, &message->id, sizeof(etr->id)) == 0
	                   : addr_equal(&etr->addr, from);
}

struct etr *etr_find(const struct registration *registration, const struct site *site,
                     const struct map_register *message, const struct addr *from)
{
	MAP_EACH (struct etr, etr, &registration->by_identity, identity_hash(site, message, from),
	          by_identity) {
		if (etr->owner.site == site && etr_is(etr, message, from))
			return etr;
	}
	return NULL;
}

struct etr *etr_next_at(const struct registration *registration, const struct addr *addr,
                        const struct etr *etr)
{
	struct map_node *node =
	        etr ? map_next(&etr->by_address)
	            : map_first(&registration->by_address, hash_addr(map_seed(), addr));

	while (node && !addr_equal(&CONTAINER_OF(node, struct etr, by_address)->addr, addr))
		node = map_next(node);
	return node ? CONTAINER_OF(node, struct etr, by_address) : NULL;
}

static bool is_idle(const struct etr *etr)
{
	return !etr->owner.claims && !etr->session && !etr->candidate;
}

/* Where nonces must increase, an idle ETR is kept for its nonce until its room is needed. */
static void idle_check(void *ctx)
{
	struct etr *etr = ctx;

	if (is_idle(etr) && !etr->owner.site->conf->increasing_nonces)
		etr_remove(etr);
	else
		timer_start(&etr->idle, etr->registration->timeout);
}

static bool make_room(struct registration *registration, const struct site *site)
{
	for (size_t i = 0; site->etrs >= SITE_ETRS_MAX && i < registration->etr_count; i++)
		if (registration->etrs[i]->owner.site == site && is_idle(registration->etrs[i]))
			etr_remove(registration->etrs[i]);
	return site->etrs < SITE_ETRS_MAX;
}

struct etr *etr_add(struct registration *registration, struct site *site,
                    const struct map_register *message, const struct addr *from)
{
	struct etr *etr;

	if (!make_room(registration, site))
		return NULL;
	etr = NEW(struct etr);
	*etr = (struct etr){.owner = {.kind = OWNER_ETR, .site = site},
	                    .registration = registration,
	                    .index = registration->etr_count,
	                    .has_id = message->has_id,
	                    .id = message->id,
	                    .addr = *from,
	                    .auth = message->auth,
	                    .key_hash = site_key_hash(site)};
	etr->owner.own_rloc = etr->has_id ? NULL : &etr->addr;
	timer_init(&etr->idle, registration->net->clock, idle_check, etr);
	moves_init(etr);
	map_insert(&registration->by_identity, &etr->by_identity,
	           identity_hash(site, message, from));
	map_insert(&registration->by_address, &etr->by_address, hash_addr(map_seed(), from));
	registration->etrs = must_grow(registration->etrs, registration->etr_count, sizeof(void *));
	registration->etrs[registration->etr_count++] = etr;
	site->etrs++;
	return etr;
}

void etr_seen_at(struct etr *etr, const struct endpoint *from, const struct addr *local)
{
	const struct addr *addr = &from->addr;
	struct map *by_address = &etr->registration->by_address;

	timer_start(&etr->idle, etr->registration->timeout);
	etr->port = from->port;
	etr->local = *local;
	if (addr_equal(&etr->addr, addr))
		return;
	map_remove(by_address, &etr->by_address);
	map_insert(by_address, &etr->by_address, hash_addr(map_seed(), addr));
	etr->addr = *addr;
	etr->may_connect_until = 0;
}

bool etr_take_nonce(struct etr *etr, const struct auth *auth)
{
	uint64_t highest = MAX(etr->auth.nonce, auth->nonce);

	if (auth->nonce <= etr->auth.nonce && etr->owner.site->conf->increasing_nonces)
		return false;
	etr->auth = *auth;
	etr->auth.nonce = highest;
	return true;
}

void etr_remove(struct etr *etr)
{
	struct registration *registration = etr->registration;
	struct etr *last = registration->etrs[--registration->etr_count];

	session_close(etr->candidate, NULL);
	session_close(etr->session, NULL);
	timer_stop(&etr->idle);
	moves_clear(etr);
	map_remove(&registration->by_identity, &etr->by_identity);
	map_remove(&registration->by_address, &etr->by_address);
	last->index = etr->index;
	registration->etrs[last->index] = last;
	etr->owner.site->etrs--;
	free(etr);
}

json_t *xtr_id_json(const struct xtr_id *id)
{
	char text[2 * sizeof(id->xtr) + 1];

	for (size_t i = 0; i < sizeof(id->xtr); i++)
		snprintf(text + 2 * i, 3, "%02x", id->xtr[i]);
	return json_string(text);
}

json_t *registration_next_peer(const struct registration *registration,
                               struct control_cursor *cursor)
{
	const struct etr *etr;

	if (cursor->index >= registration->etr_count)
		return NULL;
	etr = registration->etrs[cursor->index++];
	return json_pack("{ss ss ss ss? ss sI so}", "role", "etr", "address", ADDR_TEXT(&etr->addr),
	                 "state", is_idle(etr) ? "idle" : "up", "site", etr->owner.site->conf->name,
	                 "transport", etr->session || etr->candidate ? "tcp" : "udp", "accepted",
	                 (json_int_t)etr->owner.claims, "xtr_id",
	                 etr->has_id ? xtr_id_json(&etr->id) : json_null());
}
