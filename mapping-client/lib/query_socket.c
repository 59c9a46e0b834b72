#include "mapping-client/lib/query.h"

#include <errno.h>
#include <netdb.h>
#include <poll.h>
#include <sys/random.h>
#include <unistd.h>

#include "base/daemon/clock.h"

bool host_resolve(const char *host, enum afi afi, struct addr *addr, struct error *error)
{
	struct addrinfo *found,
	        hints = {.ai_family = afi ? afi_family(afi) : AF_UNSPEC, .ai_socktype = SOCK_DGRAM};

	if (!addr_parse(host, addr))
		return !afi || addr->afi == afi ||
		       error_set(error, "%s is not in the source address's family", host);

	int code = getaddrinfo(host, NULL, &hints, &found);

	if (code)
		return error_set(error, "cannot resolve '%s': %s", host, gai_strerror(code));
	*addr = endpoint_from_sockaddr(found->ai_addr).addr;
	freeaddrinfo(found);
	return true;
}

int query_socket(enum afi afi, int type, const struct addr *source, struct error *error)
{
	int fd = socket(afi_family(afi), type | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);

	if (fd < 0)
		error_set(error, "cannot open a socket: %m");
	if (fd < 0 || !source->afi || endpoint_bind(fd, &(struct endpoint){*source}))
		return fd;
	error_set(error, "cannot send from %s: %m", ADDR_TEXT(source));
	close(fd);
	return -1;
}

uint64_t query_random(void)
{
	uint64_t value = 0;

	while (getrandom(&value, sizeof(value), 0) < 0 && errno == EINTR)
		;
	return value;
}

usec query_now(void)
{
	return clock_now(&(struct clock){0});
}

bool query_wait(int fd, short events, usec deadline)
{
	struct pollfd watched = {.fd = fd, .events = events};

	for (usec left; (left = deadline - query_now()) > 0;)
		if (poll(&watched, 1, (int)MIN(left / MSEC + 1, 60000)) > 0)
			return true;
	return false;
}
