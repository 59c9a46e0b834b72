#include "router/moves/neighbours.h"

#include <linux/neighbour.h>
#include <net/ethernet.h>
#include <net/if_arp.h>
#include <netinet/icmp6.h>
#include <netpacket/packet.h>

#include "router/host/routes.h"

#define ADVERT_OVERRIDE 0x20000000

static struct nlmsghdr *start(struct netlink *netlink, uint16_t type, uint16_t flags,
                              struct ndmsg entry, const struct addr *host)
{
	entry.ndm_family = (uint8_t)afi_family(host->afi);
	struct nlmsghdr *request = netlink_start(netlink, type, flags, &entry, sizeof(entry));

	mnl_attr_put(request, NDA_DST, afi_size(host->afi), host->bytes);
	return request;
}

int neighbours_proxy(struct netlink *netlink, unsigned link, const struct addr *host, bool on)
{
	struct ndmsg entry = {
	        .ndm_ifindex = (int)link, .ndm_state = NUD_PERMANENT, .ndm_flags = NTF_PROXY};
	struct nlmsghdr *request = start(netlink, on ? RTM_NEWNEIGH : RTM_DELNEIGH,
	                                 on ? NLM_F_CREATE : 0, entry, host);

	mnl_attr_put_u8(request, NDA_PROTOCOL, ROUTES_PROTOCOL);
	return netlink_request(netlink, request, NULL, NULL);
}

static bool is_marked(const struct nlmsghdr *message)
{
	const struct nlattr *mark = netlink_attribute(message, sizeof(struct ndmsg), NDA_PROTOCOL);

	return mark && mnl_attr_get_u8(mark) == ROUTES_PROTOCOL;
}

void neighbours_flush(struct netlink *netlink)
{
	struct ndmsg proxies = {.ndm_flags = NTF_PROXY};

	netlink_delete_dumped(
	        netlink,
	        netlink_start(netlink, RTM_GETNEIGH, NLM_F_DUMP, &proxies, sizeof(proxies)),
	        is_marked, RTM_DELNEIGH);
}

struct answer {
	uint16_t state;
	uint8_t mac[MAC_SIZE];
};

static int take_answer(const struct nlmsghdr *message, void *ctx)
{
	const struct ndmsg *entry = mnl_nlmsg_get_payload(message);
	const struct nlattr *mac = netlink_attribute(message, sizeof(*entry), NDA_LLADDR);
	struct answer *answer = ctx;

	if (mac && mnl_attr_get_payload_len(mac) == MAC_SIZE) {
		answer->state = entry->ndm_state;
		memcpy(answer->mac, mnl_attr_get_payload(mac), MAC_SIZE);
	}
	return MNL_CB_OK;
}

bool neighbours_resolve(struct netlink *netlink, unsigned link, const struct addr *host,
                        uint8_t mac[MAC_SIZE])
{
	struct ndmsg entry = {.ndm_ifindex = (int)link};
	struct answer answer = {0};

	netlink_request(netlink, start(netlink, RTM_GETNEIGH, 0, entry, host), take_answer,
	                &answer);
	memcpy(mac, answer.mac, MAC_SIZE);
	if (answer.state & (NUD_REACHABLE | NUD_PERMANENT | NUD_NOARP))
		return true;
	/* The kernel would go on believing a stale entry for some seconds. */
	if (answer.state)
		netlink_request(netlink, start(netlink, RTM_DELNEIGH, 0, entry, host), NULL, NULL);
	entry.ndm_flags = NTF_USE;
	netlink_request(netlink, start(netlink, RTM_NEWNEIGH, NLM_F_CREATE, entry, host), NULL,
	                NULL);
	return false;
}

/* With protocol 0 it receives nothing. */
int neighbours_socket(void)
{
	return socket(AF_PACKET, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
}

/* RFC 5227, 2.3 */
static void put_arp(struct writer *w, const struct addr *host, const uint8_t *mac)
{
	put_u16(w, ARPHRD_ETHER);
	put_u16(w, ETHERTYPE_IP);
	put_u8(w, MAC_SIZE);
	put_u8(w, 4);
	put_u16(w, ARPOP_REQUEST);
	put_bytes(w, mac, MAC_SIZE);
	put_bytes(w, host->bytes, 4);
	put_bytes(w, (uint8_t[MAC_SIZE]){0}, MAC_SIZE);
	put_bytes(w, host->bytes, 4);
}

/* RFC 4861, 4.4 and 7.2.6 */
static void put_advert(struct writer *w, const struct addr *host, const uint8_t *mac)
{
	struct ip_header ip = {.source = *host,
	                       .destination = {AFI_IPV6, {0xff, 0x02, [15] = 1}},
	                       .ttl = UINT8_MAX,
	                       .protocol = IPPROTO_ICMPV6};

	ip_header_put(w, &ip);
	put_u32(w, (uint32_t)ND_NEIGHBOR_ADVERT << 24);
	put_u32(w, ADVERT_OVERRIDE);
	put_bytes(w, host->bytes, 16);
	put_u8(w, ND_OPT_TARGET_LINKADDR);
	put_u8(w, 1);
	put_bytes(w, mac, MAC_SIZE);
	uint8_t *icmp = w->data + IPV6_HEADER_SIZE;
	size_t len = w->len - IPV6_HEADER_SIZE;

	store16(icmp + ICMP_CHECKSUM, ~(uint32_t)ip_sum(ip_pseudo_sum(&ip, len), icmp, len));
	ip_set_length(w->data, w->len);
}

void neighbours_announce(int fd, unsigned link, const struct addr *host,
                         const uint8_t mac[MAC_SIZE])
{
	static const uint8_t broadcast[MAC_SIZE] = {0xff, 0xff, 0xff, 0xff, 0xff, 0xff};
	static const uint8_t all_nodes[MAC_SIZE] = {0x33, 0x33, 0, 0, 0, 1};
	bool ipv4 = host->afi == AFI_IPV4;
	struct sockaddr_ll to = {.sll_family = AF_PACKET,
	                         .sll_protocol = htons(ipv4 ? ETHERTYPE_ARP : ETHERTYPE_IPV6),
	                         .sll_ifindex = (int)link,
	                         .sll_halen = MAC_SIZE};
	uint8_t bytes[128];
	struct writer w = WRITER_OF(bytes);

	memcpy(to.sll_addr, ipv4 ? broadcast : all_nodes, MAC_SIZE);
	(ipv4 ? put_arp : put_advert)(&w, host, mac);
	sendto(fd, bytes, w.len, 0, (struct sockaddr *)&to, sizeof(to));
}
