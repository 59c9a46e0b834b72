/* The memory of names, for the control socket. */
#include "lisp/learnt/learnt.h"
#include "lisp/learnt/private.h"

/* A cursor's index is a slot of the hash table, and in these low bits a place in its chain. */
#define CHAIN_BITS 8
#define CHAIN_MASK (((size_t)1 << CHAIN_BITS) - 1)

static json_t *describe(const struct learnt *learnt, const struct interest *interest)
{
	const struct known_name *known = interest->name;
	struct name name = known_name_copy(known);
	struct prefix subnet = {0, known->scope.addr, known->scope.len};
	usec left = MAX(interest->expires - clock_now(learnt->clock), 0);
	json_t *addresses = json_array();

	for (size_t i = 0; i < known->addr_count; i++)
		json_array_append_new(addresses, json_string(ADDR_TEXT(&known->addrs[i])));
	return json_pack("{ss sI so so? sI so}", "name", NAME_TEXT(&name), "instance",
	                 (json_int_t)known->scope.iid, "subnet",
	                 subnet.len ? json_string(PREFIX_TEXT(&subnet)) : json_null(), "asked_by",
	                 *interest->owner->text ? json_string(interest->owner->text) : NULL,
	                 "expires_s", (json_int_t)(left / SECOND), "addresses", addresses);
}

json_t *learnt_show(const struct learnt *learnt, struct control_cursor *cursor)
{
	while (cursor->index >> CHAIN_BITS < learnt->interests.size) {
		struct map_node *node = learnt->interests.slots[cursor->index >> CHAIN_BITS];

		for (size_t skip = cursor->index & CHAIN_MASK; node && skip; skip--)
			node = node->next;
		cursor->index = (node ? cursor->index : cursor->index | CHAIN_MASK) + 1;
		if (node)
			return describe(learnt, CONTAINER_OF(node, struct interest, node));
	}
	return NULL;
}

void learnt_stats(const struct learnt *learnt, struct stats *stats)
{
	stats_gauge(stats, "learnt_names", "Names in memory, once for each that asked", NULL, NULL,
	            learnt->interests.count);
	stats_counter(stats, "learnt_names_evicted", "Names forgotten for want of room", NULL, NULL,
	              learnt->evicted);
}
