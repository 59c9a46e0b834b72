/* The messages of draft-reliable-transport, in the draft's form and in deployed routers'. */
#pragma once

#include "wire/register.h"

/* An Error Notification quotes the offending message's header, and this much of its body. */
#define RELIABLE_QUOTE_MAX 64

enum reliable_type {
	RELIABLE_ERROR = 16,
	RELIABLE_REGISTRATION,
	RELIABLE_ACK,
	RELIABLE_REJECTION,
	RELIABLE_REFRESH,
	RELIABLE_NOTIFICATION,
};

enum reliable_error {
	RELIABLE_UNKNOWN_TYPE = 1,
	RELIABLE_BAD_FORMAT,
};

enum rejection_reason {
	REJECTION_NOT_SITE_PREFIX = 1,
	REJECTION_AUTHENTICATION,
	REJECTION_LOCATORS,
	REJECTION_OTHER,
};

enum refresh_scope {
	REFRESH_ALL,
	REFRESH_INSTANCE,
	REFRESH_FAMILY,
	REFRESH_COVERED,
	REFRESH_EXACT,
};

struct reliable_frame {
	uint16_t type, length;
	uint32_t id;
	struct reader body;
};

/*
 * WIRE_SHORT means wait. WIRE_MALFORMED, a wrong length or end marker, means that the stream has
 * lost its framing; the type, length and ID are still set, for the Error Notification.
 */
bool reliable_frame_parse(struct reader *r, struct reliable_frame *frame);

struct reliable_message {
	enum reliable_type type;
	uint32_t id;
	uint8_t code;                   /* the error, the reason or the scope */
	struct reliable_frame offender; /* Error: its body is as much as is quoted */
	struct prefix eid;              /* Ack, Rejection, Refresh */
	bool lcaf;                      /* as in a record */
	struct raw_eid raw_eid;         /* Rejection: if it has bytes, it is written for `eid` */
	bool rejected_only;             /* Refresh: the R bit */
	struct xtr_id xtr_id;           /* Notification */
	/* Registration: the Map-Register. Notification: the Map-Notify, or if `bare` a record. */
	struct reader inner;
	bool bare;
};

/* 0, or the enum reliable_error to answer with. `inner` is checked to be well formed. */
unsigned reliable_message_parse(const struct reliable_frame *frame,
                                struct reliable_message *message);
void reliable_message_put(struct writer *w, const struct reliable_message *message);
/* Whether a Refresh asks for that prefix. */
bool refresh_covers(const struct reliable_message *refresh, const struct prefix *eid);
