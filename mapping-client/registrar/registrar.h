/* An ETR's side of registration with one Map-Server: periodic over UDP, or reliable over TCP. */
#pragma once

#include <jansson.h>

#include "base/daemon/stats.h"
#include "base/net/net.h"
#include "lisp/peer_conf.h"
#include "wire/register.h"

/* Any member may be NULL. None may change or free the registrar. */
struct registrar_observer {
	/* The server accepted a prefix that it had not confirmed in this form before. */
	void (*accepted)(void *ctx, const struct prefix *eid);
	/* `reason` is an enum rejection_reason. */
	void (*rejected)(void *ctx, const struct prefix *eid, unsigned reason);
	/* The server's view of a prefix: a move, a merge, or a more specific one under ours. */
	void (*notified)(void *ctx, const struct record *record);
	/* The server has let a second pass without an answer. */
	void (*unanswered)(void *ctx, const struct endpoint *server);
};

#define REGISTRAR_COUNTERS(X)                                               \
	X(registers_sent, "Map-Registers sent over UDP")                    \
	X(notifies_received, "Map-Notifies accepted")                       \
	X(notifies_dropped, "Map-Notifies malformed or with a wrong key")   \
	X(registrations_sent, "Registrations sent over a reliable session") \
	X(registrations_rejected, "Registrations rejected or withdrawn")    \
	X(sessions_opened, "Reliable sessions that came up")                \
	X(session_errors, "Error Notifications sent or received")

struct registrar_counters {
	REGISTRAR_COUNTERS(COUNTER_FIELD)
	uint64_t *unsupported; /* the daemon's own counter, or NULL */
};

struct registrar;

/* Does nothing until it is configured. Several registrars may share the counters. */
struct registrar *registrar_new(struct net *net, const struct xtr_id *id,
                                const struct registrar_observer *observer, void *ctx,
                                struct registrar_counters *counters);
void registrar_free(struct registrar *registrar);
/* Copies `conf`. A session survives unless the peer, a key or our own address changed. */
void registrar_configure(struct registrar *registrar, const struct server_conf *conf,
                         const struct addr *peer);

/* Creates or changes a prefix. The same record again sends nothing; TTL 0 withdraws. */
void registrar_set(struct registrar *registrar, const struct record *record);
/* Withdraws each prefix that `keep` does not claim; all of them if it is NULL. */
void registrar_prune(struct registrar *registrar, bool (*keep)(void *ctx, const struct prefix *eid),
                     void *ctx);

/* The server or a link is back: sends now whatever is unconfirmed. */
void registrar_hasten(struct registrar *registrar);
/* Registers one prefix again, so that the server repeats what it has to say about it. */
void registrar_renew(struct registrar *registrar, const struct prefix *eid);
/* The same, and accepted() follows even if the server had the prefix. */
void registrar_confirm(struct registrar *registrar, const struct prefix *eid);
/* Asks premap-ms to withdraw what an earlier run of ours registered around that host. */
void registrar_disclaim(struct registrar *registrar, const struct prefix *host);
/* Offer it each Restart notice (wire/notice.h). True if it was new, and from this server. */
bool registrar_take_notice(struct registrar *registrar, const struct datagram *datagram);
/* The same for a Nonce notice, after which it registers again with a higher nonce. */
bool registrar_take_nonce(struct registrar *registrar, const struct datagram *datagram);

uint64_t registrar_last_nonce(const struct registrar *registrar);
/* Its next nonce will be above `last`, whatever the clock says. */
void registrar_skip_nonces(struct registrar *registrar, uint64_t last);

/* Offer it each Map-Notify. True if it came from this server's address, from whatever port. */
bool registrar_receive(struct registrar *registrar, const struct datagram *datagram);

struct registrar_status {
	bool reliable; /* a session is up */
	size_t accepted, rejected, waiting;
	size_t unsent; /* changes and withdrawals that closing now would lose */
};

struct registrar_status registrar_status(const struct registrar *registrar);
/* The server has neither accepted nor rejected the prefix. */
bool registrar_waits_for(const struct registrar *registrar, const struct prefix *eid);
/* Adds the members "transport", "accepted", "rejected" and "waiting" to a row of `show peers`. */
void registrar_describe(const struct registrar *registrar, json_t *row);
