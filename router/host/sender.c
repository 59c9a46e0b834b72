#include "router/host/sender.h"

#include <errno.h>
#include <netinet/in.h>
#include <netinet/udp.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/mem.h"
#include "base/net/socket.h"

struct ports {
	int fds[SENDER_PORTS];
	size_t count;
	unsigned link;
};

struct tunnel_sender {
	struct paths *paths;
	bool can_segment;
	/* By family. A family sends from one locator at a time, so it needs only one pinned set. */
	struct ports plain[2], pinned[2];
};

struct control {
	_Alignas(struct cmsghdr) char bytes[CMSG_SPACE(sizeof(struct in6_pktinfo)) +
	                                    3 * CMSG_SPACE(sizeof(int))];
	size_t len;
};

static void allow_fragments(int fd, unsigned afi, bool allow)
{
	if (afi == AFI_IPV4)
		socket_set(fd, IPPROTO_IP, IP_MTU_DISCOVER,
		           allow ? IP_PMTUDISC_DONT : IP_PMTUDISC_DO);
	else
		socket_set(fd, IPPROTO_IPV6, IPV6_MTU_DISCOVER,
		           allow ? IPV6_PMTUDISC_WANT : IPV6_PMTUDISC_DO);
}

static void close_ports(struct ports *ports)
{
	while (ports->count)
		close(ports->fds[--ports->count]);
}

static bool open_ports(struct ports *ports, enum afi afi, unsigned link)
{
	close_ports(ports);
	ports->link = link;
	while (ports->count < SENDER_PORTS) {
		int fd = socket_bound(afi, 0);

		if (fd < 0)
			return errno == EAFNOSUPPORT;
		allow_fragments(fd, afi, false);
		socket_pin(fd, link);
		ports->fds[ports->count++] = fd;
	}
	return true;
}

struct tunnel_sender *tunnel_sender_open(struct paths *paths, struct error *error)
{
	struct tunnel_sender *sender = NEW(struct tunnel_sender);

	sender->paths = paths;
	if (!open_ports(&sender->plain[0], AFI_IPV4, 0) ||
	    !open_ports(&sender->plain[1], AFI_IPV6, 0)) {
		error_set(error, "cannot open a socket to send data: %s", strerror(errno));
		tunnel_sender_close(sender);
		return NULL;
	}
	/* A kernel without UDP_SEGMENT would ignore the request, and send one large datagram. */
	sender->can_segment = socket_set(sender->plain[0].fds[0], IPPROTO_UDP, UDP_SEGMENT, 0);
	return sender;
}

void tunnel_sender_close(struct tunnel_sender *sender)
{
	for (size_t family = 0; sender && family < ARRAY_LEN(sender->plain); family++) {
		close_ports(&sender->plain[family]);
		close_ports(&sender->pinned[family]);
	}
	free(sender);
}

static int socket_for(struct tunnel_sender *sender, const struct envelope *envelope)
{
	unsigned afi = envelope->locator->afi;
	unsigned link = egress_link(sender->paths->egress, envelope->source, envelope->locator);
	struct ports *ports = &(link ? sender->pinned : sender->plain)[afi == AFI_IPV6];

	if (ports->link != link || ports->count < SENDER_PORTS)
		open_ports(ports, afi, link);
	return ports->count == SENDER_PORTS ? ports->fds[envelope->flow % SENDER_PORTS] : -1;
}

static void control_add(struct control *control, int level, int type, const void *value, size_t len)
{
	struct cmsghdr header = {.cmsg_len = CMSG_LEN(len), .cmsg_level = level, .cmsg_type = type};

	memcpy(control->bytes + control->len, &header, sizeof(header));
	memcpy(control->bytes + control->len + CMSG_LEN(0), value, len);
	control->len += CMSG_SPACE(len);
}

static void control_fill(struct control *control, const struct envelope *envelope)
{
	int class = envelope->class, ttl = MAX(envelope->ttl, 1);

	if (envelope->source->afi == AFI_IPV4) {
		struct in_pktinfo from = {0};

		memcpy(&from.ipi_spec_dst, envelope->source->bytes, sizeof(from.ipi_spec_dst));
		control_add(control, IPPROTO_IP, IP_PKTINFO, &from, sizeof(from));
		control_add(control, IPPROTO_IP, IP_TOS, &class, sizeof(class));
		control_add(control, IPPROTO_IP, IP_TTL, &ttl, sizeof(ttl));
	} else {
		struct in6_pktinfo from = {0};

		memcpy(&from.ipi6_addr, envelope->source->bytes, sizeof(from.ipi6_addr));
		control_add(control, IPPROTO_IPV6, IPV6_PKTINFO, &from, sizeof(from));
		control_add(control, IPPROTO_IPV6, IPV6_TCLASS, &class, sizeof(class));
		control_add(control, IPPROTO_IPV6, IPV6_HOPLIMIT, &ttl, sizeof(ttl));
	}
}

static int send_each(int fd, const struct msghdr *model, struct batch *batch)
{
	struct mmsghdr messages[BATCH_DATAGRAMS];

	for (size_t i = 0; i < batch->count; i++) {
		messages[i].msg_hdr = *model;
		messages[i].msg_hdr.msg_iov = batch->parts[i];
		messages[i].msg_hdr.msg_iovlen = ARRAY_LEN(batch->parts[i]);
	}
	for (size_t done = 0; done < batch->count;) {
		int sent = sendmmsg(fd, messages + done, (unsigned)(batch->count - done), 0);

		if (sent < 0)
			return errno;
		done += (size_t)sent;
	}
	return 0;
}

static int send_whole(int fd, struct msghdr message, struct control *control, struct batch *batch)
{
	uint16_t size = (uint16_t)batch->size;

	control_add(control, IPPROTO_UDP, UDP_SEGMENT, &size, sizeof(size));
	message.msg_controllen = control->len;
	message.msg_iov = batch->parts[0];
	message.msg_iovlen = batch->count * ARRAY_LEN(batch->parts[0]);
	return sendmsg(fd, &message, 0) < 0 ? errno : 0;
}

static int transmit(struct tunnel_sender *sender, const struct envelope *envelope,
                    struct batch *batch, bool whole)
{
	unsigned afi = envelope->locator->afi;
	int fd = socket_for(sender, envelope);
	struct endpoint etr = {*envelope->locator, LISP_DATA_PORT};
	struct sockaddr_storage to;
	struct control control = {0};

	control_fill(&control, envelope);
	struct msghdr message = {.msg_name = &to,
	                         .msg_namelen = endpoint_to_sockaddr(&etr, &to),
	                         .msg_control = control.bytes,
	                         .msg_controllen = control.len};

	if (whole)
		return send_whole(fd, message, &control, batch);
	if (!envelope->fragment)
		return send_each(fd, &message, batch);
	allow_fragments(fd, afi, true);
	int failure = send_each(fd, &message, batch);

	allow_fragments(fd, afi, false);
	return failure;
}

int tunnel_sender_send(struct tunnel_sender *sender, const struct envelope *envelope,
                       struct batch *batch)
{
	bool whole = envelope->whole && !envelope->fragment && batch->count > 1 &&
	             sender->can_segment &&
	             !path_known(sender->paths, envelope->locator)->refuses_whole;
	int failure = transmit(sender, envelope, batch, whole);

	/* The route has IPsec or no checksum offload; or an older kernel means EMSGSIZE. */
	if (whole && (failure == EIO || failure == EINVAL)) {
		path_learn(sender->paths, envelope->source, envelope->locator)->refuses_whole =
		        true;
		failure = transmit(sender, envelope, batch, false);
	}
	if (failure == EMSGSIZE)
		path_learn(sender->paths, envelope->source, envelope->locator);
	return failure;
}
