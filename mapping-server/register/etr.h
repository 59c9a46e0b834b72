/* The ETRs that have authenticated, and how to find them. */
#pragma once

#include "base/daemon/stats.h"
#include "lisp/channel.h"
#include "mapping-server/owed.h"
#include "mapping-server/startup.h"
#include "mapping-server/table/table.h"

#define SITE_ETRS_MAX 1024
#define ETR_LOCATORS_MAX 4 /* at which an ETR is tried */

#define REGISTRATION_COUNTERS(X)                                                            \
	X(registers_received, "Map-Registers received over UDP")                            \
	X(registers_malformed, "Map-Registers that could not be parsed")                    \
	X(registers_unauthenticated, "Map-Registers of no site, or with a wrong key")       \
	X(registers_replayed, "Map-Registers whose nonce had not increased")                \
	X(registers_no_room, "Map-Registers dropped because their site has too many ETRs")  \
	X(registrations_received, "Registrations received over reliable sessions")          \
	X(records_accepted, "Registered records that were accepted")                        \
	X(records_rejected, "Registered records that were rejected, or withdrawn by us")    \
	X(notifies_sent, "Map-Notifies sent over UDP")                                      \
	X(notifications_sent, "Mapping Notifications and unsolicited Map-Notifies sent")    \
	X(notifications_dropped, "Mapping Notifications dropped because the ETR is behind") \
	X(disclaims_received, "Disclaim notices accepted")                                  \
	X(sessions_opened, "Reliable sessions that came up")                                \
	X(session_errors, "Error Notifications sent or received")

struct registration {
	struct server_env *env;
	struct net *net;
	const struct sites *sites;
	struct table *table;
	struct startup *startup;
	usec timeout;

	struct etr **etrs;
	size_t etr_count, session_count;
	struct map by_identity, by_address, by_nonce;
	struct registration_counters {
		REGISTRATION_COUNTERS(COUNTER_FIELD)
	} counters;
};

/* A prefix whose record an ETR has yet to be told. */
struct move {
	struct owed_prefix owed;
	struct xtr_id by; /* the ETR that caused the change */
	bool sent;        /* the Map-Notify that awaits an Ack has its present record */
};

/* What the files in moves/ keep for one ETR. */
struct moves {
	struct owed owed; /* of struct move */
	struct timer send;
	struct tree scans; /* its prefixes that may hold other ETRs' mappings */
	struct timer scan;

	/* The Map-Notify over UDP that awaits an Ack. */
	struct map_node by_nonce;
	uint64_t nonce;     /* 0 if there is none */
	struct prefix last; /* its last record */
	unsigned tries;
	unsigned target; /* chooses among the ETR's addresses; each repeat takes the next */
};

/* An ETR is identified by its site and its xTR-ID or, without an xTR-ID, its address. */
struct etr {
	struct owner owner;
	struct registration *registration;
	size_t index;
	struct map_node by_identity, by_address;
	bool has_id;
	struct xtr_id id;
	struct addr addr; /* of its last Map-Register */
	uint16_t port;
	struct addr local;   /* our address, to which that came */
	struct auth auth;    /* of its last message, but with the highest nonce */
	uint8_t key;         /* the tag of the key that signed that message */
	uint32_t algorithms; /* site_algorithms(), at the last reload */
	struct timer idle;
	bool expected;                          /* it had registrations before our start */
	struct addr locators[ETR_LOCATORS_MAX]; /* of its latest record */
	size_t locator_count;
	struct moves moves;

	usec may_connect_until;
	/* A connection is a candidate until a Registration with the site's key has come over it. */
	struct session *candidate, *session;
};

struct session {
	struct etr *etr;
	struct channel channel;
	struct lease *lease;
	struct tcp_auth tcp;
	uint8_t key; /* the tag of the key of its last Registration; 0 before the first */
	bool has_rejected;
	struct timer refresh;
};

uint64_t etr_hash(const struct site *site, const struct map_register *message,
                  const struct addr *from);
bool etr_is(const struct etr *etr, const struct map_register *message, const struct addr *from);
struct etr *etr_find(const struct registration *registration, const struct site *site,
                     const struct map_register *message, const struct addr *from);
void etr_seen_at(struct etr *etr, const struct endpoint *from, const struct addr *local);
/* The ETRs at an address: the first for NULL, else the one after `etr`. */
struct etr *etr_next_at(const struct registration *registration, const struct addr *addr,
                        const struct etr *etr);
/* Its next message must have a higher nonce than any before. */
bool etr_checks_nonces(const struct etr *etr);
/* Notes the message's nonce, algorithm and key. False for a replay. */
bool etr_take_nonce(struct etr *etr, const struct auth *auth, uint8_t key);
void etr_note_locators(struct etr *etr, const struct record *record);
/* The source of a Map-Register is not signed, so it counts only if the site or a record has it. */
bool etr_address_is_listed(const struct etr *etr);
/* A bit for each of its `algorithms`. */
uint32_t site_algorithms(const struct site *site);

/* It has an xTR-ID, and its highest nonce looks like a clock, as with each of our routers. */
static inline bool etr_has_clock(const struct etr *etr)
{
	return etr->has_id && nonce_is_clock(etr->auth.nonce);
}

static inline const struct secret *etr_secret(const struct etr *etr)
{
	return site_secret(etr->owner.site, etr->key);
}

static inline bool etr_is_idle(const struct etr *etr)
{
	return !etr->owner.claims && !etr->session && !etr->candidate;
}

static inline bool etr_is_deployed(const struct etr *etr)
{
	return etr->owner.site->conf->dialect == DIALECT_DEPLOYED;
}

static inline struct etr *etr_of(const struct owner *owner)
{
	return owner && owner->kind == OWNER_ETR ? CONTAINER_OF(owner, struct etr, owner) : NULL;
}
