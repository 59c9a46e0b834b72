/* What the builtin router asks of the control plane, for a packet or for the kernel's tables. */
#include "itr-listener/itr.h"
#include "router/control/database.h"
#include "router/control/probe.h"
#include "router/control/senders.h"
#include "router/control/servers.h"
#include "router/control/solicit.h"
#include "router/moves/moves.h"

static bool resolve(void *ctx, const struct prefix *destination, const struct addr *source,
                    struct verdict *verdict)
{
	struct itr *itr = ctx;
	struct cache_entry *entry = client_resolve(itr->client, destination, source);

	if (!entry)
		return false;
	*verdict = (struct verdict){probes_sift(itr->probes, entry, destination), entry->action,
	                            entry->origin, cache_use(itr->cache, entry)};
	if (verdict->first)
		probes_watch(itr->probes, entry);
	return true;
}

static enum locator_state locator_state(void *ctx, const struct addr *locator)
{
	return probes_state(((struct itr *)ctx)->probes, locator);
}

static bool locator_works(void *ctx, const struct addr *rloc)
{
	return uplinks_works(((struct itr *)ctx)->uplinks, rloc);
}

static bool is_away(void *ctx, const struct prefix *host)
{
	return away_covers(((struct itr *)ctx)->away, host);
}

static bool delivers(void *ctx, const struct prefix *host)
{
	const struct itr *itr = ctx;

	return database_overlapping(itr->database, host) && !away_covers(itr->away, host);
}

static void misdelivered(void *ctx, const struct addr *sender, const struct prefix *source,
                         const struct prefix *destination)
{
	struct itr *itr = ctx;

	if (delivers(itr, destination)) {
		servers_inquire(itr->servers, source);
		return;
	}
	solicit_sender(itr->solicitor, sender, source, destination);
	servers_disclaim(itr->servers, destination);
	away_doubt(itr->away, destination);
}

static void foresee(void *ctx, const struct prefix *host, struct outlook *outlook)
{
	struct itr *itr = ctx;
	const struct cache_entry *entry = tree_match(&itr->cache->tree, host);

	*outlook = (struct outlook){tree_uniform(&itr->cache->tree, host), .known = entry != NULL};
	if (!entry || !(outlook->seconds = cache_remaining(itr->cache, entry)))
		return;
	outlook->action = entry->action;
	outlook->listed = entry->locators;
	outlook->usable = entry->locators ? probes_steady(itr->probes, entry) : NULL;
	outlook->steady = entry->locators ? outlook->usable != NULL : !cache_is_provisional(entry);
}

static bool takes_gpe(void *ctx, const struct addr *locator)
{
	return probes_takes_gpe(((struct itr *)ctx)->probes, locator);
}

static enum sender_state check_sender(void *ctx, const struct prefix *source,
                                      const struct addr *sender, bool may_ask)
{
	return senders_check(((struct itr *)ctx)->senders, source, sender, may_ask);
}

const struct builtin_ops itr_builtin_ops = {resolve, locator_state, locator_works,
                                            is_away, delivers,      misdelivered,
                                            foresee, takes_gpe,     check_sender};
