/*
 * As `nft list table inet premap` shows it, with one locator and one server:
 *
 *   chain postrouting {
 *           type filter hook postrouting priority srcnat + 1; policy accept;
 *           ip saddr 192.0.2.11 goto from_locator
 *   }
 *   chain from_locator {
 *           iif 0 accept
 *           iifname "premap-gpe" accept
 *           iifname "premap-plain" accept
 *           ct direction reply accept
 *           udp dport 4341 counter drop
 *           ip daddr 192.0.2.1 udp dport 4342 counter drop
 *           ip daddr 192.0.2.1 tcp dport 4342 counter drop
 *   }
 */
#include "router/host/posing/table.h"

#include <arpa/inet.h>
#include <libnftnl/chain.h>
#include <libnftnl/expr.h>
#include <libnftnl/rule.h>
#include <linux/netfilter.h>
#include <linux/netfilter/nf_conntrack_tuple_common.h>
#include <linux/netfilter/nf_tables.h>
#include <linux/netfilter/nfnetlink.h>
#include <netinet/ip.h>
#include <netinet/ip6.h>
#include <netinet/udp.h>
#include <stdlib.h>

#include "base/mem.h"
#include "router/kernel/devices.h"
#include "wire/lisp.h"

#define TABLE "premap"
#define HOOKED "postrouting"
#define FROM_LOCATOR "from_locator"
#define AFTER_SOURCE_NAT 101 /* Linux translates at 100, whatever a nat chain's priority */
#define MESSAGE_MAX 1024

/* ---- A transaction ---- */

struct transaction {
	char *bytes;
	size_t len; /* up to the message that is being written */
};

/* Ends the message before, and returns room for another. */
static char *next_room(struct transaction *t)
{
	if (t->bytes)
		t->len += ((const struct nlmsghdr *)(void *)(t->bytes + t->len))->nlmsg_len;
	t->bytes = must_resize(t->bytes, t->len + MESSAGE_MAX, 1);
	return memset(t->bytes + t->len, 0, MESSAGE_MAX);
}

static struct nlmsghdr *next_message(struct transaction *t, uint16_t type, uint16_t flags)
{
	if (!t->bytes)
		nftnl_batch_begin(next_room(t), 0);
	return nftnl_nlmsg_build_hdr(next_room(t), type, NFPROTO_INET, flags, 0);
}

/* Also frees it. */
static int commit(struct netlink *netfilter, struct transaction *t)
{
	nftnl_batch_end(next_room(t), 0);
	next_room(t);
	int failure = netlink_send_batch(netfilter, t->bytes, t->len);

	free(t->bytes);
	return failure;
}

static void put_table(struct transaction *t, uint16_t type)
{
	mnl_attr_put_strz(next_message(t, type, 0), NFTA_TABLE_NAME, TABLE);
}

static void put_chain(struct transaction *t, const char *name, bool hooked)
{
	struct nftnl_chain *chain = must_have(nftnl_chain_alloc());

	nftnl_chain_set_str(chain, NFTNL_CHAIN_TABLE, TABLE);
	nftnl_chain_set_str(chain, NFTNL_CHAIN_NAME, name);
	if (hooked) {
		nftnl_chain_set_str(chain, NFTNL_CHAIN_TYPE, "filter");
		nftnl_chain_set_u32(chain, NFTNL_CHAIN_HOOKNUM, NF_INET_POST_ROUTING);
		nftnl_chain_set_s32(chain, NFTNL_CHAIN_PRIO, AFTER_SOURCE_NAT);
	}
	nftnl_chain_nlmsg_build_payload(next_message(t, NFT_MSG_NEWCHAIN, NLM_F_CREATE), chain);
	nftnl_chain_free(chain);
}

/* ---- One rule ---- */

static struct nftnl_rule *rule_in(const char *chain)
{
	struct nftnl_rule *rule = must_have(nftnl_rule_alloc());

	nftnl_rule_set_str(rule, NFTNL_RULE_TABLE, TABLE);
	nftnl_rule_set_str(rule, NFTNL_RULE_CHAIN, chain);
	return rule;
}

static struct nftnl_expr *add(struct nftnl_rule *rule, const char *kind)
{
	struct nftnl_expr *expr = must_have(nftnl_expr_alloc(kind));

	nftnl_rule_add_expr(rule, expr);
	return expr;
}

/* Compares what the expression before has loaded. */
static void match_loaded(struct nftnl_rule *rule, const void *value, size_t len)
{
	struct nftnl_expr *cmp = add(rule, "cmp");

	nftnl_expr_set_u32(cmp, NFTNL_EXPR_CMP_SREG, NFT_REG_1);
	nftnl_expr_set_u32(cmp, NFTNL_EXPR_CMP_OP, NFT_CMP_EQ);
	nftnl_expr_set(cmp, NFTNL_EXPR_CMP_DATA, value, (uint32_t)len);
}

static struct nftnl_rule *match_meta(struct nftnl_rule *rule, uint32_t key, const void *value,
                                     size_t len)
{
	struct nftnl_expr *meta = add(rule, "meta");

	nftnl_expr_set_u32(meta, NFTNL_EXPR_META_KEY, key);
	nftnl_expr_set_u32(meta, NFTNL_EXPR_META_DREG, NFT_REG_1);
	match_loaded(rule, value, len);
	return rule;
}

static struct nftnl_rule *match_reply(struct nftnl_rule *rule)
{
	struct nftnl_expr *ct = add(rule, "ct");

	nftnl_expr_set_u32(ct, NFTNL_EXPR_CT_KEY, NFT_CT_DIRECTION);
	nftnl_expr_set_u32(ct, NFTNL_EXPR_CT_DREG, NFT_REG_1);
	match_loaded(rule, &(uint8_t){IP_CT_DIR_REPLY}, 1);
	return rule;
}

static void match_header(struct nftnl_rule *rule, uint32_t header, size_t offset, const void *value,
                         size_t len)
{
	struct nftnl_expr *payload = add(rule, "payload");

	nftnl_expr_set_u32(payload, NFTNL_EXPR_PAYLOAD_BASE, header);
	nftnl_expr_set_u32(payload, NFTNL_EXPR_PAYLOAD_OFFSET, (uint32_t)offset);
	nftnl_expr_set_u32(payload, NFTNL_EXPR_PAYLOAD_LEN, (uint32_t)len);
	nftnl_expr_set_u32(payload, NFTNL_EXPR_PAYLOAD_DREG, NFT_REG_1);
	match_loaded(rule, value, len);
}

enum end {
	SOURCE,
	DESTINATION
};

/* In both families the destination follows the source. */
static struct nftnl_rule *match_address(struct nftnl_rule *rule, enum end end,
                                        const struct addr *addr)
{
	bool ipv4 = addr->afi == AFI_IPV4;
	size_t source = ipv4 ? offsetof(struct ip, ip_src) : offsetof(struct ip6_hdr, ip6_src);
	size_t size = afi_size(addr->afi);

	match_meta(rule, NFT_META_NFPROTO, &(uint8_t){ipv4 ? NFPROTO_IPV4 : NFPROTO_IPV6}, 1);
	match_header(rule, NFT_PAYLOAD_NETWORK_HEADER, source + end * size, addr->bytes, size);
	return rule;
}

/* TCP has its ports where UDP has them. */
static struct nftnl_rule *match_port(struct nftnl_rule *rule, uint8_t protocol, uint16_t port)
{
	match_meta(rule, NFT_META_L4PROTO, &protocol, 1);
	match_header(rule, NFT_PAYLOAD_TRANSPORT_HEADER, offsetof(struct udphdr, uh_dport),
	             &(uint16_t){htons(port)}, sizeof(port));
	return rule;
}

/* Ends the rule with a verdict, and frees it. NFT_GOTO leads to FROM_LOCATOR. */
static void put_rule(struct transaction *t, struct nftnl_rule *rule, int verdict)
{
	if (verdict == NF_DROP)
		add(rule, "counter");
	struct nftnl_expr *immediate = add(rule, "immediate");

	nftnl_expr_set_u32(immediate, NFTNL_EXPR_IMM_DREG, NFT_REG_VERDICT);
	nftnl_expr_set_u32(immediate, NFTNL_EXPR_IMM_VERDICT, (uint32_t)verdict);
	if (verdict == NFT_GOTO)
		nftnl_expr_set_str(immediate, NFTNL_EXPR_IMM_CHAIN, FROM_LOCATOR);
	nftnl_rule_nlmsg_build_payload(
	        next_message(t, NFT_MSG_NEWRULE, NLM_F_CREATE | NLM_F_APPEND), rule);
	nftnl_rule_free(rule);
}

/* ---- The table ---- */

/* The host's own packets come from no link, and those that the kernel encapsulates from ours. */
static void put_exemptions(struct transaction *t)
{
	static const char tunnels[][IF_NAMESIZE] = {DEVICE_GPE, DEVICE_PLAIN};
	const uint32_t none = 0;

	put_rule(t, match_meta(rule_in(FROM_LOCATOR), NFT_META_IIF, &none, sizeof(none)),
	         NF_ACCEPT);
	for (size_t i = 0; i < ARRAY_LEN(tunnels); i++)
		put_rule(t,
		         match_meta(rule_in(FROM_LOCATOR), NFT_META_IIFNAME, tunnels[i],
		                    IF_NAMESIZE),
		         NF_ACCEPT);
	put_rule(t, match_reply(rule_in(FROM_LOCATOR)), NF_ACCEPT);
}

static void put_server(struct transaction *t, const struct endpoint *server, uint8_t protocol)
{
	struct nftnl_rule *rule = match_address(rule_in(FROM_LOCATOR), DESTINATION, &server->addr);

	put_rule(t, match_port(rule, protocol, server->port), NF_DROP);
}

int posing_table_write(struct netlink *netfilter, const struct posing_rules *rules)
{
	struct transaction t = {0};

	put_table(&t, NFT_MSG_NEWTABLE); /* so that there is one to delete */
	put_table(&t, NFT_MSG_DELTABLE);
	put_table(&t, NFT_MSG_NEWTABLE);
	put_chain(&t, HOOKED, true);
	put_chain(&t, FROM_LOCATOR, false);
	for (size_t i = 0; i < rules->locator_count; i++)
		put_rule(&t, match_address(rule_in(HOOKED), SOURCE, &rules->locators[i]), NFT_GOTO);
	put_exemptions(&t);
	put_rule(&t, match_port(rule_in(FROM_LOCATOR), IPPROTO_UDP, LISP_DATA_PORT), NF_DROP);
	for (size_t i = 0; i < rules->server_count; i++) {
		put_server(&t, &rules->servers[i], IPPROTO_UDP);
		put_server(&t, &rules->servers[i], IPPROTO_TCP);
	}
	return commit(netfilter, &t);
}

bool posing_table_remove(struct netlink *netfilter)
{
	struct transaction t = {0};

	put_table(&t, NFT_MSG_DELTABLE);
	return commit(netfilter, &t) == 0;
}

static int take_counter(struct nftnl_expr *expr, void *sum)
{
	if (strcmp(nftnl_expr_get_str(expr, NFTNL_EXPR_NAME), "counter") == 0)
		*(uint64_t *)sum += nftnl_expr_get_u64(expr, NFTNL_EXPR_CTR_PACKETS);
	return 0;
}

static int take_rule(const struct nlmsghdr *message, void *sum)
{
	struct nftnl_rule *rule = must_have(nftnl_rule_alloc());

	if (nftnl_rule_nlmsg_parse(message, rule) == 0)
		nftnl_expr_foreach(rule, take_counter, sum);
	nftnl_rule_free(rule);
	return MNL_CB_OK;
}

uint64_t posing_table_dropped(struct netlink *netfilter)
{
	struct nlmsghdr *dump = nftnl_nlmsg_build_hdr(netfilter->request, NFT_MSG_GETRULE,
	                                              NFPROTO_INET, NLM_F_DUMP, 0);
	uint64_t sum = 0;

	mnl_attr_put_strz(dump, NFTA_RULE_TABLE, TABLE);
	netlink_request(netfilter, dump, take_rule, &sum);
	return sum;
}

/* A chain, a rule or a set names its table in the attribute in which a table names itself. */
bool posing_table_is_meant(const struct nlmsghdr *news)
{
	const struct nfgenmsg *header = mnl_nlmsg_get_payload(news);
	const struct nlattr *name = netlink_attribute(news, sizeof(*header), NFTA_TABLE_NAME);

	return header->nfgen_family == NFPROTO_INET && name &&
	       mnl_attr_get_payload_len(name) == sizeof(TABLE) &&
	       memcmp(mnl_attr_get_payload(name), TABLE, sizeof(TABLE)) == 0;
}
