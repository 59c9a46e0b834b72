#include "mapping-server/publish/view.h"

bool view_is_partial(const struct view *view)
{
	const struct publisher *publisher = view->publisher;

	return any_not_yet_known(publisher->startup, view->mirror ? NULL : publisher->mirrors);
}

static bool wants(const struct view *view, uint32_t iid, const struct mapfile_tags *tags)
{
	for (size_t i = 0; tags && i < view->tag_count; i++) {
		const struct view_tag *tag = &view->tags[i];

		if (tag->iid == iid &&
		    (tag->as ? tag->as == tags->as : tags_have_name(tags, &tag->name, tag->below)))
			return true;
	}
	return false;
}

static bool tagged(const struct view *view, const struct prefix *eid,
                   const struct mapfile_tags *tags)
{
	const struct table *table = view->publisher->table;
	struct prefix at = *eid;

	while (!wants(view, at.iid, tags)) {
		const struct mapping *parent = tree_parent(&table->tree, &at);

		if (!parent)
			return false;
		at = tree_prefix(&parent->node);
		tags = table_state(table, parent).tags;
	}
	return true;
}

bool view_holds(const struct view *view, const struct prefix *eid,
                const struct mapping_state *state)
{
	return view_sees(view, state) && (tree_match(&view->scopes, eid) ||
	                                  (view->tag_count && tagged(view, eid, state->tags)));
}

static bool hidden(const struct view *view, const struct mapping *mapping)
{
	return view->mirror && mapping_mirrored(mapping);
}

const struct mapping *view_cover(const struct view *view, const struct prefix *prefix)
{
	const struct tree *tree = &view->publisher->table->tree;
	const struct mapping *mapping = tree_match(tree, prefix);

	while (mapping && hidden(view, mapping)) {
		struct prefix at = tree_prefix(&mapping->node);

		mapping = tree_parent(tree, &at);
	}
	return mapping;
}

bool view_record(const struct view *view, const struct prefix *eid, struct record *record)
{
	const struct table *table = view->publisher->table;
	const struct mapping *mapping = tree_find(&table->tree, eid);
	struct mapping_state state = table_state(table, mapping);

	if (!view_holds(view, eid, &state))
		mapping = tree_find(&view->scopes, eid) ? view_cover(view, eid) : NULL;
	if (!mapping)
		return false;
	mapping_offer(mapping, record);
	record->eid = *eid;
	return true;
}

enum view_step view_next_inside(const struct view *view, const struct prefix *top,
                                struct tree_walk *walk, struct record *record)
{
	const struct mapping *mapping = tree_next(&view->publisher->table->tree, top, walk);

	if (!mapping || walk->at.len == top->len)
		return VIEW_END;
	if (hidden(view, mapping))
		return VIEW_SKIP;
	mapping_offer(mapping, record);
	return VIEW_RECORD;
}

static enum view_step next_in_scope(const struct view *view, struct view_cursor *cursor,
                                    struct record *record)
{
	enum view_step step = view_next_inside(view, &cursor->scope.at, &cursor->walk, record);

	if (step != VIEW_END)
		return step;
	cursor->phase = CURSOR_NEXT_SCOPE;
	return view_record(view, &cursor->scope.at, record) ? VIEW_RECORD : VIEW_SKIP;
}

static enum view_step next_tagged(const struct view *view, struct tree_walk *walk,
                                  struct record *record)
{
	const struct table *table = view->publisher->table;
	const struct mapping *mapping =
	        view->tag_count ? tree_next(&table->tree, NULL, walk) : NULL;

	if (!mapping)
		return VIEW_END;
	if (hidden(view, mapping) || tree_match(&view->scopes, &walk->at) ||
	    !tagged(view, &walk->at, table_state(table, mapping).tags))
		return VIEW_SKIP;
	mapping_offer(mapping, record);
	return VIEW_RECORD;
}

enum view_step view_next(const struct view *view, struct view_cursor *cursor, struct record *record)
{
	if (cursor->phase == CURSOR_NEXT_SCOPE) {
		cursor->phase = tree_next(&view->scopes, NULL, &cursor->scope) ? CURSOR_IN_SCOPE
		                                                               : CURSOR_TAGS;
		cursor->walk.started = false;
	}
	if (cursor->phase == CURSOR_IN_SCOPE)
		return next_in_scope(view, cursor, record);
	return next_tagged(view, &cursor->walk, record);
}

bool view_is_held(const struct view *view)
{
	const struct startup *startup = view->publisher->startup;

	return startup_holds(startup) &&
	       (startup->unknown || (!view->mirror && mirrors_partial(view->publisher->mirrors)));
}
