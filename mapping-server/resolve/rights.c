#include "mapping-server/resolve/rights.h"

#include "mapping-server/learnt_rlocs.h"

static bool any_has_instance(const struct site_entry *entry, uint32_t iid)
{
	while (entry && !site_has_instance(entry->site, iid))
		entry = entry->next;
	return entry != NULL;
}

static bool is_this_host(const struct requester *requester, const struct addr *addr)
{
	struct net *net = requester->resolver->env->net;

	return addr_equal(addr, &requester->local) || net->link(net, addr) != LINK_ABSENT;
}

static bool belongs(const struct requester *requester, const struct addr *addr, uint32_t iid)
{
	const struct sites *sites = requester->resolver->sites;

	return any_has_instance(sites_sharing_rloc(sites, addr), iid) ||
	       any_has_instance(rlocs_sites(&sites->registered, addr), iid) ||
	       any_has_instance(rlocs_sites(&sites->mirrored, addr), iid) ||
	       is_this_host(requester, addr);
}

/* A mirror forwards the requests of routers that we do not know, and has judged them itself. */
static bool comes_from_mirror(const struct requester *requester, uint32_t iid)
{
	const struct map_resolver *resolver = requester->resolver;

	for (const struct site_entry *entry =
	             sites_sharing_rloc(resolver->sites, &requester->sender);
	     entry; entry = entry->next)
		if (site_has_instance(entry->site, iid) &&
		    mirrors_include(resolver->mirrors, entry->site, &requester->sender))
			return true;
	return false;
}

static bool instance_reaches(const struct requester *requester, uint32_t iid, const struct addr *to)
{
	const struct map_resolver *resolver = requester->resolver;

	if (!resolver->sites->count || resolver->env->conf->answer_strangers)
		return true;
	if (requester->site && addr_equal(to, &requester->reply_to.addr) &&
	    site_has_instance(requester->site, iid))
		return true;
	return belongs(requester, &requester->sender, iid) &&
	       (addr_equal(to, &requester->sender) || comes_from_mirror(requester, iid) ||
	        belongs(requester, to, iid));
}

bool rights_reach(const struct requester *requester, const struct prefix *eid,
                  const struct addr *to)
{
	return (!eid->iid && prefix_is_public(eid)) || instance_reaches(requester, eid->iid, to);
}

bool rights_cover_instance(const struct requester *requester, uint32_t iid)
{
	return instance_reaches(requester, iid, &requester->reply_to.addr);
}

bool rights_unsure(const struct map_resolver *resolver)
{
	return resolver->sites->roaming && any_not_yet_known(resolver->startup, resolver->mirrors);
}

void rights_note_refusal(const struct requester *requester, const struct prefix *eid)
{
	const struct addr *sender = &requester->sender, *to = &requester->reply_to.addr;

	requester->resolver->env->counters.requests_refused++;
	/* A router asks for its own locator only to see whether we answer. */
	if (addr_equal(&eid->addr, to))
		return;
	if (addr_equal(sender, to))
		log_limited(LEVEL_WARNING,
		            "%s is refused %s: it is no router of a site in that instance; list it "
		            "in a site's rlocs, or set answer-strangers = true",
		            ADDR_TEXT(sender), PREFIX_TEXT(eid));
	else
		log_limited(LEVEL_WARNING,
		            "%s is refused %s for %s: list both in a site's rlocs, give a mirror's "
		            "site mirror = true, or set answer-strangers = true",
		            ADDR_TEXT(sender), PREFIX_TEXT(eid), ADDR_TEXT(to));
}
