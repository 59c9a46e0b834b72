#include "tests/unit/support/sim_kernel.h"

#include <stdlib.h>

struct row {
	struct tree_node node;
	union {
		uint32_t slot;
		struct kernel_place place;
		struct kernel_set set;
	};
};

static struct sim_kernel *kernel_of(const struct kernel_io *io)
{
	return CONTAINER_OF(io, struct sim_kernel, io);
}

static struct prefix set_key(uint32_t id)
{
	return (struct prefix){id, {AFI_IPV4}, 0};
}

/* NULL for a table that only the programs on the links read. */
static struct tree *locate(struct sim_kernel *kernel, enum table table, const void *key,
                           struct prefix *at)
{
	const struct kernel_prefix *prefix = key;

	if (table == TABLE_SETS) {
		*at = set_key(*(const uint32_t *)key);
		return &kernel->sets;
	}
	if (table != TABLE_ROUTES && table != TABLE_PLACES)
		return NULL;
	*at = (struct prefix){prefix->iid, addr_make(prefix->addr.afi, prefix->addr.words),
	                      (uint8_t)(prefix->bits - KERNEL_FIXED_BITS)};
	return table == TABLE_ROUTES ? &kernel->routes : &kernel->places;
}

static void io_remove(const struct kernel_io *io, enum table table, const void *key)
{
	struct prefix at;
	struct tree *tree = locate(kernel_of(io), table, key, &at);
	struct row *row = tree ? tree_find(tree, &at) : NULL;

	if (row)
		tree_remove(tree, &row->node);
	free(row);
}

static bool io_put(const struct kernel_io *io, enum table table, const void *key, const void *value)
{
	struct prefix at;
	struct tree *tree = locate(kernel_of(io), table, key, &at);

	if (!tree)
		return true;
	struct row *row = NEW(struct row);

	io_remove(io, table, key);
	if (table == TABLE_SETS)
		row->set = *(const struct kernel_set *)value;
	else if (table == TABLE_PLACES)
		row->place = *(const struct kernel_place *)value;
	else
		row->slot = *(const uint32_t *)value;
	tree_insert(tree, &row->node, &at);
	return true;
}

static uint32_t io_now(const struct kernel_io *io)
{
	return clock_seconds(kernel_of(io)->clock);
}

/* A simulated packet reaches the daemon at once. */
static bool io_is_drained(UNUSED const struct kernel_io *io)
{
	return true;
}

/* A simulated packet leaves by the link of its source address. */
static bool io_can_send(UNUSED const struct kernel_io *io, UNUSED const struct addr *source,
                        UNUSED const struct addr *locator)
{
	return true;
}

struct sim_kernel *sim_kernel_new(const struct clock *clock)
{
	struct sim_kernel *kernel = NEW(struct sim_kernel);

	kernel->io = (struct kernel_io){io_put,      io_remove,     io_now,          io_is_drained,
	                                io_can_send, kernel->slots, SIM_KERNEL_SLOTS};
	kernel->clock = clock;
	return kernel;
}

void sim_kernel_free(struct sim_kernel *kernel)
{
	if (!kernel)
		return;
	tree_free_nodes(&kernel->routes, NULL);
	tree_free_nodes(&kernel->places, NULL);
	tree_free_nodes(&kernel->sets, NULL);
	free(kernel);
}

void sim_kernel_hand_over(const struct sim_kernel *kernel, struct entries *entries)
{
	struct tree_walk walk;

	TREE_EACH (const struct row, route, &kernel->routes, NULL, walk) {
		const struct kernel_slot *slot = &kernel->slots[route->slot];
		struct prefix key = set_key(slot->set);
		const struct row *row = tree_find(&kernel->sets, &key);

		entries_adopt(entries, &walk.at, &row->set, slot->expires);
	}
}

static const struct row *longest_match(const struct tree *tree, uint32_t iid,
                                       const struct addr *addr)
{
	struct prefix host = prefix_host(iid, addr);

	return tree_match(tree, &host);
}

static const struct kernel_set *locators_of(struct sim_kernel *kernel, uint32_t iid,
                                            const struct addr *host, bool sending)
{
	const struct row *route = longest_match(&kernel->routes, iid, host);
	struct kernel_slot *slot = route ? &kernel->slots[route->slot] : NULL;

	if (!slot || io_now(&kernel->io) >= slot->expires || slot->state != SLOT_OPEN)
		return NULL;
	struct prefix key = set_key(slot->set);
	const struct row *row = tree_find(&kernel->sets, &key);

	if (row && sending == (row->set.shares > 0))
		slot->used = true;
	return row ? &row->set : NULL;
}

const struct kernel_locator *sim_kernel_encapsulate(struct sim_kernel *kernel,
                                                    const struct ip_header *ip, uint32_t flow,
                                                    uint32_t *iid)
{
	const struct row *from = longest_match(&kernel->places, 0, &ip->source);

	if (!from || from->place.kind != PLACE_HERE)
		return NULL;
	*iid = from->place.iid;
	const struct kernel_set *set = locators_of(kernel, *iid, &ip->destination, true);

	return set ? kernel_set_choose(set, flow) : NULL;
}

static bool is_known_sender(struct sim_kernel *kernel, const struct addr *sender, uint32_t iid,
                            const struct addr *source)
{
	const struct kernel_set *set = locators_of(kernel, iid, source, false);
	struct kernel_addr addr = kernel_addr_of(sender);

	for (size_t i = 0; set && i < set->count; i++)
		if (set->at[i].is_sender && memcmp(&set->at[i].addr, &addr, sizeof(addr)) == 0)
			return true;
	return false;
}

bool sim_kernel_decapsulate(struct sim_kernel *kernel, const struct addr *sender, uint32_t iid,
                            const struct ip_header *ip)
{
	const struct row *to = longest_match(&kernel->places, 0, &ip->destination),
	                 *from = longest_match(&kernel->places, 0, &ip->source),
	                 *by = longest_match(&kernel->places, 0, sender);

	return to && to->place.kind == PLACE_HERE && to->place.iid == iid &&
	       (!from || from->place.kind == PLACE_PROXY) &&
	       (!by || by->place.kind == PLACE_PROXY) &&
	       (!kernel->check_source || by || is_known_sender(kernel, sender, iid, &ip->source));
}
