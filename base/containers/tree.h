/*
 * An intrusive, path-compressed binary tree of prefixes, for all instances and both families.
 *
 * Its order puts a prefix after the more specific ones inside it, which is the order that bulk
 * replies and pushes need. A walk remembers a prefix, not a node, so the tree may change freely
 * between two steps.
 */
#pragma once

#include "base/addr.h"
#include "base/mem.h"

/* Private. Put the node first in your struct, and the functions below return that struct. */
struct tree_node {
	struct tree_node *child[2];
	uint64_t high, low;
	uint32_t space; /* instance and family */
	uint8_t bits;   /* of space, high and low */
	bool fork;      /* only joins two subtrees */
};

/* A zeroed tree is empty, and an empty one holds no memory. */
struct tree {
	struct tree_node *root;
	size_t count;
	struct pool forks;
};

/* A zeroed walk starts at the beginning. */
struct tree_walk {
	struct prefix at; /* of the item last returned */
	bool started;
};

struct prefix tree_prefix(const struct tree_node *node);

/* No item is more specific than this one. */
static inline bool tree_node_is_leaf(const struct tree_node *node)
{
	return !node->child[0] && !node->child[1];
}

/* The prefix must not be in the tree. */
void tree_insert(struct tree *tree, struct tree_node *node, const struct prefix *prefix);
void tree_remove(struct tree *tree, struct tree_node *node);
/* Removes each node within that prefix, or all for NULL, and passes it to free(). */
void tree_free_nodes(struct tree *tree, const struct prefix *within);

void *tree_find(const struct tree *tree, const struct prefix *prefix);
/* The longest item that covers the prefix; tree_parent() leaves out the prefix itself. */
void *tree_match(const struct tree *tree, const struct prefix *prefix);
void *tree_parent(const struct tree *tree, const struct prefix *prefix);
/* Some item is more specific than the prefix. */
bool tree_has_inside(const struct tree *tree, const struct prefix *prefix);
/*
 * The uniform prefix around `host`: the widest in which all addresses have the same longest match,
 * or all have none.
 */
struct prefix tree_uniform(const struct tree *tree, const struct prefix *host);

#define TREE_WARM_MAX 64

/*
 * Brings the paths to several prefixes into the processor's cache. They are walked side by side,
 * so their cache misses overlap. Each of `likely` is that prefix's probable match, or NULL.
 */
void tree_warm(const struct tree *tree, const struct prefix *prefixes, size_t count,
               const void **likely);

/* The next item that scope covers, or NULL. A NULL scope is the whole tree. */
void *tree_next(const struct tree *tree, const struct prefix *scope, struct tree_walk *walk);

/* Visits each item; the body may change the tree. `walk.at` is the item's prefix. */
#define TREE_EACH(type, item, tree, scope, walk) \
	for (type *item = ((walk).started = false, NULL); (item = tree_next(tree, scope, &(walk)));)
