#include "mapping-server/learnt_rlocs.h"

#include <stdlib.h>

struct holder {
	struct site_entry entry;
	size_t claims;
};

static struct learnt_rloc *find(const struct sites *sites, const struct addr *addr)
{
	struct prefix host = prefix_host(0, addr);

	return sites->learnt.count ? tree_find(&sites->learnt, &host) : NULL;
}

static struct site_entry **slot_of(struct learnt_rloc *learnt, const struct site *site)
{
	struct site_entry **slot = &learnt->first;

	while (*slot && (*slot)->site != site)
		slot = &(*slot)->next;
	return slot;
}

void site_learn_rloc(struct site *site, const struct addr *addr)
{
	struct learnt_rloc *learnt = find(site->sites, addr);
	struct prefix host = prefix_host(0, addr);

	if (!learnt) {
		learnt = NEW(struct learnt_rloc);
		tree_insert(&site->sites->learnt, &learnt->node, &host);
	}
	struct site_entry **slot = slot_of(learnt, site);

	if (!*slot) {
		*slot = &NEW(struct holder)->entry;
		(*slot)->site = site;
	}
	CONTAINER_OF(*slot, struct holder, entry)->claims++;
}

void site_unlearn_rloc(struct site *site, const struct addr *addr)
{
	struct learnt_rloc *learnt = find(site->sites, addr);
	struct site_entry **slot = slot_of(learnt, site);
	struct holder *holder = CONTAINER_OF(*slot, struct holder, entry);

	if (--holder->claims)
		return;
	*slot = holder->entry.next;
	free(holder);
	if (learnt->first)
		return;
	tree_remove(&site->sites->learnt, &learnt->node);
	free(learnt);
}

void site_seen_at(struct site *site, const struct addr *addr)
{
	struct learnt_rloc *learnt = site->learns ? find(site->sites, addr) : NULL;
	struct site_entry **slot = learnt ? slot_of(learnt, site) : NULL;
	struct site_entry *entry = slot ? *slot : NULL;

	if (!entry)
		return;
	*slot = entry->next;
	entry->next = learnt->first;
	learnt->first = entry;
}
