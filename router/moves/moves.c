#include "router/moves/moves.h"

#include <stdlib.h>

#include "base/log.h"

/* Look-ups, a second apart, until one agrees with what the Map-Server has told us. */
#define CHECKS 10
/* In case the news of a return is lost. */
#define CHECK_EVERY MINUTE

struct move {
	struct tree_node node;
	struct moves *moves;
	struct timer timer;
	bool gone;     /* as a look-up has shown */
	bool expected; /* `gone`, as we were last told */
	struct endpoint informant;
	unsigned checks_left;
};

struct moves {
	const struct router_env *env;
	struct client *client;
	void (*moved)(void *ctx, const struct prefix *eid, bool away);
	void *ctx;
	struct tree all;
};

static void move_free(struct move *move)
{
	timer_stop(&move->timer);
	tree_remove(&move->moves->all, &move->node);
	free(move);
}

static void set_gone(struct move *move, bool gone)
{
	struct prefix eid = tree_prefix(&move->node);

	if (move->gone == gone)
		return;
	move->gone = gone;
	log_limited(LEVEL_INFO, "%s %s", PREFIX_TEXT(&eid),
	            gone ? "has moved to another router" : "is back");
	ENV_EVENT(move->moves->env, "moved", "{ss sb}", "eid", PREFIX_TEXT(&eid), "away", gone);
	move->moves->moved(move->moves->ctx, &eid, gone);
}

static bool lists_us(const struct moves *moves, const struct locator *locators, size_t count)
{
	for (size_t i = 0; i < count; i++)
		if (site_is_rloc(moves->env->site, &locators[i].addr))
			return true;
	return false;
}

static struct prefix host_of(const struct move *move)
{
	struct prefix eid = tree_prefix(&move->node);

	return prefix_host(eid.iid, &eid.addr);
}

/*
 * Only a look-up that agrees with the Map-Server's news marks a host as gone. A denial marks it as
 * back only if the news said that too, because a server that has just started denies everything.
 */
static void consult_cache(struct move *move)
{
	struct prefix eid = tree_prefix(&move->node), host = host_of(move);
	const struct cache_entry *entry = cache_lookup(client_cache(move->moves->client), &host);

	if (!entry || (!entry->locators && move->expected))
		return;
	bool elsewhere = entry->locators && tree_prefix(&entry->node).len >= eid.len &&
	                 !lists_us(move->moves, entry->locators->at, entry->locators->count);

	if (!elsewhere || move->expected)
		set_gone(move, elsewhere);
}

static void check(void *ctx)
{
	struct move *move = ctx;
	struct moves *moves = move->moves;
	struct prefix host = host_of(move);

	if (move->gone == move->expected)
		move->checks_left = 0;
	if (!move->checks_left && !move->gone) {
		move_free(move);
		return;
	}
	if (move->checks_left) {
		move->checks_left--;
		client_doubt(moves->client, &host, DOUBT_MOVED, &move->informant);
	} else {
		client_doubt(moves->client, &host, DOUBT_CHANGED, NULL);
	}
	timer_start(&move->timer,
	            move->checks_left ? SECOND : net_jitter(moves->env->net, CHECK_EVERY));
}

static bool lies_inside_ours(const struct moves *moves, const struct prefix *eid)
{
	const struct tree *site = &moves->env->site->mappings;

	return tree_parent(site, eid) && !tree_find(site, eid);
}

void moves_notified(struct moves *moves, const struct record *record, const struct endpoint *server)
{
	struct move *move = tree_find(&moves->all, &record->eid);
	bool expected = record_kind(record) == RECORD_MAPPING &&
	                !lists_us(moves, record->locators, record->locator_count);

	if (!move) {
		if (!expected || !lies_inside_ours(moves, &record->eid) ||
		    moves->all.count == MOVES_MAX)
			return;
		move = NEW(struct move);
		move->moves = moves;
		timer_init(&move->timer, moves->env->net->clock, check, move);
		tree_insert(&moves->all, &move->node, &record->eid);
	}
	move->expected = expected;
	move->informant = *server;
	if (move->gone == expected)
		return;
	move->checks_left = CHECKS;
	timer_start(&move->timer, 0);
}

void moves_learn(struct moves *moves, const struct prefix *eid)
{
	struct move *around = moves->all.count ? tree_parent(&moves->all, eid) : NULL;
	struct tree_walk walk;

	if (around)
		consult_cache(around);
	TREE_EACH (struct move, move, &moves->all, eid, walk)
		consult_cache(move);
}

void moves_doubt(const struct moves *moves, const struct prefix *host)
{
	const struct move *move = tree_match(&moves->all, host);

	if (move) {
		struct prefix first = host_of(move);

		client_doubt(moves->client, &first, DOUBT_MOVED, &move->informant);
	}
}

bool moves_has_left(const struct moves *moves, const struct prefix *eid)
{
	const struct move *move = moves->all.count ? tree_match(&moves->all, eid) : NULL;

	if (!move || !move->gone)
		return false;
	/* A prefix of our own may lie inside the one that has moved. */
	const struct site_mapping *own = tree_match(&moves->env->site->mappings, eid);

	return !own || tree_prefix(&own->node).len < tree_prefix(&move->node).len;
}

bool moves_next(const struct moves *moves, struct tree_walk *walk)
{
	while (tree_next(&moves->all, NULL, walk))
		if (moves_has_left(moves, &walk->at))
			return true;
	return false;
}

void moves_configure(struct moves *moves)
{
	struct tree_walk walk;

	TREE_EACH (struct move, move, &moves->all, NULL, walk) {
		if (!lies_inside_ours(moves, &walk.at)) {
			set_gone(move, false);
			move_free(move);
		}
	}
}

struct moves *moves_new(const struct router_env *env, struct client *client,
                        void (*moved)(void *ctx, const struct prefix *eid, bool away), void *ctx)
{
	struct moves *moves = NEW(struct moves);

	*moves = (struct moves){env, client, moved, ctx};
	return moves;
}

void moves_free(struct moves *moves)
{
	struct tree_walk walk;

	TREE_EACH (struct move, move, &moves->all, NULL, walk)
		move_free(move);
	free(moves);
}
