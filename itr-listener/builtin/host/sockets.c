#include "itr-listener/builtin/host/sockets.h"

#include <netinet/in.h>

#define BUFFER_SIZE (4 << 20) /* for bursts, such as a queue's release */

int socket_bound(enum afi afi, uint16_t port)
{
	struct sockaddr_storage any;
	socklen_t len = endpoint_to_sockaddr(&(struct endpoint){{(uint8_t)afi}, port}, &any);
	int fd = socket_open(afi, SOCK_DGRAM);

	if (fd < 0)
		return -1;
	/* A socket with a port of the kernel's choice only sends. */
	socket_set(fd, SOL_SOCKET, SO_RCVBUF, port ? BUFFER_SIZE : 0);
	socket_set(fd, SOL_SOCKET, port ? SO_RCVBUFFORCE : SO_SNDBUFFORCE, BUFFER_SIZE);
	return bind(fd, (struct sockaddr *)&any, len) == 0 ? fd : socket_abandon(fd);
}
