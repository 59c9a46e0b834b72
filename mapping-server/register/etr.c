#include "mapping-server/register/etr.h"

uint64_t etr_hash(const struct site *site, const struct map_register *message,
                  const struct addr *from)
{
	uint64_t hash = hash_u64(map_seed(), (uintptr_t)site);

	return message->has_id ? hash_bytes(hash, &message->id, sizeof(message->id))
	                       : hash_addr(hash, from);
}

uint32_t site_algorithms(const struct site *site)
{
	uint32_t algorithms = 0;

	CONF_EACH (const uint32_t, algorithm, site->conf->algorithms)
		algorithms |= 1U << *algorithm;
	return algorithms;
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
	MAP_EACH (struct etr, etr, &registration->by_identity, etr_hash(site, message, from),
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

bool etr_checks_nonces(const struct etr *etr)
{
	enum nonce_rule rule = etr->owner.site->conf->increasing_nonces;

	return rule == NONCES_OF_ALL || (rule == NONCES_OF_CLOCKS && etr_has_clock(etr));
}

bool etr_take_nonce(struct etr *etr, const struct auth *auth, uint8_t key)
{
	uint64_t highest = MAX(etr->auth.nonce, auth->nonce);

	if (auth->nonce <= etr->auth.nonce && etr_checks_nonces(etr))
		return false;
	etr->key = key;
	etr->auth = *auth;
	etr->auth.nonce = highest;
	return true;
}

void etr_note_locators(struct etr *etr, const struct record *record)
{
	etr->locator_count = 0;
	for (size_t i = 0; i < record->locator_count; i++) {
		const struct addr *addr = &record->locators[i].addr;

		if (etr->locator_count < ETR_LOCATORS_MAX)
			etr->locators[etr->locator_count++] = *addr;
		else if (addr_equal(addr, &etr->addr))
			etr->locators[0] = *addr;
	}
}

bool etr_address_is_listed(const struct etr *etr)
{
	if (etr->owner.site->conf->rlocs.count && !etr->owner.site->conf->learn_rlocs)
		return site_allows_rloc(etr->owner.site, &etr->addr);
	return addrs_include(etr->locators, etr->locator_count, &etr->addr);
}
