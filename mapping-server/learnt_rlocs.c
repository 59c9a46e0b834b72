#include "mapping-server/learnt_rlocs.h"

#include <stdlib.h>

struct holder {
	struct site_entry entry;
	size_t claims;
};

static struct learnt_rloc *find(const struct tree *rlocs, const struct addr *addr)
{
	struct prefix host = prefix_host(0, addr);

	return rlocs->count ? tree_find(rlocs, &host) : NULL;
}

static struct site_entry **slot_of(struct learnt_rloc *learnt, const struct site *site)
{
	struct site_entry **slot = &learnt->first;

	while (*slot && (*slot)->site != site)
		slot = &(*slot)->next;
	return slot;
}

void rlocs_learn(struct tree *rlocs, struct site *site, const struct addr *addr)
{
	struct learnt_rloc *learnt = find(rlocs, addr);
	struct prefix host = prefix_host(0, addr);

	if (!learnt) {
		learnt = NEW(struct learnt_rloc);
		tree_insert(rlocs, &learnt->node, &host);
	}
	struct site_entry **slot = slot_of(learnt, site);

	if (!*slot) {
		*slot = &NEW(struct holder)->entry;
		(*slot)->site = site;
	}
	CONTAINER_OF(*slot, struct holder, entry)->claims++;
}

void rlocs_unlearn(struct tree *rlocs, struct site *site, const struct addr *addr)
{
	struct learnt_rloc *learnt = find(rlocs, addr);
	struct site_entry **slot = slot_of(learnt, site);
	struct holder *holder = CONTAINER_OF(*slot, struct holder, entry);

	if (--holder->claims)
		return;
	*slot = holder->entry.next;
	free(holder);
	if (learnt->first)
		return;
	tree_remove(rlocs, &learnt->node);
	free(learnt);
}

void rlocs_forget(struct tree *rlocs)
{
	struct tree_walk walk;

	TREE_EACH (struct learnt_rloc, learnt, rlocs, NULL, walk) {
		for (struct site_entry *entry = learnt->first, *next; entry; entry = next) {
			next = entry->next;
			free(CONTAINER_OF(entry, struct holder, entry));
		}
	}
	tree_free_nodes(rlocs, NULL);
}

const struct site_entry *rlocs_sites(const struct tree *rlocs, const struct addr *addr)
{
	const struct learnt_rloc *learnt = find(rlocs, addr);

	return learnt ? learnt->first : NULL;
}

void site_seen_at(struct site *site, const struct addr *addr)
{
	struct learnt_rloc *learnt = site->learns ? find(&site->sites->learnt, addr) : NULL;
	struct site_entry **slot = learnt ? slot_of(learnt, site) : NULL;
	struct site_entry *entry = slot ? *slot : NULL;

	if (!entry)
		return;
	*slot = entry->next;
	entry->next = learnt->first;
	learnt->first = entry;
}
