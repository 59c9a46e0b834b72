#include "router/host/path.h"

#include <netinet/in.h>
#include <unistd.h>

#include "base/containers/map.h"
#include "base/net/socket.h"
#include "wire/lisp.h"

static size_t slot_of(const struct paths *paths, const struct addr *to)
{
	return hash_addr(map_seed(), to) % ARRAY_LEN(paths->at);
}

const struct path *path_known(const struct paths *paths, const struct addr *to)
{
	static const struct path unknown;
	const struct path *path = &paths->at[slot_of(paths, to)];

	return addr_equal(&path->to, to) && path->until > clock_now(paths->clock) ? path : &unknown;
}

/* A connected socket knows what IPsec adds to each packet, which route_query() cannot tell. */
static uint32_t ask_mtu(const struct addr *from, const struct addr *to, unsigned link)
{
	bool ipv4 = to->afi == AFI_IPV4;
	int fd = socket(afi_family(to->afi), SOCK_DGRAM | SOCK_CLOEXEC, 0), mtu = 0;
	socklen_t size = sizeof(mtu);

	if (fd < 0)
		return 0;
	socket_pin(fd, link);
	if (endpoint_bind(fd, &(struct endpoint){from ? *from : (struct addr){to->afi}}) &&
	    endpoint_connect(fd, &(struct endpoint){*to, LISP_DATA_PORT}))
		getsockopt(fd, ipv4 ? IPPROTO_IP : IPPROTO_IPV6, ipv4 ? IP_MTU : IPV6_MTU, &mtu,
		           &size);
	close(fd);
	return (uint32_t)mtu;
}

struct path *path_learn(struct paths *paths, const struct addr *from, const struct addr *to)
{
	struct path *path = &paths->at[slot_of(paths, to)];
	unsigned link = from ? egress_link(paths->egress, from, to) : 0;

	*path = (struct path){*to, false, ask_mtu(from, to, link),
	                      clock_now(paths->clock) + SECOND};
	return path;
}
