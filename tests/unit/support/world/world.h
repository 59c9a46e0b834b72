/*
 * A whole network on the simulator: real servers and routers, the links between them, and an
 * oracle. world_run() plays one plan.
 *
 *	plan.h, generate.c  what the network is made of, and its events
 *	config.c            addresses, and each daemon's configuration text
 *	events.c            the physical truth that follows from the events in force
 *	nodes.c             starts, reloads and stops the daemons
 *	traffic.c           hosts and flows
 *	resolver.h          a site's look-ups, triggers and holds
 *	queueless.h         the router beside a sidecar
 *	dataplane.c         a packet's way between the routers
 *	wiring.h            what the daemons are told about links, LANs and stray packets
 *	oracle.h            which packets must arrive, by reach.h, mapping.h, hold.h and calm.h
 *	story.h, trace.c    what is printed
 *	search.h            many seeds, and shrinking one
 */
#pragma once

#include "itr-listener/itr.h"
#include "tests/unit/support/sim.h"
#include "tests/unit/support/sim_router.h"
#include "tests/unit/support/world/plan.h"

#define UPLINKS_MAX 2
#define HOSTS_MAX (SITES_MAX * HOST_KINDS)
/* Among the hosts with IPv4 in instance 0, among those of each other kind, and to the Internet. */
#define FLOWS_MAX (SITES_MAX * SITES_MAX * (3 * 3 + 2) + SITES_MAX)
#define CHURN_PREFIXES 30
#define SHORT_TTL_MIN 1

enum host_kind {
	HOST_PLAIN,  /* in the site's /16 */
	HOST_ROVER,  /* in the same /16; HOST_MOVE moves it alone */
	HOST_ANNEX,  /* in a /24 of its own, which PREFIX_MOVE moves */
	HOST_IPV6,   /* in the site's /48 */
	HOST_TENANT, /* in instance 7 */
	HOST_KINDS
};

struct host {
	enum host_kind kind;
	struct prefix eid;
	unsigned home, site;
	unsigned visited; /* a bit for each site where it has been, the present one included */
	usec moved_at;
};

struct node {
	struct world *world;
	unsigned id;
	struct sim_host *sim_host; /* NULL if the plan has no such node */
	struct addr addrs[UPLINKS_MAX];
	unsigned uplinks;

	/* The physical truth. */
	bool running;  /* false from the moment that it is told to stop */
	bool vanished; /* it ended, and may not have been able to tell every server */
	bool cut_off, lan_up;
	enum sim_link links[UPLINKS_MAX];
	usec started_at;

	/* Its daemon, which lives on while it winds down. */
	struct server *server;
	struct itr *itr;
	struct daemon daemon;
	void *conf;
	char *conf_text;
	struct timer wind_down;
	usec stopped_at;
	struct queueless *queueless; /* the router beside it, if it is a sidecar */

	/* A router's data plane. */
	struct sim_router *plane;
	struct sim_kernel *kernel; /* with KERNEL; it outlives a daemon that restarts */
	usec queued[FLOWS_MAX];    /* when each flow's newest waiting packet was sent, or 0 */
	usec unchecked[FLOWS_MAX]; /* the same, for those that wait for `check-source` */
};

/* The routers and the uplinks that a packet took. */
struct route {
	const struct node *itr, *etr;
	unsigned itr_uplink, etr_uplink;
};

struct flow {
	const struct host *from, *to;
	bool paused;
	bool resolved; /* its source has had the answer to its look-up, and has not paused since */
	usec next_look_up; /* beside a sidecar, where each look-up is followed by one packet */

	/* The oracle's; oracle.h explains the words. */
	bool started, can_flow, held, stored, silent;
	bool stale_copy; /* of its mapping, somewhere, before the latest change */
	const struct node *gateway;
	struct route route; /* of the last packet that arrived */
	usec disturbed_at, excused_until, held_since, delivered_at;
	usec failing_since; /* the first loss since a packet arrived, or 0 */
	usec calm_from, tunnelled_at;
	usec first_sent_at; /* of the last first packet that was owed */
	const struct event *cause;
};

enum violation_kind {
	NO_VIOLATION,
	PACKET_LOST,   /* promise 1 */
	SLOW_RECOVERY, /* promise 2 */
	WRONG_SITE,
	WRONG_INSTANCE,
	FIRST_PACKET, /* after a look-up, it was lost or had to wait */
	FORGERY_LET_IN,
	NATIVE_DISTURBED,
	LEFT_BARE,
	VIOLATION_KINDS
};

/* The first violation of a run. Times count from the start. */
struct outcome {
	enum violation_kind kind;
	int cause; /* the index of the last event that concerned the flow, or -1 */
	struct prefix from, to;
	unsigned from_site, to_site, node;
	const char *fate; /* what became of the packet at that node */
	usec at;
	usec since;     /* when the flow began to lose, or from when it could flow again */
	usec allowed;   /* what it could take from then */
	usec recovered; /* with RUN_MEASURE, when a packet arrived again; 0 if none did */
	usec simulated;
	uint64_t packets, owed;             /* all that were sent, and those that had to arrive */
	uint64_t first_packets, first_owed; /* the same, of those that followed a look-up */
};

enum run_flag {
	RUN_MEASURE = 1, /* go on after a violation, to see how long the flow stays broken */
	RUN_VERBOSE = 2, /* print events, logs, control messages and changes of flows */
};

struct world {
	const struct plan *plan;
	unsigned flags;
	struct sim *sim;
	struct node nodes[NODES];
	struct host hosts[HOSTS_MAX];
	struct host internet; /* at no site */
	struct flow flows[FLOWS_MAX];
	unsigned host_count, flow_count;
	bool in_force[EVENTS_MAX];
	unsigned apart[NODES]; /* for each place, a bit for each place that it is cut from */
	bool partitioned;
	unsigned scanned;
	struct resolver *resolvers[SITES_MAX];
	struct prng dns_prng;

	/* The oracle's. A time "since" is NEVER while that is not so. */
	usec changed_at[SITES_MAX];     /* the site's routers or links */
	usec mute_since[SITES_MAX];     /* one of its routers is down or has no uplink */
	usec deaf_since[A1][SITES_MAX]; /* a server or the mirror gets no news of the site */
	const struct flow *violated;
	struct outcome outcome;
};

#define EACH_NODE(node, world)                                                                  \
	for (typeof(&(world)->nodes[0]) node = (world)->nodes; (node) < (world)->nodes + NODES; \
	     (node)++)                                                                          \
		if ((node)->sim_host)
#define EACH_ROUTER(node, world, site)                                              \
	for (typeof(&(world)->nodes[0]) node = &(world)->nodes[first_router(site)]; \
	     (node) <= &(world)->nodes[first_router(site) + 1]; (node)++)           \
		if ((node)->sim_host)
#define EACH_HOST(host, world)                                 \
	for (typeof(&(world)->hosts[0]) host = (world)->hosts; \
	     (host) < (world)->hosts + (world)->host_count; (host)++)
#define EACH_FLOW(flow, world)                                                                  \
	for (struct flow *flow = (world)->flows; (flow) < (world)->flows + (world)->flow_count; \
	     (flow)++)
#define EACH_IN_FORCE(event, world)            \
	PLAN_EACH_EVENT (event, (world)->plan) \
		if ((world)->in_force[(event) - (world)->plan->events])

static inline bool flow_is_native(const struct flow *flow)
{
	return !flow->to->visited;
}

static inline usec world_now(const struct world *world)
{
	return world->sim->clock.fake_now;
}

struct outcome world_run(const struct plan *plan, unsigned flags);
/* NULL if nobody has that address. `uplink` may be NULL. */
struct node *world_node_at(struct world *world, const struct addr *addr, unsigned *uplink);

/* config.c */
struct addr config_locator(const struct plan *plan, unsigned node, unsigned uplink);
struct prefix config_host(const struct plan *plan, unsigned site, enum host_kind kind);
/* The prefix that a site registers for the host. */
struct prefix config_prefix(const struct host *host);
struct addr config_serve_address(const struct plan *plan, unsigned site);
struct secret config_key(const struct plan *plan, unsigned site);
struct prefix config_churn_host(unsigned site, unsigned index);
/* By its own option, or by that of a site with which it shares a `site` section. */
bool config_is_redirected(const struct plan *plan, unsigned site);
/* What the node's file says now. The caller frees it. */
char *config_text(const struct node *node);

/* events.c: brings the links, the hosts and the daemons into line with `in_force`. */
void events_apply(struct world *world);
/* Makes the simulator follow partitions and losses. */
void events_attach(struct world *world);

/* nodes.c */
void node_start(struct node *node);
/* Unless `always`, only if its file has changed. */
void node_reload(struct node *node, bool always);
void node_stop(struct node *node);
/* Ends the daemon alone, as SIGUSR2 does. */
void node_suspend(struct node *node);
void node_kill(struct node *node);

/* traffic.c */
void traffic_open(struct world *world);
void traffic_close(struct world *world);
/* One packet of each flow that is not paused, and a few of each scan. */
void traffic_send(struct world *world);

/* dataplane.c */
void dataplane_open(struct node *router);
/* After the first configuration: takes over the entries of that kernel, and frees it. */
void dataplane_adopt(struct node *router, struct sim_kernel *old);
/* Before the daemon is configured, or hears that its links have changed. */
void dataplane_configure(struct node *router);
/* A packet that the router beside that sidecar sends to a locator. */
void dataplane_tunnel(struct node *sidecar, struct flow *flow, const struct addr *locator);
/* A packet out of the tunnel that claims to be from that source, and must not be let in. */
void dataplane_forge(struct node *router, const struct addr *sender, const struct host *source,
                     const struct host *destination);
/* Reports the packets that `check-source` has dropped after they had waited. */
void dataplane_settle(struct node *router);
void dataplane_close(struct node *router);
/* A packet from the router's LAN. `flow` is NULL for one that the oracle does not follow. */
void dataplane_send(struct node *router, struct flow *flow, const struct addr *source,
                    const struct addr *destination);
