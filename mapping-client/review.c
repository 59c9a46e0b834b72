#include "mapping-client/review.h"

#include "mapping-client/resolvers.h"
#include "mapping-client/state.h"

/* The walk makes 400 Map-Requests a second. */
#define WALK_GAP (10 * MSEC)
#define WALK_DOUBTS 4
#define WALK_STEPS 4096
#define QUICK_WALKS 4 /* a second apart; then the pause doubles, up to a minute */
#define AT_ONCE 8     /* of a named prefix's entries */

static bool is_due(const struct cache *cache, const struct cache_entry *entry)
{
	return entry->unreviewed && cache_remaining(cache, entry) &&
	       !cache_is_subscribed(cache, entry);
}

static void end_walk(struct client *client)
{
	struct review_walk *walk = &client->review;

	if (walk->found)
		timer_start(&walk->timer,
		            backoff(SECOND, MINUTE, MAX(walk->count, QUICK_WALKS) - QUICK_WALKS));
	walk->count++;
	walk->found = walk->at.started = false;
}

static void walk_on(void *ctx)
{
	struct client *client = ctx;
	struct review_walk *walk = &client->review;

	for (size_t steps = 0, doubts = 0; steps < WALK_STEPS && doubts < WALK_DOUBTS; steps++) {
		const struct cache_entry *entry = tree_next(&client->cache.tree, NULL, &walk->at);

		/* While no Map-Resolver answers, one question in each walk is enough. */
		if (!entry || (walk->found && client_is_unanswered(client))) {
			end_walk(client);
			return;
		}
		if (!is_due(&client->cache, entry))
			continue;
		walk->found = true;
		doubts++;
		client_doubt_entry(client, entry, DOUBT_UNREVIEWED_IDLE);
	}
	timer_start(&walk->timer, WALK_GAP);
}

void review_hasten(struct client *client)
{
	if (!client->review.begun)
		return;
	client->review.count = 0;
	/* What the walk has passed may be due again, so another must follow. */
	client->review.found = client->review.at.started;
	timer_hasten(&client->review.timer, 0);
}

void client_review_now(struct client *client, const struct cache_entry *entry)
{
	if (is_due(&client->cache, entry) && !client_is_unanswered(client))
		client_doubt_entry(client, entry, DOUBT_UNREVIEWED);
}

/* A named prefix may also be a new site's, which a denial around it would hide. */
void client_review(struct client *client, const struct prefix *eid)
{
	struct cache_entry *around = eid ? tree_match(&client->cache.tree, eid) : NULL;
	size_t at_once = eid ? AT_ONCE : 0;
	struct tree_walk walk;

	if (around && !around->locators)
		around->unreviewed = true;
	TREE_EACH (struct cache_entry, entry, &client->cache.tree, eid, walk) {
		if (!entry->locators && !eid)
			continue;
		entry->unreviewed = true;
		if (at_once) {
			at_once--;
			client_review_now(client, entry);
		}
	}
	client->review.begun = true;
	review_hasten(client);
}

void review_init(struct client *client)
{
	timer_init(&client->review.timer, client->net->clock, walk_on, client);
}
