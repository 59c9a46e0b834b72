#include "itr-listener/sidecar/link.h"

#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <linux/neighbour.h>
#include <netinet/in.h>
#include <unistd.h>

#include "base/net/route_query.h"
#include "base/net/socket.h"
#include "wire/ip.h"

#define UDP_HEADER_SIZE 8

static int take_mac(const struct nlmsghdr *message, void *ctx)
{
	const struct nlattr *mac = netlink_attribute(message, sizeof(struct ndmsg), NDA_LLADDR);
	struct neighbour *neighbour = ctx;

	neighbour->resolved = mac && mnl_attr_get_payload_len(mac) == MAC_SIZE;
	if (neighbour->resolved)
		memcpy(neighbour->mac, mnl_attr_get_payload(mac), MAC_SIZE);
	return MNL_CB_OK;
}

/* Any datagram makes the kernel resolve the address, and that takes no privilege. */
static void nudge(const struct neighbour *neighbour)
{
	const struct addr *addr = &neighbour->addr;
	struct sockaddr_storage address;
	socklen_t size = endpoint_to_sockaddr(&(struct endpoint){*addr, DISCARD_PORT}, &address);
	int fd = socket_open(addr->afi, SOCK_DGRAM);

	if (fd < 0)
		return;
	if (addr_is_link_local(addr))
		((struct sockaddr_in6 *)&address)->sin6_scope_id = neighbour->link;
	sendto(fd, "", 0, 0, (struct sockaddr *)&address, size);
	close(fd);
}

static void read_mac(struct netlink *netlink, struct neighbour *neighbour)
{
	const struct addr *addr = &neighbour->addr;
	struct ndmsg header = {.ndm_family = (uint8_t)afi_family(addr->afi),
	                       .ndm_ifindex = (int)neighbour->link};
	struct nlmsghdr *request = netlink_start(netlink, RTM_GETNEIGH, 0, &header, sizeof(header));

	mnl_attr_put(request, NDA_DST, afi_size(addr->afi), addr->bytes);
	netlink_request(netlink, request, take_mac, neighbour);
}

void neighbour_find(struct netlink *netlink, struct neighbour *neighbour, unsigned local_link)
{
	struct route_question question = {
	        &neighbour->addr,
	        .out_link = addr_is_link_local(&neighbour->addr) ? local_link : 0};
	struct host_route route;

	*neighbour = (struct neighbour){neighbour->addr};
	if (!route_query(&question, &route) || route.type != RTN_UNICAST || route.hops->gateway.afi)
		return;
	const struct interface *link = host_view_interface(host_view(), route.hops->link);

	if (!link || !link->ethernet)
		return;
	neighbour->link = link->index;
	read_mac(netlink, neighbour);
	if (!neighbour->resolved)
		nudge(neighbour);
}

int neighbour_socket(void)
{
	return socket(AF_PACKET, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
}

bool neighbour_send(int fd, const struct neighbour *neighbour, const struct addr *source,
                    const struct endpoint *destination, uint8_t ttl)
{
	struct ip_header ip = {*source, destination->addr, .ttl = ttl, .protocol = IPPROTO_UDP};
	struct sockaddr_ll to = {.sll_family = AF_PACKET,
	                         .sll_protocol =
	                                 htons(source->afi == AFI_IPV4 ? ETH_P_IP : ETH_P_IPV6),
	                         .sll_ifindex = (int)neighbour->link,
	                         .sll_halen = MAC_SIZE};
	uint8_t bytes[IPV6_HEADER_SIZE + UDP_HEADER_SIZE];
	struct writer w = WRITER_OF(bytes);

	memcpy(to.sll_addr, neighbour->mac, MAC_SIZE);
	ip_header_put(&w, &ip);
	size_t udp = w.len;

	put_u16(&w, destination->port);
	put_u16(&w, destination->port);
	put_u16(&w, UDP_HEADER_SIZE);
	uint16_t sum = ~ip_sum(ip_pseudo_sum(&ip, UDP_HEADER_SIZE), bytes + udp, w.len - udp);

	put_u16(&w, sum ? sum : 0xffff);
	ip_set_length(bytes, w.len);
	return sendto(fd, bytes, w.len, 0, (struct sockaddr *)&to, sizeof(to)) > 0;
}
