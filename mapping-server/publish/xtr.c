#include "mapping-server/publish/xtr.h"

uint64_t xtr_hash(const struct site *site, const struct xtr_id *id)
{
	return hash_bytes(hash_u64(map_seed(), (uintptr_t)site), id->xtr, sizeof(id->xtr));
}

struct xtr *xtr_find(const struct publisher *publisher, const struct site *site,
                     const struct map_request *request)
{
	MAP_EACH (struct xtr, xtr, &publisher->xtr_ids, xtr_hash(site, &request->id), node)
		if (xtr->site == site && xtr->is_unsigned == request->no_site_id &&
		    !memcmp(xtr->id.xtr, request->id.xtr, sizeof(xtr->id.xtr)))
			return xtr;
	return NULL;
}

struct xtr_prefix *xtr_prefix_find(const struct xtr *xtr, const struct prefix *eid)
{
	struct xtr_prefix *prefix = tree_find(&xtr->view.scopes, eid);

	return prefix ? prefix : tree_find(&xtr->ended, eid);
}

static struct xtr_prefix *parent_in(const struct tree *tree, const struct xtr_prefix *prefix)
{
	struct prefix eid = tree_prefix(&prefix->node);

	return tree_parent(tree, &eid);
}

/*
 * Of nested subscriptions we choose the one with the highest nonce, so that the Map-Notify does not
 * look like a replay, whichever of them the xTR checks.
 */
struct xtr_prefix *xtr_subscription_for(const struct xtr *xtr, const struct prefix *eid)
{
	struct xtr_prefix *chosen = tree_match(&xtr->view.scopes, eid),
	                  *ended = tree_match(&xtr->ended, eid);

	while (ended && ended->state != PREFIX_EXCLUDED)
		ended = parent_in(&xtr->ended, ended);
	if (chosen && ended && tree_prefix(&ended->node).len > tree_prefix(&chosen->node).len)
		return NULL;
	for (struct xtr_prefix *wider = chosen; wider; wider = parent_in(&xtr->view.scopes, wider))
		if (wider->nonce > chosen->nonce)
			chosen = wider;
	return chosen;
}

void xtr_wake(void *ctx)
{
	struct xtr *xtr = ctx;

	if (changes_wait(&xtr->changes) && xtr->notifies < XTR_PUBLICATIONS_MAX &&
	    !timer_running(&xtr->pace))
		work_wake(&xtr->publisher->work, &xtr->job);
}
