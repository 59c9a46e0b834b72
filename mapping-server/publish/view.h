/*
 * A view is the part of the table that a subscriber's or a transaction's filters select.
 *
 * Prefix filters, and names that DNS has to resolve, become scopes. A mapping is in view if a
 * scope covers it, or if it or a mapping around it has a wanted AS or name. A scope that lies
 * inside a mapping shows that mapping too, cut down to the scope.
 */
#pragma once

#include "mapping-server/publish/state.h"

/* A name filter that is not in the name table. */
struct view_name {
	struct link link;
	struct view *view;
	struct name name;
	struct dns_lookup *lookup;
	bool wanted, failed;
	struct prefix *scopes; /* the mappings of its addresses, at its last answer */
	size_t count;
};

struct view_tag {
	uint32_t iid, as; /* an `as` of 0 stands for the name */
	bool below;
	struct name name;
};

struct view {
	const struct publisher *publisher;
	const struct site *site;
	bool mirror;        /* the peer gets nothing that we have mirrored */
	struct tree scopes; /* of bare nodes, none inside another; for an xTR, see xtr.h */
	struct view_tag *tags;
	size_t tag_count;
	struct link names;
	size_t lookups; /* under way */
	/* A look-up has ended. With `shrank`, something has left the view. */
	void (*resolved)(struct view *view, const struct view_name *name, bool shrank, bool grew);

	const struct filter *filters;
	size_t filter_count;
	uint64_t hash; /* changes when a reload changes what the filters select */
};

/* Mappings that belong in the view may be not yet known. */
bool view_is_partial(const struct view *view);
/* It is partial, and the start was so recent that a retrieval should wait for a moment. */
bool view_is_held(const struct view *view);

/* The mapping exists, and this peer may have it. */
static inline bool view_sees(const struct view *view, const struct mapping_state *state)
{
	return state->present && !(state->mirrored && view->mirror);
}

/* A mapping in that state at that prefix is in view. */
bool view_holds(const struct view *view, const struct prefix *eid,
                const struct mapping_state *state);
/* The longest mapping that covers the prefix and that this peer may have, or NULL. */
const struct mapping *view_cover(const struct view *view, const struct prefix *prefix);
/* What the view has at exactly that prefix: a mapping, or a wider one cut down to a scope. */
bool view_record(const struct view *view, const struct prefix *eid, struct record *record);

/* Each call is a few steps through the tree, and the table may change between two. */
enum view_step {
	VIEW_RECORD,
	VIEW_SKIP,
	VIEW_END,
};

/* The next record that lies strictly inside `top`, which is in view. */
enum view_step view_next_inside(const struct view *view, const struct prefix *top,
                                struct tree_walk *walk, struct record *record);

/* A zeroed cursor is at the start. */
struct view_cursor {
	enum {
		CURSOR_NEXT_SCOPE,
		CURSOR_IN_SCOPE,
		CURSOR_TAGS
	} phase;
	struct tree_walk scope, walk;
};

/* All of the view: scope after scope, then what only its tags select. */
enum view_step view_next(const struct view *view, struct view_cursor *cursor,
                         struct record *record);
