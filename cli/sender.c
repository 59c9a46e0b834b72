#include "cli/sender.h"

#include <errno.h>
#include <net/if.h>
#include <netinet/in.h>
#include <unistd.h>

#include "base/daemon/clock.h"
#include "base/random.h"

static bool set_multicast(const struct sender *sender, int index)
{
	struct ip_mreqn via = {.imr_ifindex = index};
	int fd = sender->fd, hops = (int)sender->hops;

	if (sender->group.afi == AFI_IPV4)
		return !setsockopt(fd, IPPROTO_IP, IP_MULTICAST_TTL, &hops, sizeof(hops)) &&
		       !setsockopt(fd, IPPROTO_IP, IP_MULTICAST_IF, &via, sizeof(via));
	return !setsockopt(fd, IPPROTO_IPV6, IPV6_MULTICAST_HOPS, &hops, sizeof(hops)) &&
	       !setsockopt(fd, IPPROTO_IPV6, IPV6_MULTICAST_IF, &index, sizeof(index));
}

static bool bind_source(const struct sender *sender)
{
	struct sockaddr_storage from;
	socklen_t len = endpoint_to_sockaddr(&(struct endpoint){sender->source}, &from);

	return bind(sender->fd, (struct sockaddr *)&from, len) == 0;
}

static bool set_up(const struct sender *sender, struct error *error)
{
	int index = sender->interface ? (int)if_nametoindex(sender->interface) : 0;

	if (sender->interface && !index)
		return error_set(error, "there is no interface '%s'", sender->interface);
	if (!set_multicast(sender, index))
		return error_set(error, "cannot set up multicast: %s", strerror(errno));
	if (sender->source.afi && !bind_source(sender))
		return error_set(error, "cannot send from %s: %s", ADDR_TEXT(&sender->source),
		                 strerror(errno));
	return true;
}

bool sender_open(struct sender *sender, struct error *error)
{
	if (!sender->group.afi)
		addr_parse(TRIGGER_GROUP, &sender->group);
	if (!sender->port)
		sender->port = LISP_CONTROL_PORT;
	if (!sender->hops)
		sender->hops = 1;
	sender->fd = socket(afi_family(sender->group.afi), SOCK_DGRAM | SOCK_CLOEXEC, 0);
	if (sender->fd < 0)
		return error_set(error, "cannot open a socket: %s", strerror(errno));
	if (set_up(sender, error))
		return true;
	sender_close(sender);
	return false;
}

bool sender_send(struct sender *sender, const struct trigger *trigger, struct error *error)
{
	struct endpoint group = {sender->group, (uint16_t)sender->port};
	struct sockaddr_storage to;
	socklen_t to_len = endpoint_to_sockaddr(&group, &to);
	struct trigger rest = *trigger;

	for (;;) {
		uint8_t data[LISP_DATAGRAM_MAX];
		struct writer w = WRITER_OF(data);
		size_t taken = trigger_put(&w, &rest, random_u64());

		if (sender->key.len)
			seal_put(&w, (uint64_t)clock_wall(&(struct clock){0}), &sender->key);
		if (w.full)
			return error_set(error, "the trigger does not fit in a datagram");
		if (sendto(sender->fd, data, w.len, 0, (struct sockaddr *)&to, to_len) < 0)
			return error_set(error, "cannot send to %s: %s", ENDPOINT_TEXT(&group),
			                 strerror(errno));
		if (taken == 0 || taken == rest.addr_count)
			return true;
		rest.addrs += taken;
		rest.addr_count -= taken;
	}
}

void sender_close(struct sender *sender)
{
	close(sender->fd);
	sender->fd = -1;
}
