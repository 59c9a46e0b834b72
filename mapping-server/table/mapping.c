#include "mapping-server/table/mapping.h"

const struct claim *mapping_claim(const struct mapping *mapping, const struct owner *owner)
{
	const struct claim *claim = mapping ? mapping->claims : NULL;

	while (claim && claim->owner != owner)
		claim = claim->next;
	return claim;
}

bool mapping_uses(const struct mapping *mapping, const struct claim *claim)
{
	const struct claim *winner = mapping->claims;

	if (claim == winner)
		return true;
	return claim->owner->kind == OWNER_ETR && claim->owner->site == winner->owner->site &&
	       (claim->owner->site->conf->merge || (claim->merge && winner->merge));
}

void mapping_record(const struct mapping *mapping, struct record *record)
{
	const struct claim *winner = mapping->claims;

	record->eid = tree_prefix(&mapping->node);
	record->ttl = winner->ttl;
	record->version = winner->version;
	record->action = winner->action;
	record->authoritative = record->lcaf = false;
	locset_to_record(winner->locators, record);
	for (const struct claim *claim = winner->next; claim; claim = claim->next) {
		if (!claim->locators || !mapping_uses(mapping, claim))
			continue;
		record->ttl = MIN(record->ttl, claim->ttl);
		record->action = ACTION_NONE;
		/* Of two claims on one locator, the newer describes it. */
		for (size_t i = 0; i < claim->locators->count; i++)
			record->locator_count = locators_insert(
			        record->locators, record->locator_count, &claim->locators->at[i]);
	}
}

bool mapping_proxied(const struct mapping *mapping)
{
	for (const struct claim *claim = mapping->claims; claim; claim = claim->next)
		if (claim->proxy_reply && mapping_uses(mapping, claim))
			return true;
	return false;
}

void mapping_offer(const struct mapping *mapping, struct record *record)
{
	mapping_record(mapping, record);
	if (!mapping_proxied(mapping)) {
		record->locator_count = 0;
		record->action = ACTION_SEND_MAP_REQUEST;
	}
}
