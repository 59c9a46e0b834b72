/* The kernel's locator-sets. Equal ones are shared. */
#pragma once

#include "lisp/locset.h"
#include "router/kernel/io.h"

struct shared_set {
	struct map_node node;
	uint32_t id, refs;
	struct kernel_set value;
};

/* Zeroed but for `io` at first. */
struct sets {
	const struct kernel_io *io;
	struct map by_value;
	uint32_t last_id;
};

/* Adds the mapping's locators as senders, as far as there is room. */
void set_add_senders(struct kernel_set *set, const struct locset *mapping);
/* A new reference, or NULL if the kernel has no room. */
struct shared_set *sets_get(struct sets *sets, const struct kernel_set *value);
/* With `keep`, the last reference leaves it in the kernel. */
void sets_drop(struct sets *sets, struct shared_set *set, bool keep);
