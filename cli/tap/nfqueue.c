#include "cli/tap/nfqueue.h"

#ifndef WITHOUT_NFQUEUE

#include <arpa/inet.h>
#include <errno.h>
#include <libmnl/libmnl.h>
#include <libnetfilter_queue/libnetfilter_queue.h>
#include <linux/netfilter.h>
#include <pcap/dlt.h>
#include <stdlib.h>

#include "base/log.h"
#include "base/mem.h"

/* The socket fills before the queue does. A gap in the packets' numbers then shows it. */
#define QUEUE_LENGTH 1024
#define PACKETS_AT_ONCE 64

/*
 * A queued packet still fills its sender's socket, which by default takes 208 KiB. Kept and unread
 * packets stay below that together, or a resolver on this host would stall before the queue was
 * full.
 */
#define SHARED_MEMORY (200 << 10)
#define KEPT_MEMORY_MAX (168 << 10)
#define UNREAD_MEMORY_MAX (144 << 10)

struct nfqueue {
	struct loop *loop;
	struct decoder *decoder;
	struct error *error;
	struct mnl_socket *socket;
	struct watch *watch;
	uint16_t number;
	uint32_t packet;            /* the kernel's number for the last one read */
	size_t memory, kept_memory; /* in their senders' sockets: of that packet, and of the kept */
	bool kept, closing;
	_Alignas(struct nlmsghdr) char out[256], in[UINT16_MAX + 4096];
};

static struct nlmsghdr *message_start(struct nfqueue *queue, uint16_t type)
{
	const struct nfgenmsg header = {AF_UNSPEC, NFNETLINK_V0, htons(queue->number)};

	memset(queue->out, 0, sizeof(queue->out));
	struct nlmsghdr *message = mnl_nlmsg_put_header(queue->out);

	message->nlmsg_type = NFNL_SUBSYS_QUEUE << 8 | type;
	message->nlmsg_flags = NLM_F_REQUEST;
	memcpy(mnl_nlmsg_put_extra_header(message, sizeof(header)), &header, sizeof(header));
	return message;
}

static bool message_send(struct nfqueue *queue, const struct nlmsghdr *message)
{
	return mnl_socket_sendto(queue->socket, message, message->nlmsg_len) >= 0;
}

static void fail_later(struct nfqueue *queue, const char *verb)
{
	error_set(queue->error, "cannot %s queue %u: %m", verb, queue->number);
	loop_stop(queue->loop);
}

static void pass(struct nfqueue *queue, uint32_t packet)
{
	struct nlmsghdr *message = message_start(queue, NFQNL_MSG_VERDICT);

	nfq_nlmsg_verdict_put(message, (int)packet, NF_ACCEPT);
	if (!message_send(queue, message))
		fail_later(queue, "write to");
}

static bool limit_unread(struct nfqueue *queue)
{
	/* The kernel doubles it. */
	int size = (int)MIN(SHARED_MEMORY - queue->kept_memory, UNREAD_MEMORY_MAX) / 2;

	return setsockopt(mnl_socket_get_fd(queue->socket), SOL_SOCKET, SO_RCVBUF, &size,
	                  sizeof(size)) == 0;
}

bool nfqueue_can_keep(const struct nfqueue *queue)
{
	return queue->kept_memory + queue->memory <= KEPT_MEMORY_MAX;
}

struct kept_packet nfqueue_keep(struct nfqueue *queue)
{
	queue->kept = true;
	queue->kept_memory += queue->memory;
	limit_unread(queue);
	return (struct kept_packet){queue->packet, queue->memory};
}

void nfqueue_pass(struct nfqueue *queue, struct kept_packet packet)
{
	pass(queue, packet.number);
	queue->kept_memory -= packet.memory;
	limit_unread(queue);
}

static void note_number(struct nfqueue *queue, uint32_t packet)
{
	uint32_t missed = packet - queue->packet - 1;

	queue->packet = packet;
	queue->decoder->counts[TAP_OVERRUN] += missed;
	if (missed)
		log_limited(LEVEL_WARNING,
		            "queue %u was full, and %u packets passed unseen: the tap is too slow",
		            queue->number, missed);
}

static void take_packet(struct nfqueue *queue, const struct nlmsghdr *message)
{
	struct nlattr *attributes[NFQA_MAX + 1] = {0};

	if (nfq_nlmsg_parse(message, attributes) < 0 || !attributes[NFQA_PACKET_HDR])
		return;
	const struct nfqnl_msg_packet_hdr *header =
	        mnl_attr_get_payload(attributes[NFQA_PACKET_HDR]);
	const struct nlattr *payload = attributes[NFQA_PAYLOAD];
	size_t len = payload ? mnl_attr_get_payload_len(payload) : 0;

	note_number(queue, ntohl(header->packet_id));
	queue->kept = false;
	/* Only a packet from a local socket has an owner. The kernel adds its own structures to it,
	 * and rounds up to a power of two. */
	queue->memory = attributes[NFQA_UID] ? 832 + 2 * len : 0;
	if (payload && !queue->closing)
		decoder_take(queue->decoder, clock_wall(&queue->loop->clock),
		             mnl_attr_get_payload(payload), len);
	if (!queue->kept)
		pass(queue, queue->packet);
}

/* The kernel sends each message by itself. False if none waits. */
static bool take_message(struct nfqueue *queue)
{
	const struct nlmsghdr *message = (const void *)queue->in;
	ssize_t len =
	        recv(mnl_socket_get_fd(queue->socket), queue->in, sizeof(queue->in), MSG_DONTWAIT);

	if (len < 0 && errno != EAGAIN)
		fail_later(queue, "read");
	if (len < 0 || !mnl_nlmsg_ok(message, (int)len))
		return false;
	/* An error means only that a packet has gone with its interface or a firewall chain. */
	if (message->nlmsg_type != NLMSG_ERROR)
		take_packet(queue, message);
	return true;
}

static void on_readable(void *ctx)
{
	for (size_t i = 0; i < PACKETS_AT_ONCE && take_message(ctx); i++)
		;
}

/* In one message, since the kernel drops packets until it is set up. False with errno set. */
static bool bind_queue(struct nfqueue *queue)
{
	const uint32_t flags = NFQA_CFG_F_FAIL_OPEN | NFQA_CFG_F_GSO | NFQA_CFG_F_UID_GID;
	struct nlmsghdr *message = message_start(queue, NFQNL_MSG_CONFIG);

	nfq_nlmsg_cfg_put_cmd(message, AF_UNSPEC, NFQNL_CFG_CMD_BIND);
	nfq_nlmsg_cfg_put_params(message, NFQNL_COPY_PACKET, UINT16_MAX);
	nfq_nlmsg_cfg_put_qmaxlen(message, QUEUE_LENGTH);
	mnl_attr_put_u32(message, NFQA_CFG_FLAGS, htonl(flags));
	mnl_attr_put_u32(message, NFQA_CFG_MASK, htonl(flags));
	if (!message_send(queue, message))
		return false;
	/* A refusal has come by now. A packet is left for the loop. */
	const struct nlmsghdr *reply = (const void *)queue->in;

	if (recv(mnl_socket_get_fd(queue->socket), queue->in, sizeof(queue->in),
	         MSG_DONTWAIT | MSG_PEEK) < 0 ||
	    reply->nlmsg_type != NLMSG_ERROR)
		return true;
	errno = -((const struct nlmsgerr *)mnl_nlmsg_get_payload(reply))->error;
	return false;
}

static bool open_socket(struct nfqueue *queue)
{
	int on = 1;

	queue->socket = mnl_socket_open2(NETLINK_NETFILTER, SOCK_CLOEXEC);
	return queue->socket && limit_unread(queue) &&
	       mnl_socket_setsockopt(queue->socket, NETLINK_NO_ENOBUFS, &on, sizeof(on)) == 0;
}

struct nfqueue *nfqueue_open(struct loop *loop, uint16_t number, struct decoder *decoder,
                             struct error *error)
{
	struct nfqueue *queue = NEW(struct nfqueue);

	*queue = (struct nfqueue){loop, decoder, error, .number = number};
	decoder->link_type = DLT_RAW;
	/* The rules have chosen. A redirected answer is queued before it gets port 53 back. */
	decoder->any_port = true;
	if (open_socket(queue) && bind_queue(queue)) {
		queue->watch = watch_fd(loop, mnl_socket_get_fd(queue->socket), on_readable, queue);
		return queue;
	}
	error_set(error, "cannot take queue %u: %m%s", number,
	          errno == EPERM ? " (it needs CAP_NET_ADMIN, and no other reader)" : "");
	if (queue->socket)
		mnl_socket_close(queue->socket);
	free(queue);
	return NULL;
}

/* The kernel drops what is still queued when the socket closes. */
void nfqueue_close(struct nfqueue *queue)
{
	struct nlmsghdr *message = message_start(queue, NFQNL_MSG_CONFIG);

	/* A queue of no length is always full, so new packets pass it by. */
	nfq_nlmsg_cfg_put_qmaxlen(message, 0);
	message_send(queue, message);
	queue->closing = true;
	for (size_t i = 0; i < QUEUE_LENGTH && take_message(queue); i++)
		;
	watch_free(queue->watch);
	mnl_socket_close(queue->socket);
	free(queue);
}

#else

struct nfqueue *nfqueue_open(UNUSED struct loop *loop, UNUSED uint16_t number,
                             UNUSED struct decoder *decoder, struct error *error)
{
	error_set(error, "--queue needs a premap that was built with libnetfilter_queue");
	return NULL;
}

/* Without the library no queue can be opened, so the functions below are never called. */
bool nfqueue_can_keep(UNUSED const struct nfqueue *queue)
{
	return false;
}

struct kept_packet nfqueue_keep(UNUSED struct nfqueue *queue)
{
	return (struct kept_packet){0};
}

void nfqueue_pass(UNUSED struct nfqueue *queue, UNUSED struct kept_packet packet)
{
}

void nfqueue_close(UNUSED struct nfqueue *queue)
{
}

#endif
