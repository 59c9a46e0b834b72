/* What the load tools share. They speak IPv4 only, and exit at the first error. */
#pragma once

#include <err.h>
#include <netinet/in.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <time.h>

#include "base/addr.h"
#include "wire/lisp.h"

#define BATCH 64

struct batch {
	struct mmsghdr messages[BATCH];
	struct iovec vectors[BATCH];
	struct sockaddr_in peers[BATCH];
	uint8_t data[BATCH][2048];
};

static inline void batch_reset(struct batch *batch, int count)
{
	for (int i = 0; i < count; i++) {
		batch->vectors[i] = (struct iovec){batch->data[i], sizeof(batch->data[i])};
		batch->messages[i].msg_hdr = (struct msghdr){
		        &batch->peers[i], sizeof(batch->peers[i]), &batch->vectors[i], 1};
	}
}

/* The clock of the kernel's packet timestamps. */
static inline usec tool_now(void)
{
	struct timespec now;

	clock_gettime(CLOCK_REALTIME, &now);
	return now.tv_sec * SECOND + now.tv_nsec / 1000;
}

static inline struct endpoint tool_endpoint(const char *address)
{
	struct endpoint endpoint = {.port = LISP_CONTROL_PORT};

	if (addr_parse(address, &endpoint.addr) || endpoint.addr.afi != AFI_IPV4)
		errx(EXIT_USAGE, "%s is not an IPv4 address", address);
	return endpoint;
}

static inline uint32_t tool_number(const char *text)
{
	uint32_t number;

	if (!number_parse(text, UINT32_MAX, &number) || !number)
		errx(EXIT_USAGE, "%s is not a positive number", text);
	return number;
}

static inline int tool_socket(const struct endpoint *local)
{
	struct sockaddr_storage address;
	int fd = socket(AF_INET, SOCK_DGRAM, 0);

	if (bind(fd, (struct sockaddr *)&address, endpoint_to_sockaddr(local, &address)) != 0)
		err(EXIT_RUNTIME, "%s", ENDPOINT_TEXT(local));
	setsockopt(fd, SOL_SOCKET, SO_RCVBUFFORCE, &(int){8 << 20}, sizeof(int));
	return fd;
}

/* The benchmarks' tables hold the /28s of 10.0.0.0/8, in order. */
static inline struct addr table_host(uint32_t index)
{
	return addr_make(AFI_IPV4, &(uint32_t){htonl((10U << 24) + 16 * index + 1)});
}
