/* The kernel's locator-sets. Equal ones are shared. */
#pragma once

#include "router/forward/choice.h"
#include "router/kernel/object.h"

struct shared_set {
	struct map_node node;
	uint32_t id, refs;
	struct kernel_set value;
};

/* Zeroed but for `object` at first. */
struct sets {
	const struct object *object;
	struct map by_value;
	uint32_t last_id;
};

/* Shares out the flows as choose_locator() does. False if there is none to take them, or too many.
 */
bool set_share_out(struct kernel_set *set, const struct chooser *chooser,
                   const struct locator *locators, size_t count);
/* Adds the mapping's locators as senders, as far as there is room. */
void set_add_senders(struct kernel_set *set, const struct locset *mapping);
/* A new reference, or NULL if the kernel has no room. */
struct shared_set *sets_get(struct sets *sets, const struct kernel_set *value);
/* With `keep`, the last reference leaves it in the kernel. */
void sets_drop(struct sets *sets, struct shared_set *set, bool keep);
