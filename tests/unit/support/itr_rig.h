/*
 * A whole premap-itr at 192.0.2.11 and 2001:db8::11 on the simulated net, with scripted peers:
 * Map-Resolvers at 192.0.2.1 and .2, and routers at 192.0.2.12 and .13.
 */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "itr-listener/itr.h"
#include "tests/unit/support/notation.h"
#include "tests/unit/support/sim.h"
#include "tests/unit/support/sim_router.h"
#include "wire/reply.h"
#include "wire/request.h"
#include "wire/trigger.h"

#define RIG_SITE "rlocs = {\"192.0.2.11\"}\neids = {\"10.1.0.0/24\"}\n"
#define RIG_RESOLVER "map-resolver \"192.0.2.1\" { names = true }\n"
#define RIG_TRIGGERS "triggers { enable = true }\n"

struct heard {
	usec time;
	bool encapsulated;
	struct addr inner_destination;
	struct endpoint reply_to;
	struct map_request request;
	struct question question;
};

struct rig_peer {
	struct rig *rig;
	struct sim_host *host;
	bool silent;
	bool refuses;        /* it answers probes without a record */
	size_t checks;       /* of its liveness; they are not among `heard` */
	struct heard *heard; /* its Map-Requests */
	size_t count;
	uint8_t reply[LISP_DATAGRAM_MAX]; /* its last Map-Reply */
	size_t reply_len, replies;
};

struct rig {
	struct sim *sim;
	struct sim_host *host;
	struct daemon daemon;
	struct itr_conf *conf;
	struct itr *itr;
	struct sim_router *router; /* its data plane, whose kernel only rig_send() uses */
	char fate[128];            /* of the last packet; see rig_send() */
	struct rig_peer resolver, backup, far, far2;
	/* What a Map-Resolver answers: the first record that holds the address. A name gets all. */
	struct record table[8];
	size_t table_count;
	bool by_subnet; /* it cuts the record down to the /24 or /56 of the address */
	bool by_host;   /* it denies an address that the table lacks alone, not with its subnet */

	struct trigger_status status; /* the last */
	size_t statuses, readies;
	struct record served; /* the last */
	size_t served_count;
	struct addr primed; /* the last */
	size_t primes;
	/* A test may set these, to play the routers. */
	void (*on_prime)(struct rig *rig, const struct addr *host, const struct addr *router);
	void (*on_served)(struct rig *rig, const struct addr *router);
};

struct rig *rig_new(const char *config);
void rig_reload(struct rig *rig, const char *config);
void rig_free(struct rig *rig);

/* As notation_record(), but without locators it is a negative record: forward natively. */
struct record rig_mapping(const char *eid, const char *locators, uint32_t ttl);
void rig_map(struct rig *rig, const char *eid, const char *locators, uint32_t ttl);
/* Answers the last request that `asked` heard, from `from`. */
void rig_reply(struct rig_peer *asked, struct rig_peer *from, const struct record *records,
               size_t count);
/* Sends a bare request from that peer. */
void rig_request(struct rig_peer *from, struct map_request *request, const char *eid);

/* A packet, as the builtin router reports it. True if it found its mapping. */
bool rig_packet(struct rig *rig, const char *destination);
/*
 * A whole packet from the LAN, by way of the kernel unless `by_daemon`. Returns its fate, as
 * "SOURCE>LOCATOR", "native", "refused" or "waits", with "kernel " in front if the daemon never saw
 * it.
 */
const char *rig_send(struct rig *rig, const char *source, const char *destination, bool by_daemon);
/* The cached answer for an address, as "EID LOCATOR"; "EID -" if negative; "miss". */
const char *rig_cached(const struct rig *rig, const char *address);

/* From 10.1.0.53, for a client in 10.1.0.0/24. `what` is an address or a name. */
size_t rig_trigger_bytes(uint8_t *bytes, enum trigger_form form, const char *what, uint64_t token);
void rig_hear(struct rig *rig, const char *from, const uint8_t *bytes, size_t len);
void rig_trigger(struct rig *rig, enum trigger_form form, const char *what, uint64_t token);
