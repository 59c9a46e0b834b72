/*
 * Addresses and configuration files. Site A is number 1, and site number N has:
 *
 *	198.18.N.11, .12, .21, .22   the first router's two uplinks, and the second's
 *	10.N.0.0/16                  hosts 10.N.0.10 and, if one is to move, 10.N.1.20
 *	10.10N.0.0/24                if a prefix is to move
 *	10.20N.0.0/16                the prefixes of its churn
 *	fd00:N::/48, [7]10.M.0.0/24  by its options; M is the next site's number
 */
#include <stdarg.h>
#include <stdio.h>

#include "base/mem.h"
#include "tests/unit/support/world/story.h"
#include "tests/unit/support/world/wiring.h"

#define EVERYTHING "{\"::/0\", \"[7]::/0\"}"
#define CROWD 70

static struct prefix PRINTF_LIKE(1, 2) prefix_printed(const char *format, ...)
{
	char text[64];
	va_list args;

	va_start(args, format);
	vsnprintf(text, sizeof(text), format, args);
	va_end(args);
	return sim_prefix(text);
}

struct addr config_locator(const struct plan *plan, unsigned node, unsigned uplink)
{
	bool ipv6 = plan->options & IPV6_LOCATORS;

	if (!is_router(node))
		return prefix_printed(ipv6 ? "2001:db8::%u" : "192.0.2.%u", node + 1).addr;
	return prefix_printed(ipv6 ? "2001:db8:%u::%u%u" : "198.18.%u.%u%u", site_of(node) + 1,
	                      node - place_of(node) + 1, uplink + 1)
	        .addr;
}

struct prefix config_host(const struct plan *plan, unsigned site, enum host_kind kind)
{
	switch (kind) {
	case HOST_ROVER:
		return prefix_printed("10.%u.1.20", site + 1);
	case HOST_ANNEX:
		return prefix_printed("10.10%u.0.10", site + 1);
	case HOST_IPV6:
		return prefix_printed("fd00:%u::10", site + 1);
	case HOST_TENANT:
		return prefix_printed("[7]10.%u.0.10", (site + 1) % plan->site_count + 1);
	default:
		return prefix_printed("10.%u.0.10", site + 1);
	}
}

struct prefix config_prefix(const struct host *host)
{
	static const unsigned lengths[HOST_KINDS] = {16, 32, 24, 48, 24};

	return prefix_cut(&host->eid, lengths[host->kind]);
}

struct addr config_serve_address(const struct plan *plan, unsigned site)
{
	return prefix_printed(plan->options & IPV6_LOCATORS ? "fd00:%u::1" : "10.%u.0.1", site + 1)
	        .addr;
}

struct prefix config_churn_host(unsigned site, unsigned index)
{
	return (struct prefix){0, {AFI_IPV4, {10, (uint8_t)(201 + site), (uint8_t)index, 10}}, 32};
}

static void put_prefix(FILE *out, const struct prefix *host, unsigned len)
{
	struct prefix prefix = prefix_cut(host, len);

	fprintf(out, "\"%s\", ", PREFIX_TEXT(&prefix));
}

/* Takes back the comma after the last item. */
static void end_list(FILE *out)
{
	fseek(out, -2, SEEK_CUR);
	fputs("}\n", out);
}

static void put_host_prefix(FILE *out, const struct host *host)
{
	put_prefix(out, &host->eid, config_prefix(host).len);
}

/* Two sites' `prefixes` may not overlap, so those between which something moves are one there. */
static unsigned moving_sites(const struct plan *plan)
{
	unsigned sites = 0;

	PLAN_EACH_EVENT (event, plan)
		if (event_is_move(event))
			sites |= 1U << site_of(event->node) | 1U << site_of(event->other);
	return sites;
}

/* A bit for each site that shares a `site` section and a key with this one. */
static unsigned section_of(const struct plan *plan, unsigned site)
{
	return moving_sites(plan) & 1U << site ? moving_sites(plan) : 1U << site;
}

struct secret config_key(const struct plan *plan, unsigned site)
{
	struct secret key;

	key.len = (size_t)snprintf((char *)key.bytes, sizeof(key.bytes), "key%u",
	                           section_of(plan, site));
	return key;
}

static const char *address_of(const struct world *world, unsigned node, struct addr_text *text)
{
	*text = addr_text(&world->nodes[node].addrs[0]);
	return text->s;
}
#define ADDRESS_OF(world, node) address_of(world, node, &(struct addr_text){0})

static bool is_churning(const struct world *world, unsigned site)
{
	EACH_IN_FORCE (event, world)
		if ((event->kind == CHURN || event->kind == SCAN) && site_of(event->node) == site)
			return true;
	return false;
}

static bool is_deleted(const struct world *world, unsigned site)
{
	EACH_IN_FORCE (event, world)
		if (event->kind == DELETION && site_of(event->node) == site)
			return true;
	return false;
}

static void put_eids(FILE *out, const struct world *world, unsigned site)
{
	fputs("eids = {", out);
	EACH_HOST (host, world)
		if (host->site == site && (host->kind != HOST_ROVER || host->home != site))
			put_host_prefix(out, host);
	for (unsigned i = 0; i < CHURN_PREFIXES && is_churning(world, site); i++) {
		struct prefix host = config_churn_host(site, i);

		put_prefix(out, &host, 24);
	}
	for (unsigned i = 0; i < CROWD && world->plan->sites[site] & CROWDED; i++)
		fprintf(out, "\"10.%u.0.%u/32\", ", site + 1, 100 + i);
	end_list(out);
}

static void put_resolver(FILE *out, const char *address, unsigned key, unsigned options)
{
	/* A server refuses a filter in an instance that the site is not in. */
	const char *filters = options & TENANT ? EVERYTHING : "\"::/0\"";

	fprintf(out, "map-resolver \"%s\" { key = key%u ", address, key);
	if (options & SUBSCRIBE)
		fprintf(out, "subscribe = %s ", filters);
	if (options & PUBSUB)
		fputs("pubsub = true ", out);
	if (options & PUBSUB_LISTED)
		fputs("pubsub-prefixes = \"10.0.0.0/8\" ", out);
	if (options & BULK)
		fprintf(out, "bulk = %s ", filters);
	fputs(options & PUSH_BY_UDP ? "bulk-enable = false }\n" : "}\n", out);
}

static void put_sidecar(FILE *out, const struct node *node)
{
	const struct world *world = node->world;
	unsigned site = site_of(node->id), options = world->plan->sites[site];
	struct addr serve = config_serve_address(world->plan, site);

	fprintf(out, "router = prime\nrlocs = \"%s\"\n", ADDR_TEXT(node->addrs));
	put_eids(out, world, site);
	if (options & SERVE)
		fprintf(out, "serve = \"%s\"\n", ADDR_TEXT(&serve));
	put_resolver(out, ADDRESS_OF(world, MS1), section_of(world->plan, site), options);
}

static void put_router(FILE *out, const struct node *node)
{
	const struct world *world = node->world;
	unsigned site = site_of(node->id), options = world->plan->sites[site];
	unsigned key = section_of(world->plan, site), rank = 2 * (node->id - place_of(node->id));

	fputs("router = builtin\nrlocs = {", out);
	for (unsigned i = 0; i < node->uplinks; i++)
		fprintf(out, "\"%s,%u\", ", ADDR_TEXT(&node->addrs[i]),
		        options & EQUAL_PRIORITIES ? 1 : 1 + rank + i);
	end_list(out);
	put_eids(out, world, site);
	if (!(options & CHECK_SOURCE))
		fputs("builtin { check-source = false }\n", out);
	if (options & SHORT_TTL)
		fprintf(out, "ttl-min = %d\n", SHORT_TTL_MIN);
	if (options & SMALL_CACHE)
		fputs("cache-size = 20\n", out);
	if (options & VIA_MIRROR)
		put_resolver(out, ADDRESS_OF(world, MIRROR), key, options);
	for (unsigned server = MS1; server <= MS2 && plan_has_node(world->plan, server); server++) {
		if (!(options & VIA_MIRROR))
			put_resolver(out, ADDRESS_OF(world, server), key, options);
		fprintf(out, "map-server \"%s\" { key = key%u %s%s}\n", ADDRESS_OF(world, server),
		        key, options & RELIABLE ? "reliable = true " : "",
		        options & NO_PROXY_REPLY ? "proxy-reply = false " : "");
	}
}

static void put_site_prefixes(FILE *out, const struct world *world, unsigned sites)
{
	fputs("\tprefixes = {", out);
	EACH_HOST (host, world) {
		if (!(sites & 1U << host->home) || host->kind == HOST_ROVER)
			continue;
		put_host_prefix(out, host);
		if (host->kind == HOST_PLAIN)
			fprintf(out, "\"10.20%u.0.0/16\", ", host->home + 1);
	}
	end_list(out);
}

static void put_site_rlocs(FILE *out, const struct world *world, unsigned sites)
{
	fputs("\trlocs = {", out);
	EACH_NODE (node, world)
		if (is_router(node->id) && sites & 1U << site_of(node->id))
			for (unsigned i = 0; i < node->uplinks; i++)
				fprintf(out, "\"%s\", ", ADDR_TEXT(&node->addrs[i]));
	end_list(out);
}

static void put_site(FILE *out, const struct node *server, unsigned sites)
{
	const struct world *world = server->world;
	bool redirected = false, hinted = false;

	fputs("site \"", out);
	for (unsigned site = 0; site < world->plan->site_count; site++) {
		if (sites & 1U << site) {
			fputc(site_letter(site), out);
			redirected |= (world->plan->sites[site] & REDIRECTED) != 0;
			hinted |= (world->plan->sites[site] & NO_PROXY_REPLY) != 0;
		}
	}
	fprintf(out, "\" {\n\tkey = key%u\n", sites);
	put_site_prefixes(out, world, sites);
	/* A mirror gets no locators of a site without proxy-reply, so it must be told them. */
	if (!(world->plan->options & NO_SITE_RLOCS) || (hinted && server->id == MIRROR))
		put_site_rlocs(out, world, sites);
	if (redirected && server->id == MS1)
		fprintf(out, "\tredirect = \"%s\"\n", ADDRESS_OF(world, MIRROR));
	fputs("}\n", out);
}

static void put_server(FILE *out, const struct node *node)
{
	const struct world *world = node->world;
	const struct plan *plan = world->plan;

	for (unsigned site = 0; site < plan->site_count; site++)
		if ((unsigned)__builtin_ctz(section_of(plan, site)) == site &&
		    !is_deleted(world, site))
			put_site(out, node, section_of(plan, site));
	if (node->id == MIRROR) {
		for (unsigned server = MS1; server <= MS2 && plan_has_node(plan, server); server++)
			fprintf(out, "mirror \"%s\" { key = mirror subscribe = " EVERYTHING " }\n",
			        ADDRESS_OF(world, server));
	} else if (plan_has_node(plan, MIRROR)) {
		/* It registers nothing: its prefixes let it see both instances. */
		fprintf(out,
		        "site \"mirror\" { key = mirror mirror = true rlocs = \"%s\"\n"
		        "\tprefixes = {\"172.16.0.0/24\", \"[7]172.16.0.0/24\"} }\n",
		        ADDRESS_OF(world, MIRROR));
	}
}

bool config_is_redirected(const struct plan *plan, unsigned site)
{
	for (unsigned other = 0; other < plan->site_count; other++)
		if (plan->sites[other] & REDIRECTED && section_of(plan, site) & 1U << other)
			return true;
	return false;
}

char *config_text(const struct node *node)
{
	char *text = NULL;
	size_t len;
	FILE *out = must_have(open_memstream(&text, &len));

	if (node->world->plan->options & STATE_DIR)
		fprintf(out, "state-dir = \"%s\"\n", wiring_state_dir(node));
	if (is_router(node->id) && node->world->resolvers[site_of(node->id)])
		fputs("triggers { enable = true }\n", out);
	if (node->queueless)
		put_sidecar(out, node);
	else if (is_router(node->id))
		put_router(out, node);
	else
		put_server(out, node);
	fclose(out);
	return text;
}
