#include "base/net/udp_socket.h"

void udp_batch_expect(struct udp_batch *batch, size_t slot, void *buffer, size_t size)
{
	struct udp_envelope *envelope = &batch->envelopes[slot];

	envelope->data = (struct iovec){buffer, size};
	batch->messages[slot].msg_hdr =
	        (struct msghdr){.msg_name = &envelope->peer,
	                        .msg_namelen = sizeof(envelope->peer),
	                        .msg_iov = &envelope->data,
	                        .msg_iovlen = 1,
	                        .msg_control = envelope->control,
	                        .msg_controllen = sizeof(envelope->control)};
}

struct addr udp_batch_destination(struct udp_batch *batch, size_t slot)
{
	const struct cmsghdr *info = CMSG_FIRSTHDR(&batch->messages[slot].msg_hdr);

	if (!info)
		return (struct addr){0};
	if (info->cmsg_level == IPPROTO_IP)
		return addr_make(AFI_IPV4,
		                 CMSG_DATA(info) + offsetof(struct in_pktinfo, ipi_spec_dst));
	return addr_make(AFI_IPV6, CMSG_DATA(info) + offsetof(struct in6_pktinfo, ipi6_addr));
}

unsigned udp_batch_link(struct udp_batch *batch, size_t slot)
{
	const struct cmsghdr *info = CMSG_FIRSTHDR(&batch->messages[slot].msg_hdr);
	unsigned link = 0;

	if (info)
		memcpy(&link,
		       CMSG_DATA(info) + (info->cmsg_level == IPPROTO_IP
		                                  ? offsetof(struct in_pktinfo, ipi_ifindex)
		                                  : offsetof(struct in6_pktinfo, ipi6_ifindex)),
		       sizeof(link));
	return link;
}

static size_t put_source(struct udp_envelope *envelope, const struct addr *source)
{
	struct cmsghdr *info = memset(envelope->control, 0, sizeof(envelope->control));

	if (source->afi == AFI_IPV4) {
		*info = (struct cmsghdr){.cmsg_len = CMSG_LEN(sizeof(struct in_pktinfo)),
		                         .cmsg_level = IPPROTO_IP,
		                         .cmsg_type = IP_PKTINFO};
		memcpy(CMSG_DATA(info) + offsetof(struct in_pktinfo, ipi_spec_dst), source->bytes,
		       4);
	} else {
		*info = (struct cmsghdr){.cmsg_len = CMSG_LEN(sizeof(struct in6_pktinfo)),
		                         .cmsg_level = IPPROTO_IPV6,
		                         .cmsg_type = IPV6_PKTINFO};
		memcpy(CMSG_DATA(info) + offsetof(struct in6_pktinfo, ipi6_addr), source->bytes,
		       16);
	}
	return info->cmsg_len;
}

void udp_batch_address(struct udp_batch *batch, size_t slot, const struct endpoint *to,
                       const struct addr *source, const void *data, size_t len)
{
	struct udp_envelope *envelope = &batch->envelopes[slot];
	struct msghdr *header = &batch->messages[slot].msg_hdr;

	udp_batch_expect(batch, slot, (void *)data, len);
	header->msg_namelen = endpoint_to_sockaddr(to, &envelope->peer);
	header->msg_controllen = source ? put_source(envelope, source) : 0;
}
