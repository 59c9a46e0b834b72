/* The four state machines of a peering. states.c has their tables, and alone changes a state. */
#pragma once

/* The exchange of Map-Subscribes and their Acks (draft-subscribe-05). */
enum subscription_state {
	SUBSCRIPTION_IDLE,
	SUBSCRIPTION_ACK_WAIT,
	SUBSCRIPTION_SILENT,   /* no Ack will come soon, so bulk filters do not wait for one */
	SUBSCRIPTION_RETRYING, /* the same, while a Map-Subscribe awaits its Ack */
};

/* The sink's copy, as a whole. */
enum retrieval_state {
	RETRIEVAL_DONE,
	RETRIEVAL_DUE,        /* everything has to come again */
	RETRIEVAL_RUNNING,    /* between the sink's begin() and end() */
	RETRIEVAL_SUPERSEDED, /* running, and due again */
};

/* The TCP connection (draft-bulk-07), and the standing transaction that carries pushes on it. */
enum connection_state {
	CONNECTION_CLOSED,
	CONNECTION_OPENING,
	CONNECTION_OPEN,
	CONNECTION_STANDING_ASKED,
	CONNECTION_STANDING_PRESUMED, /* the peer has not refused it, and need not answer */
	CONNECTION_STANDING,
};

/* Retrieval without TCP: the pushes over UDP that the I bit asks for. */
enum immediate_state {
	IMMEDIATE_IDLE,
	IMMEDIATE_ASKED,
	IMMEDIATE_FLOWING,
	IMMEDIATE_BROKEN, /* refused, or a push was lost; the next renewal starts it again */
};

enum peering_event {
	ON_SUBSCRIBE_SENT,
	ON_ACK,
	ON_CANCEL,
	ON_NO_ACK,
	ON_NEW_PEER,
	ON_OUTDATED,
	ON_BEGIN,
	ON_END,
	ON_CONNECT,
	ON_CONNECTED,
	ON_STANDING_SENT,
	ON_NO_REFUSAL,
	ON_BULK_REPLY,
	ON_CLOSE,
	ON_IMMEDIATE_WANTED,
	ON_IMMEDIATE_GRANTED,
	ON_PUSHES_MISSED,
	ON_PUSHES_OVER,
	PEERING_EVENTS,
};

struct peering_states {
	enum subscription_state subscription;
	enum retrieval_state retrieval;
	enum connection_state connection;
	enum immediate_state immediate;
};
