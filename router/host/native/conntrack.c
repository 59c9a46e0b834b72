#include "router/host/native/conntrack.h"

#include <arpa/inet.h>
#include <linux/netfilter/nf_conntrack_common.h>
#include <linux/netfilter/nfnetlink.h>
#include <linux/netfilter/nfnetlink_conntrack.h>

#define TRANSPORT_LEAST 8 /* bytes that hold the ports, or ICMP's identifier */

void conntrack_open(struct netlink *netlink)
{
	netlink_open_netfilter(netlink, 0);
}

static struct nlmsghdr *start(struct netlink *netlink, uint16_t type, uint16_t flags, int family)
{
	struct nfgenmsg header = {(uint8_t)family, NFNETLINK_V0};

	return netlink_start(netlink, NFNL_SUBSYS_CTNETLINK << 8 | type, flags, &header,
	                     sizeof(header));
}

static void put_protocol(struct nlmsghdr *request, const struct packet *packet)
{
	const uint8_t *transport = packet->data + packet->ip.transport;
	bool icmp = packet->ip.protocol == IPPROTO_ICMP;

	mnl_attr_put_u8(request, CTA_PROTO_NUM, packet->ip.protocol);
	if (icmp || packet->ip.protocol == IPPROTO_ICMPV6) {
		mnl_attr_put_u8(request, icmp ? CTA_PROTO_ICMP_TYPE : CTA_PROTO_ICMPV6_TYPE,
		                transport[0]);
		mnl_attr_put_u8(request, icmp ? CTA_PROTO_ICMP_CODE : CTA_PROTO_ICMPV6_CODE,
		                transport[1]);
		mnl_attr_put(request, icmp ? CTA_PROTO_ICMP_ID : CTA_PROTO_ICMPV6_ID, 2,
		             transport + 4);
	} else if (packet->ip.protocol == IPPROTO_GRE) {
		mnl_attr_put_u16(request, CTA_PROTO_SRC_PORT, 0);
		mnl_attr_put_u16(request, CTA_PROTO_DST_PORT, 0);
	} else {
		mnl_attr_put(request, CTA_PROTO_SRC_PORT, 2, transport);
		mnl_attr_put(request, CTA_PROTO_DST_PORT, 2, transport + 2);
	}
}

static struct nlmsghdr *start_flow(struct netlink *netlink, uint16_t type,
                                   const struct packet *packet)
{
	const struct ip_header *ip = &packet->ip;
	bool ipv4 = ip->source.afi == AFI_IPV4;
	struct nlmsghdr *request = start(netlink, type, 0, afi_family(ip->source.afi));
	struct nlattr *tuple = mnl_attr_nest_start(request, CTA_TUPLE_ORIG);
	struct nlattr *part = mnl_attr_nest_start(request, CTA_TUPLE_IP);

	mnl_attr_put(request, ipv4 ? CTA_IP_V4_SRC : CTA_IP_V6_SRC, afi_size(ip->source.afi),
	             ip->source.bytes);
	mnl_attr_put(request, ipv4 ? CTA_IP_V4_DST : CTA_IP_V6_DST, afi_size(ip->source.afi),
	             ip->destination.bytes);
	mnl_attr_nest_end(request, part);
	part = mnl_attr_nest_start(request, CTA_TUPLE_PROTO);
	put_protocol(request, packet);
	mnl_attr_nest_end(request, part);
	mnl_attr_nest_end(request, tuple);
	return request;
}

static int take_status(const struct nlmsghdr *message, void *status)
{
	const struct nlattr *attribute =
	        netlink_attribute(message, sizeof(struct nfgenmsg), CTA_STATUS);

	if (attribute)
		*(uint32_t *)status = ntohl(mnl_attr_get_u32(attribute));
	return MNL_CB_OK;
}

void conntrack_unbind(struct netlink *netlink, const struct packet *packet)
{
	uint32_t status = IPS_SEEN_REPLY;

	if (packet->ip.later_fragment || packet->ip.len - packet->ip.transport < TRANSPORT_LEAST)
		return;
	netlink_request(netlink, start_flow(netlink, IPCTNL_MSG_CT_GET, packet), take_status,
	                &status);
	if (!(status & (IPS_SEEN_REPLY | IPS_NAT_MASK)))
		netlink_request(netlink, start_flow(netlink, IPCTNL_MSG_CT_DELETE, packet), NULL,
		                NULL);
}

/* Takes NULL. */
static const struct nlattr *nested(const struct nlattr *nest, uint16_t type)
{
	const struct nlattr *attribute;

	if (!nest)
		return NULL;
	mnl_attr_for_each_nested(attribute, nest)
	{
		if (mnl_attr_get_type(attribute) == type)
			return attribute;
	}
	return NULL;
}

struct listing {
	conntrack_each *each;
	void *ctx;
};

static int take_flow(const struct nlmsghdr *message, void *ctx)
{
	const struct listing *listing = ctx;
	const struct nfgenmsg *header = mnl_nlmsg_get_payload(message);
	const struct nlattr *ip =
	        nested(netlink_attribute(message, sizeof(*header), CTA_TUPLE_ORIG), CTA_TUPLE_IP);
	bool ipv4 = header->nfgen_family == AF_INET;
	struct addr source = netlink_addr(nested(ip, ipv4 ? CTA_IP_V4_SRC : CTA_IP_V6_SRC));
	struct addr destination = netlink_addr(nested(ip, ipv4 ? CTA_IP_V4_DST : CTA_IP_V6_DST));
	uint32_t status = 0;

	take_status(message, &status);
	if (status & IPS_SRC_NAT && source.afi && destination.afi)
		listing->each(listing->ctx, &source, &destination);
	return MNL_CB_OK;
}

/* A kernel before 5.15 ignores the filter. */
void conntrack_list_translated(struct netlink *netlink, conntrack_each *each, void *ctx)
{
	struct nlmsghdr *request = start(netlink, IPCTNL_MSG_CT_GET, NLM_F_DUMP, AF_UNSPEC);

	mnl_attr_put_u32(request, CTA_STATUS, htonl(IPS_SRC_NAT));
	mnl_attr_put_u32(request, CTA_STATUS_MASK, htonl(IPS_SRC_NAT));
	netlink_request(netlink, request, take_flow, &(struct listing){each, ctx});
}
