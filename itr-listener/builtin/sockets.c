#include "itr-listener/builtin/sockets.h"

#include <errno.h>
#include <netinet/in.h>
#include <unistd.h>

#define BUFFER_SIZE (4 << 20) /* for bursts, such as a queue's release */

int socket_bound(enum afi afi, uint16_t port)
{
	struct sockaddr_storage any;
	socklen_t len = endpoint_to_sockaddr(&(struct endpoint){{(uint8_t)afi}, port}, &any);
	int fd = socket(afi_family(afi), SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

	if (fd < 0)
		return -1;
	if (afi == AFI_IPV6)
		socket_set(fd, IPPROTO_IPV6, IPV6_V6ONLY, 1);
	/* A socket with a port of the kernel's choice only sends. */
	socket_set(fd, SOL_SOCKET, SO_RCVBUF, port ? BUFFER_SIZE : 0);
	socket_set(fd, SOL_SOCKET, port ? SO_RCVBUFFORCE : SO_SNDBUFFORCE, BUFFER_SIZE);
	if (bind(fd, (struct sockaddr *)&any, len) == 0)
		return fd;
	int failure = errno;

	close(fd);
	errno = failure;
	return -1;
}
