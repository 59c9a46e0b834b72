/*
 * Inside the registrar. The state machines decide what is due, and put it on one queue; whichever
 * transport is up takes it from there, at its own pace.
 */
#pragma once

#include "base/containers/list.h"
#include "base/containers/tree.h"
#include "lisp/channel.h"
#include "lisp/locset.h"
#include "mapping-client/registrar/registrar.h"
#include "mapping-client/restart.h"

/* Of draft-reliable-transport, 7.2. */
enum etr_state {
	ETR_NO_STATE, /* only a withdrawal is left to send */
	ETR_PERIODIC,
	ETR_STABLE,
	ETR_ACK_WAIT,
	ETR_REJECTED,
	ETR_STATES,
};

enum etr_event {
	ETR_CREATION,
	ETR_DELETION,
	ETR_CHANGE,
	ETR_SESSION_UP,
	ETR_SESSION_DOWN,
	ETR_TIMER,
	ETR_REFRESH,
	ETR_REFRESH_REJECTED,
	ETR_ACK,
	ETR_REJECTION,
	ETR_EVENTS,
};

/* One prefix of the ETR's database. */
struct etr_entry {
	struct tree_node node;
	struct link link; /* on `due` or on `unconfirmed` */
	struct locset *locators;
	uint64_t nonce; /* of the first Map-Register with this form of it; 0 until that is sent */
	uint32_t ttl;
	uint32_t unanswered; /* Registrations under way in this session */
	uint16_t version;
	uint8_t action, state;
	bool due;
	bool unsent;    /* the server has never been sent this form */
	bool confirmed; /* over UDP, and not since left unanswered */
	bool reported;  /* the observer knows that this form was accepted */
};

struct registrar {
	struct net *net;
	struct xtr_id id;
	struct registrar_observer observer;
	void *ctx;
	struct registrar_counters *counters;

	struct server_conf conf;
	struct endpoint server; /* AFI_NONE until it is configured */
	struct addr local;

	struct tree entries;
	struct pool pool;
	struct map locsets;
	struct link due;
	struct timer pump;
	size_t in_state[ETR_STATES], confirmed, unsent;
	uint64_t first_nonce, last_nonce;
	struct restart_guard restarts;

	struct {
		struct link unconfirmed;
		struct timer round, retry;
		unsigned retries;
		unsigned unanswered; /* retries since the last Map-Notify */
		bool without_r_bit;  /* the server may be one that drops what has it */
		bool spaced;         /* Map-Registers of this round have overtaken each other */
		bool r_bit_due;      /* the next Map-Register is followed by a copy that has it */
	} udp;
	struct {
		struct channel channel; /* its stream is NULL without a connection */
		bool up;                /* the first Refresh has come */
		/* Answers still to come: in all, and up to that for the last withdrawal. */
		size_t owed, owed_for_withdrawals;
		usec answered_at;
		struct timer timeout, overdue;
		usec up_since, not_before;
		unsigned failures;
		uint64_t stale_nonce; /* only a Map-Notify with a higher one may open a session */
	} session;
};

/* Each file uses only those above it here. notify.c and registrar.c come last. */

/* states.c. An event may free an entry that it takes to No State. */
void etr_event(struct registrar *registrar, struct etr_entry *entry, enum etr_event event);
void etr_event_all(struct registrar *registrar, enum etr_event event);
void etr_enqueue(struct registrar *registrar, struct etr_entry *entry);
/* NULL if nothing is due. */
struct etr_entry *etr_next_due(const struct registrar *registrar, struct record *record);
/* Takes it off the queue. False if it was a withdrawal, and is now freed. */
bool etr_sent(struct registrar *registrar, struct etr_entry *entry);
void etr_set_confirmed(struct registrar *registrar, struct etr_entry *entry, bool confirmed);
void etr_set_unsent(struct registrar *registrar, struct etr_entry *entry, bool unsent);
void etr_free(struct registrar *registrar, struct etr_entry *entry);

/* transport.c */
struct map_register registrar_next_register(struct registrar *registrar);
void registrar_report_unanswered(struct registrar *registrar);
void registrar_report_accepted(struct registrar *registrar, struct etr_entry *entry);
void registrar_report_notified(struct registrar *registrar, struct records records);

/* udp.c */
void periodic_init(struct registrar *registrar);
void periodic_pump(struct registrar *registrar);
/* The next round comes within that span, and retries start again at their shortest. */
void periodic_start(struct registrar *registrar, usec within);
/* Sends the unconfirmed prefixes now. */
void periodic_retry(struct registrar *registrar);
/* The server has refused a Map-Register because a later one came first. */
void periodic_overtaken(struct registrar *registrar);
void periodic_stop(struct registrar *registrar);

/* session.c */
void etr_session_init(struct registrar *registrar);
void etr_session_pump(struct registrar *registrar);
/* The server has answered one of our Map-Registers. */
void etr_session_offer(struct registrar *registrar, const struct map_register *notify);
/* Back to UDP. Safe without a connection. */
void etr_session_reset(struct registrar *registrar, const char *why);
