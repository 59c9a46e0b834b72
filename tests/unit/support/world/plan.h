/* A plan says what a simulated network is made of, and what happens to it. It is plain data. */
#pragma once

#include "base/util.h"

#define SITES_MAX 6
#define EVENTS_MAX 16
#define FOR_GOOD (10000 * MINUTE) /* as an event's span */

/* Two Map-Servers, a mirror of them, and two routers for each of the sites A to F. */
enum node_id {
	MS1,
	MS2,
	MIRROR,
	A1,
	A2,
	B1,
	B2,
	C1,
	C2,
	D1,
	D2,
	E1,
	E2,
	F1,
	F2,
	NODES
};

enum network_option {
	TWO_SERVERS = 1 << 0, /* every router registers with both */
	IPV6_LOCATORS = 1 << 1,
	STATE_DIR = 1 << 2,
	NO_SITE_RLOCS = 1 << 3, /* the servers do not list the routers; needs STATE_DIR */
};
#define NETWORK_OPTIONS 4

enum site_option {
	MULTIHOMED = 1 << 0, /* each router has two uplinks */
	PAIR = 1 << 1,
	EQUAL_PRIORITIES = 1 << 2, /* else the first router, and its first uplink, are preferred */
	SUBSCRIBE = 1 << 3,
	BULK = 1 << 4,
	PUSH_BY_UDP = 1 << 5,
	RELIABLE = 1 << 6,
	NO_PROXY_REPLY = 1 << 7,
	VIA_MIRROR = 1 << 8, /* the mirror is its only Map-Resolver */
	REDIRECTED = 1 << 9, /* the first server sends it to the mirror */
	SMALL_CACHE = 1 << 10,
	SHORT_TTL = 1 << 11,
	IPV6_HOST = 1 << 12,
	TENANT = 1 << 13,  /* a host in instance 7, with the address of the next site's host */
	CROWDED = 1 << 14, /* 70 hosts' mappings lie inside its prefix */
	PUBSUB = 1 << 15,  /* RFC 9437, for what it fetches */
	PUBSUB_LISTED = 1 << 16, /* and for all IPv4 hosts of instance 0 */
	LOOKUPS = 1 << 17,       /* its flows begin with a look-up, and its routers hear triggers */
	SIDECAR = 1 << 18,       /* needs LOOKUPS; its node is a sidecar, as in queueless.h */
	SERVE = 1 << 19,         /* the sidecar is its router's Map-Resolver */
	KERNEL = 1 << 20,        /* its routers forward by the kernel's entries */
	CHECK_SOURCE = 1 << 21,
	NATIVE = 1 << 22, /* a host of it also sends to an address that is no site's */
};
#define SITE_OPTIONS 23

/* Where an event is about a site, `node` and `other` name that site's first router. */
enum event_kind {
	STOP,        /* the daemon winds down, and starts again at the end; at 0, it starts late */
	CRASH,       /* the same without a word, and of the whole machine */
	RELOAD,      /* of an unchanged file; it has no span */
	OUTAGE,      /* the node runs, but nothing comes in or gets out */
	PARTITION,   /* between `node` and `other`, each a server or a whole site */
	LOSS,        /* of `other` percent of the control datagrams to and from the node */
	NO_CARRIER,  /* on the router's uplink number `other` */
	SILENT_LINK, /* that uplink fails further on */
	LAN_DOWN,    /* the router loses its LAN */
	PREFIX_MOVE, /* a /24 of the site, and the host in it, are at the site `other` */
	HOST_MOVE,   /* one host of the site's /16 is at the site `other`, which registers it */
	CHURN,       /* the site registers 30 more prefixes */
	SCAN,        /* the same, and the other sites send to them */
	PAUSE,   /* its hosts send nothing to those of `other`, wherever they are; at 0, they start
	            late */
	RESTART, /* the router's daemon ends without a word for up to 2 s, and its kernel goes on */
	FORGERY, /* the router is sent packets that claim to come from other sites' hosts */
	DELETION, /* the site is out of the servers' files, from their next reload or start. Its
	             packets must not get in from `other` seconds on */
	EVENT_KINDS
};

/* In force from `at`, counted from the start, for `span`. */
struct event {
	enum event_kind kind;
	usec at, span;
	unsigned node, other;
};

struct plan {
	uint64_t seed; /* of the nonces, the jitter and the losses */
	unsigned options;
	unsigned site_count;
	unsigned sites[SITES_MAX]; /* their options */
	usec tail;                 /* how long the run goes on after the last change */
	struct event events[EVENTS_MAX];
	unsigned event_count;
};

static inline bool is_router(unsigned node)
{
	return node >= A1;
}

static inline unsigned site_of(unsigned router)
{
	return (router - A1) / 2;
}

static inline unsigned first_router(unsigned site)
{
	return A1 + 2 * site;
}

/* A server itself, or a site's first router. */
static inline unsigned place_of(unsigned node)
{
	return is_router(node) ? first_router(site_of(node)) : node;
}

static inline bool has_option(const struct plan *plan, unsigned node, enum site_option option)
{
	return is_router(node) && plan->sites[site_of(node)] & option;
}

static inline bool event_is_move(const struct event *event)
{
	return event->kind == PREFIX_MOVE || event->kind == HOST_MOVE;
}

#define PLAN_EACH_EVENT(event, plan)                     \
	for (const struct event *event = (plan)->events; \
	     (event) < (plan)->events + (plan)->event_count; (event)++)

bool plan_has_node(const struct plan *plan, unsigned node);
unsigned plan_uplinks(const struct plan *plan, unsigned node);
/* Whether the plan has the nodes and links that the event names. */
bool plan_allows(const struct plan *plan, const struct event *event);
bool plan_is_valid(const struct plan *plan);

/* The same for the same seed. */
struct plan plan_random(uint64_t seed);
