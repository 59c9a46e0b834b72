/*
 * requests LOCAL SERVER PREFIXES MILLISECONDS: asks for random hosts in the table as fast as the
 * server answers. Prints how many datagrams came back, and how many of them held the right mapping.
 */
#include <netinet/udp.h>
#include <stdio.h>

#include "tests/bench/tools/tool.h"
#include "tests/unit/support/prng.h"
#include "wire/ecm.h"
#include "wire/reply.h"
#include "wire/request.h"

/* Requests under way: enough to keep the server busy, and few enough for a default buffer. */
#define WINDOW 192

struct load {
	int fd;
	struct endpoint local, server;
	uint32_t prefixes;
	struct prng prng;
	unsigned long answered, right;
};

/* The nonce tells which host was asked for. */
static void put_request(struct load *load, struct writer *w)
{
	static struct map_request request = {.rloc_count = 1};
	static struct question question;
	uint8_t bytes[128];
	struct writer inner = {bytes, sizeof(bytes)};
	uint32_t index = prng_below(&load->prng, load->prefixes);
	struct addr host = table_host(index);

	request.nonce = prng_next(&load->prng) << 32 | index;
	request.rlocs[0] = load->local.addr;
	question.eid = prefix_host(0, &host);
	map_request_put(&inner, &request, &question, 1);
	ecm_put(w,
	        &(struct ecm){load->local, {host, LISP_CONTROL_PORT}, reader_of(bytes, inner.len)});
}

/* As one GSO send, so that this tool needs less time for a request than any server does. */
static void send_requests(struct load *load, int count)
{
	static uint8_t bytes[BATCH * 256];
	struct sockaddr_storage to;
	size_t len = 0;

	for (int i = 0; i < count; i++) {
		struct writer w = {bytes + len, 256};

		put_request(load, &w);
		len += w.len;
	}
	static int segment;

	if (!segment) {
		segment = (int)len / count;
		setsockopt(load->fd, SOL_UDP, UDP_SEGMENT, &segment, sizeof(segment));
	}
	if (sendto(load->fd, bytes, len, 0, (struct sockaddr *)&to,
	           endpoint_to_sockaddr(&load->server, &to)) < 0)
		err(EXIT_RUNTIME, "send");
}

static bool is_right(const uint8_t *data, size_t len)
{
	struct reader r = reader_of(data, len);
	struct map_reply reply;
	struct record record;

	if (!map_reply_parse(&r, &reply) || !records_next(&reply.records, &record))
		return false;
	struct addr host = table_host((uint32_t)reply.nonce);

	return record.locator_count && prefix_holds(&record.eid, &host);
}

/* It never sleeps, so the server never pays for waking it. */
static void run(struct load *load, usec end)
{
	static struct batch batch;
	usec heard = tool_now();

	for (int waiting = 0, count = BATCH; tool_now() < end;) {
		for (; waiting + BATCH / 2 <= WINDOW; waiting += BATCH / 2)
			send_requests(load, BATCH / 2);
		batch_reset(&batch, count);
		count = recvmmsg(load->fd, batch.messages, BATCH, MSG_DONTWAIT, NULL);
		for (int i = 0; i < count; i++, waiting--, load->answered++)
			load->right += is_right(batch.data[i], batch.messages[i].msg_len);
		if (count <= 0 && tool_now() - heard < 50 * MSEC)
			continue;
		if (count <= 0)
			waiting = 0; /* they were lost */
		heard = tool_now();
	}
}

int main(int argc, char **argv)
{
	if (argc != 5)
		errx(EXIT_USAGE, "usage: requests LOCAL SERVER PREFIXES MILLISECONDS");
	struct load load = {.local = tool_endpoint(argv[1]),
	                    .server = tool_endpoint(argv[2]),
	                    .prefixes = tool_number(argv[3])};

	load.fd = tool_socket(&load.local);
	run(&load, tool_now() + tool_number(argv[4]) * MSEC);
	printf("%lu %lu\n", load.answered, load.right);
	return 0;
}
