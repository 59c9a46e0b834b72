#include "router/host/receiver.h"

#include <errno.h>
#include <netinet/in.h>
#include <netinet/udp.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/mem.h"
#include "base/net/socket.h"
#include "wire/lisp.h"

#define MESSAGES 32
#define PRIVATE_BUFFER (4 << 20)

struct port {
	struct tunnel_receiver *receiver;
	int fd;
	struct watch *watch;
};

struct tunnel_receiver {
	const struct tunnel_receiver_handler *handler;
	void *ctx;
	struct port ports[2];
	struct mmsghdr messages[MESSAGES];
	struct slot {
		struct iovec part;
		struct sockaddr_in6 from;
		_Alignas(struct cmsghdr) char control[3 * CMSG_SPACE(sizeof(int))];
	} slots[MESSAGES];
	uint8_t data[MESSAGES][UINT16_MAX + 1];
};

static void prepare(struct tunnel_receiver *receiver, int i)
{
	struct slot *slot = &receiver->slots[i];

	slot->part = (struct iovec){receiver->data[i], sizeof(receiver->data[i])};
	receiver->messages[i].msg_hdr = (struct msghdr){
	        .msg_name = &slot->from,
	        .msg_namelen = sizeof(slot->from),
	        .msg_iov = &slot->part,
	        .msg_iovlen = 1,
	        .msg_control = slot->control,
	        .msg_controllen = sizeof(slot->control),
	};
}

/* Returns the size of the datagrams that the kernel has joined, or 0. */
static size_t read_control(struct msghdr *message, struct outer *outer)
{
	size_t size = 0;

	for (struct cmsghdr *c = CMSG_FIRSTHDR(message); c; c = CMSG_NXTHDR(message, c)) {
		int value = *CMSG_DATA(c); /* IP_TOS is one byte */

		if (c->cmsg_len == CMSG_LEN(sizeof(value)))
			memcpy(&value, CMSG_DATA(c), sizeof(value));
		if (c->cmsg_level == IPPROTO_UDP)
			size = (size_t)value;
		else if (c->cmsg_type == (c->cmsg_level == IPPROTO_IP ? IP_TTL : IPV6_HOPLIMIT))
			outer->ttl = (uint8_t)value;
		else
			outer->class = (uint8_t)value;
	}
	return size;
}

static void deliver(struct tunnel_receiver *receiver, int i)
{
	struct outer outer = {endpoint_from_sockaddr(&receiver->slots[i].from).addr, 0, UINT8_MAX};
	size_t size = read_control(&receiver->messages[i].msg_hdr, &outer);
	size_t left = receiver->messages[i].msg_len;
	uint8_t *data = receiver->data[i];

	do {
		size_t len = size ? MIN(size, left) : left;

		receiver->handler->datagram(receiver->ctx, &outer, data, len);
		data += len;
		left -= len;
	} while (left);
}

static void readable(void *ctx)
{
	struct port *port = ctx;
	struct tunnel_receiver *receiver = port->receiver;
	int count = recvmmsg(port->fd, receiver->messages, MESSAGES, 0, NULL);

	for (int i = 0; i < count; i++) {
		deliver(receiver, i);
		prepare(receiver, i);
	}
	receiver->handler->done(receiver->ctx);
}

/* Other hosts must not reach this socket by its own port, which the firewall does not guard. */
static int open_private(enum afi afi)
{
	static const struct endpoint loopback[] = {{{AFI_IPV4, {127, 0, 0, 1}}},
	                                           {{AFI_IPV6, {[15] = 1}}}};
	int fd = socket_open(afi, SOCK_DGRAM);

	if (fd < 0)
		return -1;
	socket_set(fd, SOL_SOCKET, SO_RCVBUFFORCE, PRIVATE_BUFFER);
	return socket_bind(fd, &loopback[afi == AFI_IPV6], 0) ? fd : socket_abandon(fd);
}

static bool open_port(struct port *port, struct loop *loop, enum afi afi, bool public)
{
	port->fd = public ? socket_bound(afi, LISP_DATA_PORT) : open_private(afi);
	if (port->fd < 0)
		return errno == EAFNOSUPPORT;
	if (afi == AFI_IPV4) {
		socket_set(port->fd, IPPROTO_IP, IP_RECVTTL, 1);
		socket_set(port->fd, IPPROTO_IP, IP_RECVTOS, 1);
	} else {
		socket_set(port->fd, IPPROTO_IPV6, IPV6_RECVHOPLIMIT, 1);
		socket_set(port->fd, IPPROTO_IPV6, IPV6_RECVTCLASS, 1);
		socket_set(port->fd, IPPROTO_UDP, UDP_NO_CHECK6_RX, 1); /* RFC 9300, 5.3 */
	}
	port->watch = watch_fd(loop, port->fd, readable, port);
	return true;
}

struct tunnel_receiver *tunnel_receiver_open(struct loop *loop, bool public,
                                             const struct tunnel_receiver_handler *handler,
                                             void *ctx, struct error *error)
{
	struct tunnel_receiver *receiver = NEW(struct tunnel_receiver);

	receiver->handler = handler;
	receiver->ctx = ctx;
	receiver->ports[0] = receiver->ports[1] = (struct port){receiver, -1};
	for (int i = 0; i < MESSAGES; i++)
		prepare(receiver, i);
	if (open_port(&receiver->ports[0], loop, AFI_IPV4, public) &&
	    open_port(&receiver->ports[1], loop, AFI_IPV6, public))
		return receiver;
	error_set(error, "cannot bind the data port %d: %s", LISP_DATA_PORT,
	          errno == EADDRINUSE ? "another LISP router has it" : strerror(errno));
	tunnel_receiver_close(receiver);
	return NULL;
}

void tunnel_receiver_close(struct tunnel_receiver *receiver)
{
	if (!receiver)
		return;
	for (size_t i = 0; i < ARRAY_LEN(receiver->ports); i++) {
		watch_free(receiver->ports[i].watch);
		if (receiver->ports[i].fd >= 0)
			close(receiver->ports[i].fd);
	}
	free(receiver);
}

int tunnel_receiver_socket(const struct tunnel_receiver *receiver, enum afi afi)
{
	return receiver->ports[afi == AFI_IPV6].fd;
}

void tunnel_receiver_offload(struct tunnel_receiver *receiver, bool offload)
{
	for (size_t i = 0; i < ARRAY_LEN(receiver->ports); i++)
		if (receiver->ports[i].fd >= 0)
			socket_set(receiver->ports[i].fd, IPPROTO_UDP, UDP_GRO, offload);
}
