#include "mapping-server/resolve/held.h"

#include <stdlib.h>

#include "mapping-server/resolve/reply.h"
#include "mapping-server/resolve/rights.h"

#define HELD_MAX 4096
#define ZONE_SCOPES_MAX 16 /* looked at for one name */

struct held {
	struct link link;
	struct datagram datagram;
	uint8_t bytes[];
};

/* No registration is awaited for a prefix that the mapping file answers. */
static bool could_change(const struct requester *requester, const struct prefix *eid)
{
	const struct map_resolver *resolver = requester->resolver;
	const struct mapping *match = reply_match(resolver->table, eid);
	struct prefix host = prefix_host(eid->iid, &eid->addr);

	/* Not even the time that a refusal takes tells what the table holds. */
	if (!rights_cover(requester, &host))
		return rights_unsure(resolver);
	if (match && match->claims->owner->kind == OWNER_STATIC)
		return false;
	return not_yet_known(resolver->startup, resolver->mirrors, eid);
}

static bool name_could_change(const struct requester *requester, const struct name *name)
{
	uint32_t iid = requester->source.iid;
	const struct zone *zone = names_match(requester->resolver->names, name, iid);
	const struct prefix *scope = NULL;

	for (int i = 0; zone && i < ZONE_SCOPES_MAX && (scope = zone_next(zone, iid, scope)); i++)
		if (could_change(requester, scope))
			return true;
	return false;
}

static bool is_worth_holding(const struct requester *requester, struct questions questions)
{
	struct question question;

	while (questions_next(&questions, &question))
		if (question.name.len ? name_could_change(requester, &question.name)
		                      : could_change(requester, &question.eid))
			return true;
	return false;
}

bool held_add(const struct requester *requester, const struct datagram *datagram,
              const struct questions *questions)
{
	struct map_resolver *resolver = requester->resolver;

	if (!startup_holds(resolver->startup) || resolver->held_count == HELD_MAX ||
	    datagram->len > LISP_DATAGRAM_MAX || !is_worth_holding(requester, *questions))
		return false;
	struct held *held = must_alloc(sizeof(*held) + datagram->len);

	held->datagram = *datagram;
	held->datagram.data = memcpy(held->bytes, datagram->data, datagram->len);
	list_append(&resolver->held, &held->link);
	resolver->held_count++;
	return true;
}

void held_release(struct map_resolver *resolver,
                  void (*take)(struct map_resolver *resolver, const struct datagram *datagram))
{
	for (size_t left = resolver->held_count; left; left--) {
		struct held *held = LIST_HEAD_OF(&resolver->held, struct held, link);

		list_remove(&held->link);
		resolver->held_count--;
		if (take)
			take(resolver, &held->datagram);
		free(held);
	}
}
