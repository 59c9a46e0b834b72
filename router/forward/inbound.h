/* The ETR: from the tunnel to the site. */
#pragma once

#include "router/control/control_plane.h"
#include "router/forward/coalesce.h"
#include "router/forward/outbound.h"
#include "router/forward/source_check.h"

struct inbound {
	const struct forward_env *env;
	struct control_plane *xtr;
	struct outbound *outbound; /* for errors that go back through the tunnel */
	struct source_check check;
	struct coalescer coalescer;
	/* The last packet that was for us. The owner zeroes it when the site changes. */
	struct arrival {
		struct addr outer_source, source, destination;
		uint32_t iid;
		bool admitted; /* by `check-source`, in this batch */
	} accepted;
};

/* `inbound` is zeroed. */
void inbound_init(struct inbound *inbound, const struct forward_env *env, struct control_plane *xtr,
                  struct outbound *outbound);
/* For these two, `ctx` is the struct inbound. */

/* The payload of a datagram to the data port. It may be changed, and must last until the flush. */
void inbound_datagram(void *ctx, const struct outer *outer, uint8_t *data, size_t len);
/* Ends a batch of datagrams. */
void inbound_flush(void *ctx);
