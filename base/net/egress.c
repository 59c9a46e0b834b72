#include "base/net/egress.h"

#include <stdlib.h>

#include "base/containers/map.h"
#include "base/mem.h"
#include "base/net/route_query.h"

struct egress {
	struct {
		struct addr addr;
		unsigned link;
	} locators[EGRESS_LOCATORS_MAX];
	size_t count;
	bool several[AFI_IPV6 + 1]; /* the locators of that family are on more than one link */
	/* The kernel's answers, by a hash of the two addresses. A collision evicts. */
	struct answer {
		struct addr from, to;
		unsigned link;
	} answers[4096];
};

struct egress *egress_new(void)
{
	return NEW(struct egress);
}

void egress_free(struct egress *egress)
{
	free(egress);
}

static void add_locator(struct egress *egress, const struct addr *addr, unsigned link)
{
	for (size_t i = 0; i < egress->count; i++)
		if (egress->locators[i].addr.afi == addr->afi && egress->locators[i].link != link)
			egress->several[addr->afi] = true;
	egress->locators[egress->count].addr = *addr;
	egress->locators[egress->count++].link = link;
}

void egress_set(struct egress *egress, const struct host_view *view, const struct addr *locators,
                size_t count)
{
	egress->count = 0;
	memset(egress->several, 0, sizeof(egress->several));
	for (size_t i = 0; i < MIN(count, EGRESS_LOCATORS_MAX); i++) {
		const struct interface_address *address = host_view_address(view, &locators[i]);

		if (address && !address->interface->cableless)
			add_locator(egress, &locators[i], address->interface->index);
	}
	if (egress->several[AFI_IPV4] || egress->several[AFI_IPV6])
		memset(egress->answers, 0, sizeof(egress->answers));
}

unsigned egress_home(const struct egress *egress, const struct addr *locator)
{
	for (size_t i = 0; i < egress->count; i++)
		if (addr_equal(&egress->locators[i].addr, locator))
			return egress->locators[i].link;
	return 0;
}

/* A route through a link without any locator, such as a VPN, is the operator's choice. */
static bool takes_wrong_link(const struct egress *egress, const struct host_route *route,
                             unsigned own)
{
	for (const struct route_hop *hop = route->hops; hop < route->hops + route->hop_count; hop++)
		for (size_t i = 0; hop->link != own && i < egress->count; i++)
			if (!hop->usable || hop->link == egress->locators[i].link)
				return true;
	return false;
}

static unsigned ask(struct egress *egress, const struct addr *from, const struct addr *to)
{
	unsigned own = egress_home(egress, from);
	struct route_question question = {to, from, .all_hops = true};
	struct host_route route;

	if (!own || !route_query(&question, &route) || route.type != RTN_UNICAST ||
	    !takes_wrong_link(egress, &route, own))
		return 0;
	question.out_link = own;
	/* In IPv6, the kernel does not keep to the link if the question also has a source. */
	question.from = from->afi == AFI_IPV4 ? from : NULL;
	return route_query(&question, &route) && route_is_usable(&route, own) ? own : 0;
}

unsigned egress_link(struct egress *egress, const struct addr *from, const struct addr *to)
{
	if (!egress->several[to->afi])
		return 0;
	uint64_t hash = hash_addr(hash_addr(map_seed(), from), to);
	struct answer *answer = &egress->answers[hash % ARRAY_LEN(egress->answers)];

	if (!addr_equal(&answer->from, from) || !addr_equal(&answer->to, to))
		*answer = (struct answer){*from, *to, ask(egress, from, to)};
	return answer->link;
}
