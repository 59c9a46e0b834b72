#include "router/forward/decider.h"

void decider_choose_sources(struct decider *decider, const struct uplinks *uplinks)
{
	uint8_t priority[ARRAY_LEN(decider->sources)] = {0};

	memset(decider->sources, 0, sizeof(decider->sources));
	CONF_EACH (const struct locator, rloc, decider->env->site->rlocs) {
		const struct interface_address *own =
		        host_view_address(decider->env->view, &rloc->addr);
		unsigned afi = rloc->addr.afi;

		if (own && own->interface->up && !own->tentative &&
		    uplinks_works(uplinks, &rloc->addr) &&
		    (!decider->sources[afi].afi || rloc->priority < priority[afi])) {
			decider->sources[afi] = rloc->addr;
			priority[afi] = rloc->priority;
		}
	}
}

bool decider_is_remote(const struct decider *decider, const struct prefix *host)
{
	const struct router_conf *site = decider->env->site;

	return tree_match(&site->mappings, host) ? moves_has_left(decider->moves, host)
	                                         : site_in_eid_space(site, host);
}

static enum health health_of(const struct facts *facts, const struct addr *locator)
{
	return probes_health(facts->ctx, locator, facts->entry, facts->destination);
}

static void reach(const struct decider *decider, const struct prefix *destination,
                  const struct addr *source, const struct cache_entry *entry, enum silence silence,
                  struct verdict *verdict)
{
	const struct router_conf *site = decider->env->site;
	bool from_outside = site->builtin.proxy_to.count && source && !site_holds(site, source);

	verdict_reach(&(struct facts){site, decider->sources, destination, from_outside, entry,
	                              health_of, decider->probes, silence},
	              verdict);
}

static enum silence silence_now(const struct decider *decider)
{
	return client_is_cut_off(decider->client) ? SILENCE_ALL : SILENCE_NONE;
}

bool decide_packet(const struct decider *decider, const struct prefix *destination,
                   const struct addr *source, struct decision *decision)
{
	struct cache_entry *entry = client_resolve(decider->client, destination, source);
	const struct verdict *verdict = &decision->verdict;

	decision->first = entry && cache_use(client_cache(decider->client), entry);
	if (decision->first) {
		probes_watch(decider->probes, entry);
		client_review_now(decider->client, entry);
	}
	reach(decider, destination, source, entry, silence_now(decider), &decision->verdict);
	decision->origin = entry ? entry->origin : ORIGIN_MISS;
	if (!entry)
		return false;
	if (verdict->worst == HEALTH_REFUSES)
		probes_ask_refusers(decider->probes, entry, destination);
	if (verdict->doubt) {
		struct prefix eid = tree_prefix(&entry->node);

		/* Where no locator will do, this host alone may have moved. */
		client_doubt(decider->client, verdict->doubt == DOUBT_WRONG ? destination : &eid,
		             verdict->doubt, &(struct endpoint){*verdict->failing});
	}
	return !verdict->missing;
}

void decide_overdue(const struct decider *decider, const struct prefix *destination,
                    const struct addr *source, struct verdict *verdict)
{
	reach(decider, destination, source,
	      cache_lookup(client_cache(decider->client), destination),
	      client_is_unanswered(decider->client) ? SILENCE_ALL : SILENCE_HERE, verdict);
}

void decide_ahead(const struct decider *decider, const struct prefix *host, struct outlook *outlook)
{
	const struct router_conf *site = decider->env->site;
	const struct cache *cache = client_cache(decider->client);
	const struct cache_entry *entry = tree_match(&cache->tree, host);

	outlook->known = entry != NULL;
	outlook->seconds = entry ? cache_remaining(cache, entry) : 0;
	outlook->listed = outlook->seconds ? entry->locators : NULL;
	outlook->remote = decider_is_remote(decider, host);
	outlook->uniform = prefix_cut(host, MAX(tree_uniform(&cache->tree, host).len,
	                                        probes_uniform(decider->probes, host).len));
	scope_narrow(site, host, &outlook->uniform);
	/* A host of ours is remote only while a mapping says where it has gone. */
	if (tree_match(&site->mappings, host)) {
		outlook->uniform = *host;
		outlook->remote &= outlook->listed != NULL;
	}
	reach(decider, host, NULL, outlook->seconds ? entry : NULL,
	      client_is_unanswered(decider->client) ? SILENCE_ALL : SILENCE_NONE,
	      &outlook->verdict);
	if (outlook->verdict.fate != FATE_TUNNEL)
		prefix_narrow_private(host, &outlook->uniform);
}
