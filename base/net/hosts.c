#include "base/net/hosts.h"

#include <stdlib.h>

#include "base/containers/list.h"
#include "base/log.h"
#include "base/mem.h"
#include "base/net/ares_loop.h"

#define HOSTS_MAX 64
#define LOOK_AGAIN (10 * SECOND)
#define DOUBT_AGAIN (2 * SECOND) /* while the address in use is in doubt, or there is none */
#define TURN_MIN (3 * SECOND)    /* an address has this long to answer */
#define ABSENCES_MAX 30

struct candidate {
	struct addr addr;
	usec silent_at;    /* 0 unless it was given up for its silence */
	unsigned absences; /* answers in a row that lacked its whole family */
};

struct host {
	struct link link;
	struct hosts *hosts;
	struct addr addr; /* the one in use */
	usec chosen_at;
	struct candidate candidates[HOST_ADDRS_MAX];
	size_t count;
	struct ares_loop *ares; /* new for each look-up, to follow /etc/resolv.conf */
	struct timer again;
	bool failing, wanted;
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

static struct candidate *candidate_for(struct host *host, const struct addr *addr)
{
	for (size_t i = 0; i < host->count; i++)
		if (addr_equal(&host->candidates[i].addr, addr))
			return &host->candidates[i];
	return NULL;
}

/*
 * An address must be one that we can reach, and silent ones take turns. One that DNS has left out
 * twice gives way. The one in use wins a tie, so that round-robin breaks no session.
 */
static bool is_better(const struct host *host, const struct candidate *a, const struct candidate *b)
{
	bool reachable = udp_local(host->hosts->udp, &a->addr).addr.afi != AFI_NONE;

	if (reachable != (udp_local(host->hosts->udp, &b->addr).addr.afi != AFI_NONE))
		return reachable;
	if (a->silent_at != b->silent_at)
		return a->silent_at < b->silent_at;
	if ((a->absences > 1) != (b->absences > 1))
		return b->absences > 1;
	return addr_equal(&a->addr, &host->addr);
}

/* The host has at least one candidate. */
static const struct candidate *choose(struct host *host)
{
	struct hosts *hosts = host->hosts;
	struct candidate *best = host->candidates;
	usec now = clock_now(&hosts->loop->clock);

	for (size_t i = 1; i < host->count; i++)
		if (is_better(host, &host->candidates[i], best))
			best = &host->candidates[i];
	best->silent_at = 0;
	if (addr_equal(&best->addr, &host->addr))
		return best;
	/* While all of its addresses are silent, only the first change is logged. */
	if (host->addr.afi && now - host->chosen_at >= LOOK_AGAIN)
		log_line(LEVEL_INFO, "leaving %s for another address of %s", ADDR_TEXT(&host->addr),
		         host->name);
	host->addr = best->addr;
	host->chosen_at = now;
	if (hosts->changed.fire && !hosts->asking)
		timer_start(&hosts->changed, 0);
	return best;
}

/* c-ares does not tell a family without addresses from one whose look-up failed, so both stay. */
static void take_addresses(struct host *host, const struct ares_addrinfo_node *node)
{
	struct candidate all[HOST_ADDRS_MAX];
	size_t listed[AFI_IPV6 + 1] = {0}, count = 0;

	for (; node; node = node->ai_next) {
		struct addr addr = endpoint_from_sockaddr(node->ai_addr).addr;
		const struct candidate *old = candidate_for(host, &addr);
		bool in_use = addr_equal(&addr, &host->addr);

		/* Each family has half of the room, with one place kept for the address in use. */
		if (listed[addr.afi]++ < HOST_ADDRS_MAX / 2 - 1 ||
		    (in_use && count < HOST_ADDRS_MAX))
			all[count++] = (struct candidate){addr, old ? old->silent_at : 0};
	}
	for (struct candidate *old = host->candidates; old < host->candidates + host->count; old++)
		if (!listed[old->addr.afi] && old->absences++ < ABSENCES_MAX &&
		    count < HOST_ADDRS_MAX)
			all[count++] = *old;
	memcpy(host->candidates, all, count * sizeof(*all));
	host->count = count;
}

static void answered(void *ctx, int status, UNUSED int timeouts, struct ares_addrinfo *answer)
{
	struct host *host = ctx;
	bool failed = !answer || !answer->nodes, doubted = !host->count;

	if (!failed)
		take_addresses(host, answer->nodes);
	if (answer)
		ares_freeaddrinfo(answer);
	if (status == ARES_EDESTRUCTION)
		return;
	if (failed && !host->failing)
		log_line(LEVEL_WARNING, "cannot resolve %s: %s", host->name,
		         ares_strerror(status ? status : ARES_ENODATA));
	host->failing = failed;
	if (host->count)
		doubted = choose(host)->absences == 1;
	timer_start(&host->again, doubted ? DOUBT_AGAIN : LOOK_AGAIN);
}

static void host_free(struct host *host)
{
	ares_loop_free(host->ares);
	timer_stop(&host->again);
	list_remove(&host->link);
	host->hosts->count--;
	free(host);
}

static void look_up(void *ctx)
{
	const struct ares_addrinfo_hints hints = {.ai_family = AF_UNSPEC,
	                                          .ai_socktype = SOCK_DGRAM};
	struct host *host = ctx;
	struct error error;

	ares_loop_free(host->ares);
	host->ares = ares_loop_new(host->hosts->loop, &error);
	if (host->ares)
		ares_getaddrinfo(ares_loop_channel(host->ares), host->name, NULL, &hints, answered,
		                 host);
	else
		answered(host, ARES_ENOTINITIALIZED, 0, NULL);
}

static void look_up_if_wanted(void *ctx)
{
	struct host *host = ctx;

	if (host->wanted)
		look_up(host);
	else
		host_free(host);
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
	timer_init(&host->again, &hosts->loop->clock, look_up_if_wanted, host);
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
	host->wanted = true;
	*addr = host->addr;
	return addr->afi != AFI_NONE;
}

size_t hosts_find_all(struct hosts *hosts, const char *name, struct addr addrs[HOST_ADDRS_MAX])
{
	if (!addr_parse(name, addrs))
		return 1;
	LIST_EACH (struct host, host, &hosts->all, link) {
		if (strcasecmp(host->name, name) != 0)
			continue;
		for (size_t i = 0; i < host->count; i++)
			addrs[i] = host->candidates[i].addr;
		return host->count;
	}
	return 0;
}

void hosts_silent(struct hosts *hosts, const struct addr *addr)
{
	usec now = clock_now(&hosts->loop->clock);

	LIST_EACH (struct host, host, &hosts->all, link) {
		if (!addr_equal(&host->addr, addr) || now - host->chosen_at < TURN_MIN)
			continue;
		candidate_for(host, addr)->silent_at = now;
		choose(host);
	}
}

void hosts_reload(struct hosts *hosts)
{
	LIST_EACH (struct host, host, &hosts->all, link) {
		host->wanted = false;
		timer_start(&host->again, 0);
	}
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
