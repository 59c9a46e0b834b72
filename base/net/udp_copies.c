#include "base/net/udp_copies.h"

#include <linux/filter.h>
#include <linux/if_packet.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/cursor.h"
#include "base/mem.h"
#include "base/net/socket.h"
#include "base/net/udp_socket.h"

#define READS_AT_ONCE 256
#define BUFFER_SIZE (4 * 1024 * 1024)

struct udp_copies {
	void (*receive)(void *ctx, const struct datagram *datagram);
	void *ctx;
	uint16_t port;
	size_t count;
	struct raw_socket {
		struct udp_copies *copies;
		bool ipv4; /* then what it reads starts with the IP header */
		int fd;
		struct watch *watch;
	} sockets[2];
	struct udp_batch batch;
	uint8_t bytes[UINT16_MAX];
};

static void take(const struct raw_socket *sock, size_t len)
{
	struct udp_copies *copies = sock->copies;
	struct reader r = reader_of(copies->bytes, len);
	struct datagram datagram = {.from = endpoint_from_sockaddr(&copies->batch.envelopes->peer),
	                            .to = udp_batch_destination(&copies->batch, 0),
	                            .link = udp_batch_link(&copies->batch, 0)};

	get_span(&r, sock->ipv4 ? 4 * (size_t)(copies->bytes[0] & 0xf) : 0);
	datagram.from.port = get_u16(&r);
	bool wanted = get_u16(&r) == copies->port;

	get_span(&r, 4);
	datagram.len = reader_left(&r);
	datagram.data = get_span(&r, datagram.len);
	if (wanted && reader_ok(&r))
		copies->receive(copies->ctx, &datagram);
}

static void readable(void *ctx)
{
	const struct raw_socket *sock = ctx;
	struct udp_copies *copies = sock->copies;

	for (size_t i = 0; i < READS_AT_ONCE; i++) {
		udp_batch_expect(&copies->batch, 0, copies->bytes, sizeof(copies->bytes));
		ssize_t len = recvmsg(sock->fd, &copies->batch.messages->msg_hdr, 0);

		if (len < 0)
			return;
		take(sock, (size_t)len);
	}
}

void udp_copies_set_port(struct udp_copies *copies, uint16_t port)
{
	copies->port = port;
	for (const struct raw_socket *sock = copies->sockets;
	     sock < copies->sockets + copies->count; sock++) {
		struct sock_filter code[] = {
		        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, (uint32_t)(SKF_AD_OFF + SKF_AD_PKTTYPE)),
		        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, PACKET_HOST, 0, 4),
		        /* X becomes the length of what lies before the UDP header. */
		        BPF_STMT(BPF_LDX | (sock->ipv4 ? BPF_B | BPF_MSH : BPF_IMM), 0),
		        BPF_STMT(BPF_LD | BPF_H | BPF_IND, 2),
		        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, port, 0, 1),
		        BPF_STMT(BPF_RET | BPF_K, port ? UINT16_MAX : 0),
		        BPF_STMT(BPF_RET | BPF_K, 0),
		};
		struct sock_fprog filter = {ARRAY_LEN(code), code};

		setsockopt(sock->fd, SOL_SOCKET, SO_ATTACH_FILTER, &filter, sizeof(filter));
	}
}

static void open_family(struct udp_copies *copies, struct loop *loop, enum afi afi)
{
	int fd = socket(afi_family(afi), SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, IPPROTO_UDP);
	bool ipv4 = afi == AFI_IPV4;

	if (fd < 0)
		return;
	struct raw_socket *sock = &copies->sockets[copies->count++];

	socket_set(fd, ipv4 ? IPPROTO_IP : IPPROTO_IPV6, ipv4 ? IP_PKTINFO : IPV6_RECVPKTINFO, 1);
	socket_set(fd, SOL_SOCKET, SO_RCVBUF, BUFFER_SIZE);
	*sock = (struct raw_socket){copies, ipv4, fd, watch_fd(loop, fd, readable, sock)};
}

struct udp_copies *udp_copies_new(struct loop *loop,
                                  void (*receive)(void *ctx, const struct datagram *datagram),
                                  void *ctx)
{
	struct udp_copies *copies = NEW(struct udp_copies);

	copies->receive = receive;
	copies->ctx = ctx;
	open_family(copies, loop, AFI_IPV4);
	open_family(copies, loop, AFI_IPV6);
	udp_copies_set_port(copies, 0);
	if (copies->count)
		return copies;
	free(copies);
	return NULL;
}

void udp_copies_free(struct udp_copies *copies)
{
	for (size_t i = 0; copies && i < copies->count; i++) {
		watch_free(copies->sockets[i].watch);
		close(copies->sockets[i].fd);
	}
	free(copies);
}
