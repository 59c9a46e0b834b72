#include "base/containers/tree.h"

#include <stdlib.h>

#include <endian.h>

#define SPACE_BITS 32

/* The prefix in a node's form, to compare with the tree's nodes. */
static struct tree_node key_of(const struct prefix *prefix)
{
	uint64_t words[2];

	memcpy(words, prefix->addr.bytes, sizeof(words));
	return (struct tree_node){.high = be64toh(words[0]),
	                          .low = be64toh(words[1]),
	                          .space = prefix->iid << 8 | prefix->addr.afi,
	                          .bits = (uint8_t)(SPACE_BITS + prefix->len)};
}

struct prefix tree_prefix(const struct tree_node *node)
{
	uint64_t words[2] = {htobe64(node->high), htobe64(node->low)};
	struct prefix prefix = {node->space >> 8,
	                        {.afi = (uint8_t)node->space},
	                        (uint8_t)(node->bits - SPACE_BITS)};

	memcpy(prefix.addr.bytes, words, sizeof(words));
	return prefix;
}

static inline unsigned bit_at(const struct tree_node *key, unsigned at)
{
	if (at < 32)
		return key->space >> (31 - at) & 1;
	return (unsigned)(at < 96 ? key->high >> (95 - at) : key->low >> (159 - at)) & 1;
}

static inline unsigned shared_bits(const struct tree_node *a, const struct tree_node *b)
{
	unsigned same = 160, most = MIN(a->bits, b->bits);

	if (a->space != b->space)
		same = (unsigned)__builtin_clz(a->space ^ b->space);
	else if (a->high != b->high)
		same = 32 + (unsigned)__builtin_clzll(a->high ^ b->high);
	else if (a->low != b->low)
		same = 96 + (unsigned)__builtin_clzll(a->low ^ b->low);
	return MIN(same, most);
}

static inline bool covers(const struct tree_node *outer, const struct tree_node *inner)
{
	return shared_bits(outer, inner) == outer->bits;
}

/* The node's prefix covers the key, and is shorter. */
static inline bool above(const struct tree_node *node, const struct tree_node *key)
{
	return node && node->bits < key->bits && covers(node, key);
}

static struct tree_node *new_fork(struct tree *tree, const struct tree_node *like)
{
	struct tree_node *fork = pool_take(&tree->forks, sizeof(*fork));

	*fork = *like;
	fork->fork = true;
	return fork;
}

void tree_insert(struct tree *tree, struct tree_node *node, const struct prefix *prefix)
{
	struct tree_node **slot = &tree->root;

	*node = key_of(prefix);
	while (above(*slot, node))
		slot = &(*slot)->child[bit_at(node, (*slot)->bits)];
	struct tree_node *old = *slot;

	*slot = node;
	tree->count++;
	if (!old)
		return;
	unsigned shared = shared_bits(old, node);

	if (shared == old->bits) {
		memcpy(node->child, old->child, sizeof(node->child));
		pool_give(&tree->forks, old);
		return;
	}
	if (shared < node->bits) {
		*slot = new_fork(tree, node);
		(*slot)->bits = (uint8_t)shared;
		(*slot)->child[bit_at(node, shared)] = node;
	}
	(*slot)->child[bit_at(old, shared)] = old;
}

static struct tree_node *only_child(const struct tree_node *node)
{
	return node->child[0] ? node->child[0] : node->child[1];
}

void tree_remove(struct tree *tree, struct tree_node *node)
{
	struct tree_node **slot = &tree->root, **up = NULL;

	while (*slot != node) {
		up = slot;
		slot = &(*slot)->child[bit_at(node, (*slot)->bits)];
	}
	*slot = node->child[0] && node->child[1] ? new_fork(tree, node) : only_child(node);
	if (!*slot && up && (*up)->fork) {
		struct tree_node *fork = *up;

		*up = only_child(fork);
		pool_give(&tree->forks, fork);
	}
	if (!--tree->count)
		pool_release(&tree->forks);
}

/* Follows the key's bits down to its length. Returns the subtree there, whose prefix may differ
 * from the key, and gives the longest item on the way that covers the key. */
static struct tree_node *descend(const struct tree *tree, const struct tree_node *key,
                                 struct tree_node **parent)
{
	struct tree_node *node = tree->root;

	*parent = NULL;
	/* A fork is not compared with the key: the nodes below it repeat its bits. */
	for (; node && node->bits < key->bits; node = node->child[bit_at(key, node->bits)]) {
		if (node->fork)
			continue;
		if (!covers(node, key))
			return NULL;
		*parent = node;
	}
	return node;
}

static bool is_item(const struct tree_node *node, const struct tree_node *key)
{
	return node && !node->fork && covers(node, key);
}

void *tree_find(const struct tree *tree, const struct prefix *prefix)
{
	struct tree_node key = key_of(prefix), *parent, *node = descend(tree, &key, &parent);

	return is_item(node, &key) ? node : NULL;
}

void *tree_match(const struct tree *tree, const struct prefix *prefix)
{
	struct tree_node key = key_of(prefix), *parent, *node = descend(tree, &key, &parent);

	return is_item(node, &key) ? node : parent;
}

void *tree_parent(const struct tree *tree, const struct prefix *prefix)
{
	struct tree_node key = key_of(prefix), *parent;

	descend(tree, &key, &parent);
	return parent;
}

void tree_warm(const struct tree *tree, const struct prefix *prefixes, size_t count,
               const void **likely)
{
	struct tree_node keys[TREE_WARM_MAX];
	const struct tree_node *at[TREE_WARM_MAX];

	for (size_t i = 0; i < count; i++) {
		keys[i] = key_of(&prefixes[i]);
		at[i] = tree->root;
		likely[i] = NULL;
	}
	for (bool moved = true; moved;) {
		moved = false;
		for (size_t i = 0; i < count; i++) {
			const struct tree_node *node = at[i];

			if (!node)
				continue;
			if (!node->fork)
				likely[i] = node;
			at[i] = node->bits < keys[i].bits
			                ? node->child[bit_at(&keys[i], node->bits)]
			                : NULL;
			if (at[i]) {
				__builtin_prefetch(at[i]);
				__builtin_prefetch(at[i] + 1);
				moved = true;
			}
		}
	}
}

static struct tree_node *subtree(const struct tree *tree, const struct prefix *scope)
{
	if (!scope)
		return tree->root;
	struct tree_node key = key_of(scope), *parent, *node = descend(tree, &key, &parent);

	return node && covers(&key, node) ? node : NULL;
}

bool tree_has_inside(const struct tree *tree, const struct prefix *prefix)
{
	const struct tree_node *node = subtree(tree, prefix);

	return node && (node->bits > SPACE_BITS + prefix->len || only_child(node));
}

struct prefix tree_uniform(const struct tree *tree, const struct prefix *host)
{
	struct tree_node key = key_of(host);
	const struct tree_node *node = tree->root;
	unsigned bits = 0;

	for (; above(node, &key); node = node->child[bit_at(&key, node->bits)])
		bits = node->bits + (node->child[!bit_at(&key, node->bits)] ? 1U : 0U);
	if (node)
		bits = MIN(shared_bits(node, &key) + 1, key.bits);
	return prefix_cut(host, MAX(bits, SPACE_BITS) - SPACE_BITS);
}

static struct tree_node *first_in(struct tree_node *node)
{
	while (node && only_child(node))
		node = only_child(node);
	return node;
}

static struct tree_node *first_after(struct tree_node *node, const struct tree_node *key)
{
	struct tree_node *subtree_after = NULL, *item_after = NULL;

	for (; above(node, key); node = node->child[bit_at(key, node->bits)]) {
		if (!bit_at(key, node->bits) && node->child[1]) {
			subtree_after = node->child[1];
			item_after = NULL;
		} else if (!node->fork) {
			item_after = node;
		}
	}
	if (node && !covers(key, node) && bit_at(node, shared_bits(node, key)))
		return first_in(node);
	return item_after ? item_after : first_in(subtree_after);
}

void *tree_next(const struct tree *tree, const struct prefix *scope, struct tree_walk *walk)
{
	struct tree_node *node = subtree(tree, scope);

	if (walk->started) {
		struct tree_node key = key_of(&walk->at);

		node = first_after(node, &key);
	} else {
		node = first_in(node);
	}
	if (node) {
		walk->at = tree_prefix(node);
		walk->started = true;
	}
	return node;
}

void tree_free_nodes(struct tree *tree, const struct prefix *within)
{
	struct tree_walk walk;

	TREE_EACH (struct tree_node, node, tree, within, walk) {
		tree_remove(tree, node);
		free(node);
	}
}
