#include "router/moves/moves.h"

#include <stdlib.h>

#include "base/log.h"

/* A second apart, until a look-up agrees with what we were told. */
#define CHECKS 10
/* In case the news of a return is lost. */
#define CHECK_EVERY MINUTE

struct absentee {
	struct tree_node node;
	struct away *away;
	struct timer timer;
	bool gone;     /* as a look-up has shown */
	bool expected; /* `gone`, as we were last told */
	struct endpoint informant;
	unsigned checks_left;
};

struct away {
	const struct itr_env *env;
	struct client *client;
	void (*moved)(void *ctx, const struct prefix *eid, bool away);
	void *ctx;
	struct tree absentees;
};

static void absentee_free(struct absentee *absentee)
{
	timer_stop(&absentee->timer);
	tree_remove(&absentee->away->absentees, &absentee->node);
	free(absentee);
}

static void set_gone(struct absentee *absentee, bool gone)
{
	struct prefix eid = tree_prefix(&absentee->node);

	if (absentee->gone == gone)
		return;
	absentee->gone = gone;
	log_limited(LEVEL_INFO, "%s %s", PREFIX_TEXT(&eid),
	            gone ? "has moved to another router" : "is back");
	ENV_EVENT(absentee->away->env, "moved", "{ss sb}", "eid", PREFIX_TEXT(&eid), "away", gone);
	absentee->away->moved(absentee->away->ctx, &eid, gone);
}

static bool lists_us(const struct away *away, const struct locator *locators, size_t count)
{
	for (size_t i = 0; i < count; i++)
		if (site_is_rloc(away->env->conf, &locators[i].addr))
			return true;
	return false;
}

static struct prefix host_of(const struct absentee *absentee)
{
	struct prefix eid = tree_prefix(&absentee->node);

	return prefix_host(eid.iid, &eid.addr);
}

/* A negative answer shows a return only to one who expects it: the server may just have started. */
static void consult_cache(struct absentee *absentee)
{
	struct prefix eid = tree_prefix(&absentee->node), host = host_of(absentee);
	const struct cache_entry *entry = cache_lookup(client_cache(absentee->away->client), &host);

	if (!entry || (!entry->locators && absentee->expected))
		return;
	bool elsewhere = entry->locators && tree_prefix(&entry->node).len >= eid.len &&
	                 !lists_us(absentee->away, entry->locators->at, entry->locators->count);

	if (!elsewhere || absentee->expected)
		set_gone(absentee, elsewhere);
}

static void check(void *ctx)
{
	struct absentee *absentee = ctx;
	struct away *away = absentee->away;
	struct prefix host = host_of(absentee);

	if (absentee->gone == absentee->expected)
		absentee->checks_left = 0;
	if (!absentee->checks_left && !absentee->gone) {
		absentee_free(absentee);
		return;
	}
	if (absentee->checks_left) {
		absentee->checks_left--;
		client_doubt(away->client, &host, DOUBT_MOVED, &absentee->informant);
	} else {
		client_doubt(away->client, &host, DOUBT_CHANGED, NULL);
	}
	timer_start(&absentee->timer,
	            absentee->checks_left ? SECOND : net_jitter(away->env->net, CHECK_EVERY));
}

static bool lies_inside_ours(const struct away *away, const struct prefix *eid)
{
	const struct tree *site = &away->env->conf->site;

	return tree_parent(site, eid) && !tree_find(site, eid);
}

void away_notified(struct away *away, const struct record *record, const struct endpoint *server)
{
	struct absentee *absentee = tree_find(&away->absentees, &record->eid);
	bool expected = record_kind(record) == RECORD_MAPPING &&
	                !lists_us(away, record->locators, record->locator_count);

	if (!absentee) {
		if (!expected || !lies_inside_ours(away, &record->eid) ||
		    away->absentees.count == AWAY_MAX)
			return;
		absentee = NEW(struct absentee);
		absentee->away = away;
		timer_init(&absentee->timer, away->env->net->clock, check, absentee);
		tree_insert(&away->absentees, &absentee->node, &record->eid);
	}
	absentee->expected = expected;
	absentee->informant = *server;
	if (absentee->gone == expected)
		return;
	absentee->checks_left = CHECKS;
	timer_start(&absentee->timer, 0);
}

void away_learn(struct away *away, const struct prefix *eid)
{
	struct absentee *around = away->absentees.count ? tree_parent(&away->absentees, eid) : NULL;
	struct tree_walk walk;

	if (around)
		consult_cache(around);
	TREE_EACH (struct absentee, absentee, &away->absentees, eid, walk)
		consult_cache(absentee);
}

void away_doubt(const struct away *away, const struct prefix *host)
{
	const struct absentee *absentee = tree_match(&away->absentees, host);

	if (absentee) {
		struct prefix first = host_of(absentee);

		client_doubt(away->client, &first, DOUBT_MOVED, &absentee->informant);
	}
}

bool away_covers(const struct away *away, const struct prefix *eid)
{
	const struct absentee *absentee =
	        away->absentees.count ? tree_match(&away->absentees, eid) : NULL;

	if (!absentee || !absentee->gone)
		return false;
	/* A prefix of our own may lie inside the one that has moved. */
	const struct site_mapping *own = tree_match(&away->env->conf->site, eid);

	return !own || tree_prefix(&own->node).len < tree_prefix(&absentee->node).len;
}

void away_configure(struct away *away)
{
	struct tree_walk walk;

	TREE_EACH (struct absentee, absentee, &away->absentees, NULL, walk) {
		if (!lies_inside_ours(away, &walk.at)) {
			set_gone(absentee, false);
			absentee_free(absentee);
		}
	}
}

struct away *away_new(const struct itr_env *env, struct client *client,
                      void (*moved)(void *ctx, const struct prefix *eid, bool away), void *ctx)
{
	struct away *away = NEW(struct away);

	*away = (struct away){env, client, moved, ctx};
	return away;
}

void away_free(struct away *away)
{
	struct tree_walk walk;

	TREE_EACH (struct absentee, absentee, &away->absentees, NULL, walk)
		absentee_free(absentee);
	free(away);
}
