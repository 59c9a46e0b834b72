#include "mapping-server/register/etrs.h"

#include <stdlib.h>

#include "mapping-server/register/moves/moves.h"

/* An idle ETR whose nonces must increase is kept for its last one, until its room is needed. */
static void idle_check(void *ctx)
{
	struct etr *etr = ctx;

	if (etr_is_idle(etr) && !etr_checks_nonces(etr))
		etr_remove(etr);
	else
		timer_start(&etr->idle, etr->registration->timeout);
}

static bool make_room(struct registration *registration, const struct site *site)
{
	for (size_t i = 0; site->etrs >= SITE_ETRS_MAX && i < registration->etr_count; i++)
		if (registration->etrs[i]->owner.site == site && etr_is_idle(registration->etrs[i]))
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
	                    .algorithms = site_algorithms(site)};
	etr->owner.own_rloc = etr->has_id ? NULL : &etr->addr;
	timer_init(&etr->idle, registration->net->clock, idle_check, etr);
	moves_init(etr);
	map_insert(&registration->by_identity, &etr->by_identity, etr_hash(site, message, from));
	map_insert(&registration->by_address, &etr->by_address, hash_addr(map_seed(), from));
	registration->etrs = must_grow(registration->etrs, registration->etr_count, sizeof(void *));
	registration->etrs[registration->etr_count++] = etr;
	site->etrs++;
	return etr;
}

void etr_remove(struct etr *etr)
{
	struct registration *registration = etr->registration;
	struct etr *last = registration->etrs[--registration->etr_count];

	timer_stop(&etr->idle);
	moves_clear(etr);
	map_remove(&registration->by_identity, &etr->by_identity);
	map_remove(&registration->by_address, &etr->by_address);
	last->index = etr->index;
	registration->etrs[last->index] = last;
	etr->owner.site->etrs--;
	free(etr);
}
