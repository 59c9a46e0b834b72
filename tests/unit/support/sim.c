#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

#include "base/mem.h"
#include "tests/unit/support/sim_private.h"

struct sim_name {
	char name[256];
	struct addr addr;
};

struct flight {
	struct link link;
	struct sim_host *target;
	struct sim_packet packet;
};

static void must_parse(const char *text, const char *refusal)
{
	if (!refusal)
		return;
	fprintf(stderr, "sim: \"%s\": %s\n", text, refusal);
	abort();
}

struct addr sim_addr(const char *text)
{
	struct addr addr;

	must_parse(text, addr_parse(text, &addr));
	return addr;
}

struct prefix sim_prefix(const char *text)
{
	struct prefix prefix;

	must_parse(text, prefix_parse(text, &prefix));
	return prefix;
}

struct endpoint sim_endpoint(const char *address, uint16_t port)
{
	return (struct endpoint){sim_addr(address), port};
}

bool sim_host_has(const struct sim_host *host, const struct addr *addr)
{
	for (size_t i = 0; i < host->addr_count; i++)
		if (addr_equal(&host->addrs[i], addr))
			return true;
	return false;
}

static enum sim_link link_of(const struct sim_host *host, const struct addr *addr)
{
	for (size_t i = 0; i < host->addr_count; i++)
		if (host->links[i] != SIM_LINK_UP && addr_equal(&host->addrs[i], addr))
			return host->links[i];
	return SIM_LINK_UP;
}

void sim_set_link(struct sim_host *host, const struct addr *addr, enum sim_link state)
{
	for (size_t i = 0; i < host->addr_count; i++)
		if (addr_equal(&host->addrs[i], addr))
			host->links[i] = state;
}

static enum link_state host_link(struct net *net, const struct addr *local)
{
	const struct sim_host *host = CONTAINER_OF(net, struct sim_host, net);

	if (!sim_host_has(host, local))
		return LINK_ABSENT;
	return link_of(host, local) == SIM_LINK_NO_CARRIER ? LINK_DOWN : LINK_UP;
}

static bool is_attached(const struct sim_host *host, const struct addr *addr)
{
	return !host->isolated && link_of(host, addr) == SIM_LINK_UP;
}

static bool are_apart(const struct sim_host *a, const struct sim_host *b)
{
	return a->sim->apart && a->sim->apart(a->sim->tap_ctx, a, b);
}

bool sim_connects(const struct sim_host *a, const struct addr *from, const struct sim_host *b,
                  const struct addr *to)
{
	return is_attached(a, from) && is_attached(b, to) && !are_apart(a, b);
}

bool sim_host_just_killed(const struct sim_host *host)
{
	return host->killed == clock_now(&host->sim->clock);
}

/* Of the exact size, so that ASan sees a read past the end. */
static uint8_t *copy_bytes(const uint8_t *data, size_t len)
{
	uint8_t *copy = must_alloc(MAX(len, 1));

	return len ? memcpy(copy, data, len) : copy;
}

static void deliver(struct sim_host *host, struct sim_packet *packet)
{
	bool attached = is_attached(host, &packet->to.addr);

	host->sim->called = host;
	if (attached && !host->receive) {
		*APPEND(host->inbox.items, host->inbox.count) = *packet;
		return;
	}
	if (attached)
		host->receive(host->receive_ctx, &(struct datagram){packet->data, packet->len,
		                                                    packet->from, packet->to.addr});
	free(packet->data);
}

/* One timer and a sorted list, because timers that are due together fire in no set order. */
static void land(void *ctx)
{
	struct sim *sim = ctx;

	while (!list_empty(&sim->flights)) {
		struct flight *flight = LIST_HEAD_OF(&sim->flights, struct flight, link);
		usec left = flight->packet.time - clock_now(&sim->clock);

		if (left > 0) {
			timer_start(&sim->landing, left);
			return;
		}
		list_remove(&flight->link);
		deliver(flight->target, &flight->packet);
		free(flight);
	}
}

static void launch(struct sim_host *source, struct sim_host *target,
                   const struct sim_packet *packet)
{
	struct sim *sim = source->sim;
	usec delay = MAX(sim->delay + source->delay + target->delay, 1);
	struct flight *flight = NEW(struct flight);
	struct link *later = &sim->flights;

	if (sim->jitter)
		delay += (usec)(prng_next(&sim->prng) % (uint64_t)sim->jitter);
	*flight = (struct flight){.target = target, .packet = *packet};
	flight->packet.data = copy_bytes(packet->data, packet->len);
	flight->packet.time += delay;
	while (later->prev != &sim->flights &&
	       CONTAINER_OF(later->prev, struct flight, link)->packet.time > flight->packet.time)
		later = later->prev;
	list_append(later, &flight->link);
	timer_hasten(&sim->landing, delay);
}

static struct endpoint host_local(struct net *net, const struct addr *peer)
{
	struct sim_host *host = CONTAINER_OF(net, struct sim_host, net);

	if (net->source[peer->afi].afi)
		return (struct endpoint){net->source[peer->afi], host->port};
	for (size_t i = 0; i < host->addr_count; i++)
		if (host->addrs[i].afi == peer->afi && !addr_is_multicast(&host->addrs[i]))
			return (struct endpoint){host->addrs[i], host->port};
	return (struct endpoint){0};
}

static void host_send(struct net *net, const struct endpoint *to, const struct addr *from,
                      const uint8_t *data, size_t len)
{
	struct sim_host *host = CONTAINER_OF(net, struct sim_host, net);
	struct sim *sim = host->sim;
	struct sim_packet packet = {clock_now(&sim->clock), host_local(net, &to->addr), *to,
	                            copy_bytes(data, len), len};

	if (from && from->afi != AFI_NONE)
		packet.from = (struct endpoint){*from, host->port};
	host->sent++;
	if (packet.from.addr.afi == to->addr.afi && !sim_host_just_killed(host) &&
	    (!sim->tap || sim->tap(sim->tap_ctx, &packet)) &&
	    is_attached(host, &packet.from.addr) &&
	    !(sim->loss && prng_percent(&sim->prng, sim->loss))) {
		LIST_EACH (struct sim_host, target, &sim->hosts, link)
			if (target->port == to->port && sim_host_has(target, &to->addr) &&
			    !are_apart(host, target))
				launch(host, target, &packet);
	}
	free(packet.data);
}

static uint64_t host_random(struct net *net)
{
	return prng_next(&CONTAINER_OF(net, struct sim_host, net)->sim->prng);
}

static bool host_resolve(struct net *net, const char *name, struct addr *addr)
{
	struct sim *sim = CONTAINER_OF(net, struct sim_host, net)->sim;

	if (!addr_parse(name, addr))
		return true;
	for (size_t i = sim->name_count; i-- > 0;) {
		if (strcasecmp(sim->names[i].name, name) == 0) {
			*addr = sim->names[i].addr;
			return addr->afi != AFI_NONE;
		}
	}
	return false;
}

void sim_name(struct sim *sim, const char *name, const char *address)
{
	struct sim_name *entry = APPEND(sim->names, sim->name_count);

	snprintf(entry->name, sizeof(entry->name), "%s", name);
	entry->addr = address ? sim_addr(address) : (struct addr){0};
}

/* A simulated name has only one address. */
static void host_silent(UNUSED struct net *net, UNUSED const struct addr *server)
{
}

struct sim_host *sim_host(struct sim *sim, const char *address)
{
	struct sim_host *host = NEW(struct sim_host);

	host->net = (struct net){.clock = &sim->clock,
	                         .random = host_random,
	                         .send = host_send,
	                         .local = host_local,
	                         .link = host_link,
	                         .connect = sim_connect,
	                         .host = host_resolve,
	                         .silent = host_silent};
	host->sim = sim;
	host->port = SIM_PORT;
	sim_add_address(host, address);
	list_append(&sim->hosts, &host->link);
	return host;
}

void sim_add_address(struct sim_host *host, const char *address)
{
	must_parse(address, host->addr_count < ARRAY_LEN(host->addrs) ? NULL : "one too many");
	host->addrs[host->addr_count++] = sim_addr(address);
}

void sim_receive(struct sim_host *host, void (*receive)(void *ctx, const struct datagram *datagram),
                 void *ctx)
{
	host->receive = receive;
	host->receive_ctx = ctx;
}

void sim_send(struct sim_host *host, const char *to, const uint8_t *data, size_t len)
{
	struct endpoint endpoint = sim_endpoint(to, SIM_PORT);

	host_send(&host->net, &endpoint, NULL, data, len);
}

void sim_clear_inbox(struct sim_host *host)
{
	for (size_t i = 0; i < host->inbox.count; i++)
		free(host->inbox.items[i].data);
	free(host->inbox.items);
	host->inbox = (struct sim_packets){0};
}

void sim_kill(struct sim_host *host)
{
	host->killed = clock_now(&host->sim->clock);
	sim_receive(host, NULL, NULL);
	sim_listen(host, NULL, NULL);
	sim_break(host);
}

struct sim *sim_new(uint64_t seed)
{
	struct sim *sim = NEW(struct sim);

	sim->clock.fake_now = SIM_START;
	sim->prng.state = seed;
	sim->delay = MSEC;
	sim->window = (size_t)64 * 1024;
	list_init(&sim->hosts);
	list_init(&sim->flights);
	list_init(&sim->streams);
	timer_init(&sim->landing, &sim->clock, land, sim);
	return sim;
}

void sim_free(struct sim *sim)
{
	sim_streams_free(sim);
	LIST_EACH (struct flight, flight, &sim->flights, link) {
		free(flight->packet.data);
		free(flight);
	}
	LIST_EACH (struct sim_host, host, &sim->hosts, link) {
		sim_clear_inbox(host);
		free(host);
	}
	free(sim->names);
	free(sim);
}

void sim_run(struct sim *sim, usec span)
{
	clock_advance(&sim->clock, span);
}

bool sim_step(struct sim *sim, usec end)
{
	usec due = clock_next_due(&sim->clock);

	sim_run(sim, MIN(due, end) - clock_now(&sim->clock));
	return due <= end;
}
