/* Inside the Map-Server's side of registration. */
#pragma once

#include "base/daemon/stats.h"
#include "lisp/channel.h"
#include "mapping-server/register/registration.h"

#define SITE_ETRS_MAX 1024
#define NOTICES_MAX 131072 /* Mapping Notifications that wait, for one ETR */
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
	struct net *net;
	const struct sites *sites;
	struct table *table;
	struct startup *startup;
	struct state_file *state; /* may be NULL */
	struct control *const *control;
	usec timeout;
	uint64_t *unsupported; /* the daemon's own counter, or NULL */

	struct etr **etrs;
	size_t etr_count, session_count;
	struct map by_identity, by_address, by_nonce;
	struct registration_counters {
		REGISTRATION_COUNTERS(COUNTER_FIELD)
	} counters;
};

/* What an ETR is to be told over UDP. */
struct notifier {
	struct tree owed;
	struct timer timer;
	struct map_node by_nonce;
	uint64_t nonce;     /* of the Map-Notify under way; 0 if there is none */
	struct prefix last; /* its last record */
	unsigned tries;
	unsigned target;                        /* moves on with each repeat */
	struct addr locators[ETR_LOCATORS_MAX]; /* of the ETR's latest record */
	size_t locator_count;
};

/* A site and an xTR-ID; without one, a site and an address. */
struct etr {
	struct owner owner;
	struct registration *registration;
	size_t index;
	struct map_node by_identity, by_address;
	bool has_id;
	struct xtr_id id;
	struct addr addr; /* of its last Map-Register */
	uint16_t port;
	struct addr local; /* where that came to */
	struct auth auth;  /* of its last message, but with the highest nonce */
	uint64_t key_hash;
	struct timer idle;
	bool expected; /* as the stored state says: it had registrations */

	struct notifier notifier;
	struct tree reviews; /* its prefixes that may hold other ETRs' */
	struct timer review;

	usec may_connect_until;
	/* A connection is a candidate until a Registration with the site's key has come over it. */
	struct session *candidate, *session;
};

struct session {
	struct etr *etr;
	struct channel channel;
	struct lease *lease;
	struct tcp_auth tcp;
	bool has_rejected;
	struct timer refresh;
	struct tree notices; /* of struct notice */
	struct timer notify;
};

/* etrs.c */
bool etr_is(const struct etr *etr, const struct map_register *message, const struct addr *from);
struct etr *etr_find(const struct registration *registration, const struct site *site,
                     const struct map_register *message, const struct addr *from);
/* NULL if the site has no room. */
struct etr *etr_add(struct registration *registration, struct site *site,
                    const struct map_register *message, const struct addr *from);
void etr_seen_at(struct etr *etr, const struct endpoint *from, const struct addr *local);
/* The ETRs at an address: the first for NULL, else the one after `etr`. */
struct etr *etr_next_at(const struct registration *registration, const struct addr *addr,
                        const struct etr *etr);
/* Notes the message's nonce and algorithm. False for a replay, if the site checks nonces. */
bool etr_take_nonce(struct etr *etr, const struct auth *auth);
/* It must have no claims left. */
void etr_remove(struct etr *etr);
uint64_t site_key_hash(const struct site *site);

static inline bool etr_is_deployed(const struct etr *etr)
{
	return etr->owner.site->conf->dialect == DIALECT_DEPLOYED;
}

static inline struct etr *etr_of(const struct owner *owner)
{
	return owner && owner->kind == OWNER_ETR ? CONTAINER_OF(owner, struct etr, owner) : NULL;
}

/* registration.c. Checks a record and applies it. Returns 0, or an enum rejection_reason. */
unsigned etr_register(struct etr *etr, const struct record *record,
                      const struct claim_terms *terms);
/* Only the check. */
unsigned etr_check(const struct etr *etr, const struct prefix *eid, const struct locator *locators,
                   size_t count);
void etr_note_rejection(struct etr *etr, const struct prefix *eid, unsigned reason);

/* reliable.c. These two are safe on NULL. */
void session_close(struct session *session, const char *why);
void session_reconfigure(struct session *session, bool key_changed);
void session_reject(struct session *session, const struct prefix *eid, unsigned reason);
/* The ETR's session, if that holds the claim; else NULL. */
struct session *session_holding(const struct claim *claim);

/* stored.c. After each accepted message, and before it is answered. */
void etr_store(struct etr *etr, bool is_new);

/* moves.c */
void moves_init(struct etr *etr);
void moves_clear(struct etr *etr);
/* The ETR has just registered the prefix: tells it of other ETRs' mappings directly inside. */
void moves_review(struct etr *etr, const struct prefix *eid);
/* The prefix's record, or a withdrawal. */
void registration_news(const struct registration *registration, const struct prefix *eid,
                       struct record *record);

/* udp_notify.c */
/* The source of a Map-Register is not signed, so it counts only if the site or a record lists it.
 */
bool etr_address_is_listed(const struct etr *etr);
void notifier_init(struct etr *etr);
void notifier_clear(struct etr *etr);
void notifier_learn(struct etr *etr, const struct record *record);
void notifier_add(struct etr *etr, const struct prefix *eid);
void notifier_take_ack(struct registration *registration, const struct datagram *datagram);

/* reliable_notify.c */
void notices_init(struct session *session);
void notices_add(struct session *session, const struct prefix *eid, const struct etr *by);
