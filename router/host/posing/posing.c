#include "router/host/posing/posing.h"

#include <errno.h>
#include <linux/netfilter/nf_tables.h>
#include <linux/netfilter/nfnetlink.h>
#include <stdlib.h>

#include "base/log.h"
#include "router/host/posing/nat.h"
#include "router/host/posing/table.h"

/* For what nobody announces: the legacy iptables, drops, and a server's further addresses. */
#define LOOK_AGAIN (2 * SECOND)
#define READS_AT_ONCE 256

struct posing {
	const struct control_plane *xtr;
	struct hosts *hosts;
	uint64_t *dropped;
	struct netlink requests, news;
	struct watch *watch;
	struct timer look;

	bool chains_known, has_nat_chain;
	enum {
		TABLE_UNKNOWN, /* somebody else may have made, changed or removed it */
		TABLE_ABSENT,
		TABLE_WRITTEN,
	} table;
	struct posing_rules written;
	uint64_t counted; /* of the table's drops */
	int failure;      /* why the table is not as it should be, or 0 */
};

/* ---- What the table should say ---- */

static bool has_server(const struct posing_rules *rules, const struct addr *addr, uint32_t port)
{
	for (size_t i = 0; i < rules->server_count; i++)
		if (addr_equal(&rules->servers[i].addr, addr) && rules->servers[i].port == port)
			return true;
	return false;
}

static void add_server(struct posing_rules *rules, const struct addr *addr, uint32_t port)
{
	if (port && !has_server(rules, addr, port))
		*APPEND(rules->servers, rules->server_count) =
		        (struct endpoint){*addr, (uint16_t)port};
}

/* A server trusts our locators at each of its addresses, not only at the one that we use. */
static void add_servers(const struct posing *posing, struct posing_rules *rules)
{
	const struct router_conf *site = posing->xtr->env.site;
	struct addr addrs[HOST_ADDRS_MAX + REDIRECTS_MAX];

	CONF_EACH (const struct server_conf, conf, site->servers)
		for (size_t i = hosts_find_all(posing->hosts, conf->host, addrs); i--;)
			add_server(rules, &addrs[i], conf->port);
	CONF_EACH (const struct resolver_conf, conf, site->resolvers) {
		size_t count = hosts_find_all(posing->hosts, conf->host, addrs);

		count += client_redirects(posing->xtr->client, (size_t)(conf - site->resolvers.at),
		                          addrs + count);
		for (size_t i = 0; i < count; i++) {
			add_server(rules, &addrs[i], conf->port);
			add_server(rules, &addrs[i], conf->bulk_port);
		}
	}
}

static struct posing_rules rules_wanted(const struct posing *posing)
{
	const struct router_conf *site = posing->xtr->env.site;
	struct posing_rules rules = {0};

	CONF_EACH (const struct locator, rloc, site->rlocs)
		*APPEND(rules.locators, rules.locator_count) = rloc->addr;
	for (size_t i = 0; i < site->nat_count; i++)
		*APPEND(rules.locators, rules.locator_count) = site->nat[i].outside;
	add_servers(posing, &rules);
	return rules;
}

/* DNS may give a server's addresses in a new order each time. */
static bool rules_equal(const struct posing_rules *a, const struct posing_rules *b)
{
	bool equal = a->locator_count == b->locator_count && a->server_count == b->server_count;

	for (size_t i = 0; equal && i < a->locator_count; i++)
		equal = addr_equal(&a->locators[i], &b->locators[i]);
	for (size_t i = 0; equal && i < a->server_count; i++)
		equal = has_server(b, &a->servers[i].addr, a->servers[i].port);
	return equal;
}

static void rules_release(struct posing_rules *rules)
{
	free(rules->locators);
	free(rules->servers);
}

/* ---- Keeping it so ---- */

static int take_news(const struct nlmsghdr *news, void *ctx)
{
	struct posing *posing = ctx;
	unsigned type = NFNL_MSG_TYPE(news->nlmsg_type);

	if (news->nlmsg_pid == mnl_socket_get_portid(posing->requests.socket))
		return MNL_CB_OK;
	if (type == NFT_MSG_NEWCHAIN || type == NFT_MSG_DELCHAIN || type == NFT_MSG_DELTABLE)
		posing->chains_known = false;
	if (posing_table_is_meant(news))
		posing->table = TABLE_UNKNOWN;
	return MNL_CB_OK;
}

static void notified(void *ctx)
{
	struct posing *posing = ctx;
	_Alignas(struct nlmsghdr) char news[8192];

	for (int i = 0; i < READS_AT_ONCE; i++) {
		ssize_t len = recv(mnl_socket_get_fd(posing->news.socket), news, sizeof(news),
		                   MSG_DONTWAIT);

		if (len >= 0) {
			mnl_cb_run(news, (size_t)len, 0, 0, take_news, posing);
		} else if (errno == ENOBUFS) {
			posing->chains_known = false;
			posing->table = TABLE_UNKNOWN;
		} else {
			break;
		}
	}
	if (!posing->chains_known || posing->table == TABLE_UNKNOWN)
		posing_changed(posing);
}

void posing_count(struct posing *posing)
{
	if (posing->table != TABLE_WRITTEN)
		return;
	uint64_t dropped = posing_table_dropped(&posing->requests);

	notified(posing); /* a saved ruleset that was just loaded has brought its own counters */
	if (posing->table != TABLE_WRITTEN || dropped <= posing->counted)
		return;
	*posing->dropped += dropped - posing->counted;
	posing->counted = dropped;
	log_limited(
	        LEVEL_WARNING,
	        "dropped packets from behind this host's NAT to port 4341 or to our servers, where "
	        "they would pass for ours: a LISP router or client there needs an outside address "
	        "that is not in `rlocs`");
}

static bool has_nat(struct posing *posing)
{
	bool found;

	if (!posing->chains_known) {
		/* A change cuts the list short, and its news then brings us here again. */
		posing->chains_known = nat_in_nftables(&posing->requests, &found) != EINTR;
		if (posing->chains_known || found)
			posing->has_nat_chain = found;
	}
	return posing->has_nat_chain || nat_in_iptables();
}

static int write_table(struct posing *posing)
{
	struct posing_rules rules = rules_wanted(posing);

	if (posing->table == TABLE_WRITTEN && rules_equal(&rules, &posing->written)) {
		rules_release(&rules);
		return 0;
	}
	int failure =
	        posing->watch ? posing_table_write(&posing->requests, &rules) : EPROTONOSUPPORT;

	rules_release(&posing->written);
	posing->written = rules;
	posing->table = failure ? TABLE_UNKNOWN : TABLE_WRITTEN;
	posing->counted = 0;
	return failure;
}

static void look(void *ctx)
{
	struct posing *posing = ctx;
	int failure = 0;

	posing_count(posing);
	if (has_nat(posing)) {
		failure = write_table(posing);
	} else if (posing->table != TABLE_ABSENT) {
		posing_table_remove(&posing->requests);
		posing->table = TABLE_ABSENT;
	}
	if (failure && failure != posing->failure)
		log_line(LEVEL_WARNING,
		         "hosts behind this host's NAT can pose as the router: cannot write the "
		         "table "
		         "`inet premap` in nftables: %s",
		         strerror(failure));
	else if (!failure && posing->failure)
		log_line(LEVEL_INFO, "hosts can no longer pose as the router");
	posing->failure = failure;
	timer_start(&posing->look, LOOK_AGAIN);
}

void posing_changed(struct posing *posing)
{
	if (posing)
		timer_hasten(&posing->look, 0);
}

json_t *posing_describe(const struct posing *posing)
{
	if (posing->failure)
		return json_sprintf("unguarded: nftables: %s", strerror(posing->failure));
	return json_string(posing->table == TABLE_ABSENT ? "none" : "guarded");
}

struct posing *posing_new(struct loop *loop, const struct control_plane *xtr, struct hosts *hosts,
                          uint64_t *dropped)
{
	struct posing *posing = NEW(struct posing);

	*posing = (struct posing){xtr, hosts, dropped};
	timer_init(&posing->look, &loop->clock, look, posing);
	if (netlink_open_netfilter(&posing->requests, 0) &&
	    netlink_open_netfilter(&posing->news, 1U << (NFNLGRP_NFTABLES - 1)))
		posing->watch =
		        watch_fd(loop, mnl_socket_get_fd(posing->news.socket), notified, posing);
	look(posing);
	return posing;
}

void posing_free(struct posing *posing, bool keep_table)
{
	if (!posing)
		return;
	if (!keep_table)
		posing_table_remove(&posing->requests);
	timer_stop(&posing->look);
	watch_free(posing->watch);
	netlink_close(&posing->news);
	netlink_close(&posing->requests);
	rules_release(&posing->written);
	free(posing);
}

bool posing_remove(void)
{
	struct netlink netfilter = {0};
	bool removed = netlink_open_netfilter(&netfilter, 0) && posing_table_remove(&netfilter);

	netlink_close(&netfilter);
	return removed;
}
