#include "tests/unit/support/real_loop.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/net/socket.h"

static void stop(void *loop)
{
	loop_stop(loop);
}

void real_turn(struct loop *loop, usec since, const char *what)
{
	struct timer timer;

	if (clock_now(&loop->clock) - since > 20 * SECOND) {
		fprintf(stderr, "waited in vain for %s\n", what);
		abort();
	}
	timer_init(&timer, &loop->clock, stop, loop);
	timer_start(&timer, 200);
	loop_run(loop);
	timer_stop(&timer);
}

struct endpoint real_endpoint(const char *address, uint16_t port)
{
	struct endpoint endpoint = {.port = port};

	if (addr_parse(address, &endpoint.addr))
		abort();
	return endpoint;
}

uint16_t real_free_port(void)
{
	for (;;) {
		int tcp = socket_open(AFI_IPV4, SOCK_STREAM),
		    udp = socket_open(AFI_IPV4, SOCK_DGRAM);
		struct endpoint any = {{AFI_IPV4}};

		if (!socket_bind(tcp, &any, 0))
			abort();
		any = socket_local(tcp);
		bool both = socket_bind(udp, &any, 0);

		close(tcp);
		close(udp);
		if (both)
			return any.port;
	}
}
