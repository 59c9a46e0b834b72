/* Map-Requests to our locators: forwarded ones, probes and SMRs (RFC 9301, 5.5, 6.1 and 7.1). */
#pragma once

#include "router/control/servers.h"

/* The parts that the ETR consults and tells. */
struct etr_parts {
	struct probes *probes;
	struct solicitor *solicitor;
	const struct database *database;
	const struct moves *moves;
	struct servers *servers;
	/* Whether our data plane takes LISP-GPE with offloads. */
	bool (*takes_gpe)(void *ctx);
	/* A far site says that it is about to send from that prefix. */
	void (*announced)(void *ctx, const struct prefix *theirs);
	void *ctx;
};

/* free() ends it. */
struct etr *etr_new(const struct router_env *env, struct etr_parts parts);
void etr_receive(struct etr *etr, const struct datagram *datagram);
