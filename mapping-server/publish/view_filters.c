#include "mapping-server/publish/view_filters.h"

#include <stdlib.h>

void view_init(struct view *view, const struct publisher *publisher, const struct site *site,
               void (*resolved)(struct view *, const struct view_name *, bool, bool))
{
	*view = (struct view){.publisher = publisher, .site = site, .resolved = resolved};
	list_init(&view->names);
}

static void add_scope(struct view *view, const struct prefix *prefix)
{
	if (tree_match(&view->scopes, prefix))
		return;
	tree_free_nodes(&view->scopes, prefix);
	tree_insert(&view->scopes, NEW(struct tree_node), prefix);
}

static void free_name(struct view_name *name)
{
	struct view *view = name->view;

	if (name->lookup) {
		view->publisher->dns->cancel(view->publisher->dns, name->lookup);
		view->lookups--;
	}
	list_remove(&name->link);
	free(name->scopes);
	free(name);
}

static struct view_name *find_name(const struct view *view, const struct name *wanted)
{
	LIST_EACH (struct view_name, name, &view->names, link)
		if (name_equal(&name->name, wanted))
			return name;
	return NULL;
}

static void want_dns(struct view *view, const struct name *wanted)
{
	struct view_name *name = find_name(view, wanted);

	if (!name) {
		name = NEW(struct view_name);
		*name = (struct view_name){.view = view, .name = *wanted};
		list_append(&view->names, &name->link);
	}
	name->wanted = true;
	for (size_t i = 0; i < name->count; i++)
		if (site_has_instance(view->site, name->scopes[i].iid))
			add_scope(view, &name->scopes[i]);
}

/* False if the table does not know the name in that instance. */
static bool add_name(struct view *view, const struct name *name, uint32_t iid)
{
	const struct names *names = view->publisher->names;
	struct view_tag tag = {.iid = iid, .below = true, .name = *name};

	if (!names_at_or_below(names, name, iid)) {
		const struct zone *zone = names_match(names, name, iid);

		if (!zone)
			return false;
		tag = (struct view_tag){.iid = iid, .name = zone->name};
	}
	*APPEND(view->tags, view->tag_count) = tag;
	view->hash =
	        hash_u64(view->hash, (uint64_t)iid << 16 | (unsigned)tag.name.len << 1 | tag.below);
	return true;
}

static void add_prefix(struct view *view, const struct filter *filter, uint32_t iid)
{
	struct prefix ipv4 = {iid, {AFI_IPV4}}, ipv6 = {iid, {AFI_IPV6}}, prefix = filter->prefix;

	if (filter->kind == FILTER_PREFIX && filter->has_iid && prefix.iid != iid)
		return;
	prefix.iid = iid;
	if (filter->kind == FILTER_NULL || prefix_equal(&prefix, &ipv6)) {
		add_scope(view, &ipv4);
		prefix = ipv6;
	}
	add_scope(view, &prefix);
}

static void add_filter(struct view *view, const struct filter *filter)
{
	bool known = filter->kind != FILTER_NAME;

	for (size_t i = 0; i < view->site->instance_count; i++) {
		uint32_t iid = view->site->instances[i];

		if (filter->kind == FILTER_NAME)
			known |= add_name(view, &filter->name, iid);
		else if (filter->kind != FILTER_AS)
			add_prefix(view, filter, iid);
		else if (filter->as)
			*APPEND(view->tags, view->tag_count) = (struct view_tag){iid, filter->as};
	}
	if (!known)
		want_dns(view, &filter->name);
}

static void compile(struct view *view)
{
	tree_free_nodes(&view->scopes, NULL);
	free(view->tags);
	view->tags = NULL;
	view->tag_count = 0;
	view->hash = hash_bytes(view->mirror, view->site->instances,
	                        view->site->instance_count * sizeof(uint32_t));
	LIST_EACH (struct view_name, name, &view->names, link)
		name->wanted = false;
	for (size_t i = 0; i < view->filter_count; i++)
		add_filter(view, &view->filters[i]);
	LIST_EACH (struct view_name, name, &view->names, link)
		if (!name->wanted)
			free_name(name);
}

void view_set(struct view *view, const struct addr *peer, const struct filter *filters,
              size_t count)
{
	view->mirror = mirrors_include(view->publisher->mirrors, view->site, peer);
	view->filters = filters;
	view->filter_count = count;
	compile(view);
}

void view_clear(struct view *view)
{
	view->filter_count = 0;
	compile(view);
}

static bool listed(const struct prefix *prefixes, size_t count, const struct prefix *prefix)
{
	for (size_t i = 0; i < count; i++)
		if (prefix_equal(&prefixes[i], prefix))
			return true;
	return false;
}

/* An address stands for the mapping that a Map-Request would get, or for itself without one. */
static void map_addresses(struct view_name *name, const struct addr *addrs, size_t count)
{
	const struct site *site = name->view->site;

	name->scopes = NULL;
	name->count = 0;
	for (size_t i = 0; i < count * site->instance_count; i++) {
		struct prefix scope = prefix_host(site->instances[i / count], &addrs[i % count]);
		const struct mapping *cover = view_cover(name->view, &scope);

		if (cover)
			scope = tree_prefix(&cover->node);
		if (!listed(name->scopes, name->count, &scope))
			*APPEND(name->scopes, name->count) = scope;
	}
}

static void answered(void *ctx, const struct addr *addrs, size_t count, bool failed)
{
	struct view_name *name = ctx, old = *name;
	struct view *view = name->view;
	bool shrank = false, grew = false;

	name->lookup = NULL;
	name->failed = failed;
	view->lookups--;
	if (!failed) {
		map_addresses(name, addrs, count);
		for (size_t i = 0; i < old.count; i++)
			shrank |= !listed(name->scopes, name->count, &old.scopes[i]);
		/* A new scope replaces those inside it, whose cut-down records leave the view. */
		for (size_t i = 0; i < name->count; i++)
			shrank |= tree_has_inside(&view->scopes, &name->scopes[i]);
		grew = name->count > old.count;
		free(old.scopes);
	}
	if (shrank || grew)
		compile(view);
	view->resolved(view, name, shrank, grew);
}

void view_resolve(struct view *view)
{
	struct dns *dns = view->publisher->dns;

	LIST_EACH (struct view_name, name, &view->names, link) {
		struct dns_question question = {name->name, .site = view->site->conf->name};

		if (name->lookup)
			continue;
		view->lookups++;
		if (dns)
			name->lookup = dns->resolve(dns, &question, answered, name);
		else
			answered(name, NULL, 0, true);
	}
}

bool view_failed(const struct view *view, const struct filter *filter)
{
	const struct view_name *name =
	        filter->kind == FILTER_NAME ? find_name(view, &filter->name) : NULL;

	return name && name->failed;
}

bool view_permits(const struct site *site, const struct filter *filter)
{
	return filter->kind != FILTER_PREFIX || !filter->has_iid ||
	       site_has_instance(site, filter->prefix.iid);
}
