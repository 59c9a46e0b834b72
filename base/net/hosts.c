#include "base/net/hosts.h"

#include <stdlib.h>

#include "base/containers/list.h"
#include "base/log.h"
#include "base/mem.h"
#include "base/net/ares_loop.h"

#define HOSTS_MAX 64
#define KNOWN_AGAIN (5 * MINUTE)
#define UNKNOWN_AGAIN (5 * SECOND)

struct host {
	struct link link;
	struct hosts *hosts;
	struct addr addr;
	struct ares_loop *ares; /* new for each look-up, to follow /etc/resolv.conf */
	struct timer again;
	bool failing;
	char name[];
};

struct hosts {
	struct loop *loop;
	struct udp *udp;
	struct link all; /* the least recently used first */
	size_t count;
	struct timer changed;
	bool asking; /* within hosts_find(), which returns an immediate answer itself */
};

/* Keeps the address in use while DNS still lists it, so that round-robin breaks no session. */
static struct addr choose(const struct host *host, const struct ares_addrinfo_node *node)
{
	struct addr best = {0};
	int best_rank = -1;

	for (; node; node = node->ai_next) {
		struct addr addr = endpoint_from_sockaddr(node->ai_addr).addr;
		bool reachable = udp_local(host->hosts->udp, &addr).addr.afi != AFI_NONE;
		int rank = 2 * reachable + addr_equal(&addr, &host->addr);

		if (rank > best_rank) {
			best = addr;
			best_rank = rank;
		}
	}
	return best;
}

static void answered(void *ctx, int status, UNUSED int timeouts, struct ares_addrinfo *answer)
{
	struct host *host = ctx;
	struct hosts *hosts = host->hosts;
	struct addr addr = answer ? choose(host, answer->nodes) : (struct addr){0};

	if (answer)
		ares_freeaddrinfo(answer);
	if (status == ARES_EDESTRUCTION)
		return;
	if (!addr.afi && !host->failing)
		log_line(LEVEL_WARNING, "cannot resolve %s: %s", host->name,
		         ares_strerror(status ? status : ARES_ENODATA));
	host->failing = !addr.afi;
	if (addr.afi && !addr_equal(&addr, &host->addr)) {
		host->addr = addr;
		if (hosts->changed.fire && !hosts->asking)
			timer_start(&hosts->changed, 0);
	}
	timer_start(&host->again, host->addr.afi ? KNOWN_AGAIN : UNKNOWN_AGAIN);
}

static void look_up(void *ctx)
{
	const struct ares_addrinfo_hints hints = {.ai_family = AF_UNSPEC};
	struct host *host = ctx;
	struct error error;

	ares_loop_free(host->ares);
	host->ares = ares_loop_new(host->hosts->loop, NULL, 0, &error);
	if (host->ares)
		ares_getaddrinfo(ares_loop_channel(host->ares), host->name, NULL, &hints, answered,
		                 host);
	else
		answered(host, ARES_ENOTINITIALIZED, 0, NULL);
}

static void host_free(struct host *host)
{
	ares_loop_free(host->ares);
	timer_stop(&host->again);
	list_remove(&host->link);
	host->hosts->count--;
	free(host);
}

static struct host *host_for(struct hosts *hosts, const char *name)
{
	LIST_EACH (struct host, host, &hosts->all, link)
		if (strcasecmp(host->name, name) == 0)
			return host;
	if (hosts->count++ == HOSTS_MAX)
		host_free(LIST_HEAD_OF(&hosts->all, struct host, link));
	size_t size = strlen(name) + 1;
	struct host *host = must_alloc(sizeof(*host) + size);

	memcpy(host->name, name, size);
	host->hosts = hosts;
	timer_init(&host->again, &hosts->loop->clock, look_up, host);
	hosts->asking = true;
	look_up(host);
	hosts->asking = false;
	return host;
}

bool hosts_find(struct hosts *hosts, const char *name, struct addr *addr)
{
	if (!addr_parse(name, addr))
		return true;
	struct host *host = host_for(hosts, name);

	list_append(&hosts->all, &host->link);
	*addr = host->addr;
	return addr->afi != AFI_NONE;
}

struct hosts *hosts_new(struct loop *loop, struct udp *udp, void (*changed)(void *ctx), void *ctx)
{
	struct hosts *hosts = NEW(struct hosts);

	hosts->loop = loop;
	hosts->udp = udp;
	list_init(&hosts->all);
	timer_init(&hosts->changed, &loop->clock, changed, ctx);
	return hosts;
}

void hosts_free(struct hosts *hosts)
{
	LIST_EACH (struct host, host, &hosts->all, link)
		host_free(host);
	timer_stop(&hosts->changed);
	free(hosts);
}
