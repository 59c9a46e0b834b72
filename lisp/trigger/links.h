/*
 * The links on which multicast triggers can leave. All threads share the table without a lock, and
 * only one of them surveys the host.
 */
#pragma once

#include <stdatomic.h>

#include "lisp/trigger/conf.h"

#define TRIGGER_LINKS_MAX 256
#define LINK_SUBNETS 4

/* Whom a trigger is for. Any part may be missing. */
struct trigger_client {
	struct addr addr;
	uint8_t len;       /* if not 0, `addr` is a subnet of this length: /24, /56 or shorter */
	struct addr asker; /* who sent the query, if that is not `addr`: a forwarder, for example */
	unsigned scope;    /* the interface of a link-local address */
};

/*
 * The first place stands for the `interface` setting or, without that, for the host itself. Every
 * other place is a link of the host that has an address and can multicast.
 */
struct trigger_links {
	_Atomic size_t count;  /* of the places that have ever been used */
	_Atomic unsigned only; /* the index of the host's only link; 0 if it has several, or none */
	struct trigger_link {
		_Atomic unsigned index;  /* 0 in the first place, and in a free one */
		_Atomic uint32_t usable; /* the default groups that it has an address for */
		_Atomic uint64_t subnets[LINK_SUBNETS]; /* the /24 or /56 of its first addresses */
		_Atomic usec used_at;                   /* when a client was last found there */
		/* These are kept by watch.h. */
		_Atomic uint32_t groups; /* the set that triggers go to */
		_Atomic uint32_t deaf;   /* the listeners that answer only on other links */
		_Atomic bool known;      /* it has been checked long enough to tell who listens */
	} at[TRIGGER_LINKS_MAX];
};

/* All that a trigger tells of its client. */
static inline struct prefix trigger_client_subnet(const struct trigger_client *client)
{
	struct prefix subnet =
	        client->addr.afi ? prefix_subnet(0, &client->addr) : (struct prefix){0};

	if (client->len)
		subnet.len = client->len;
	return subnet;
}

/* A place and its link. The place may be given to another link at any time, so both are kept. */
struct trigger_way {
	unsigned place, index;
};

/* Reads the host's links. A failure leaves them as they were. */
void trigger_links_survey(struct trigger_links *links, const struct trigger_conf *conf);
/*
 * The link to which the client is attached or specifically routed; or else the host's only link; or
 * else the first place. It asks the kernel through `routes`, a socket of route.h.
 */
struct trigger_way trigger_links_choose(struct trigger_links *links, int routes,
                                        const struct trigger_client *client, usec now);
