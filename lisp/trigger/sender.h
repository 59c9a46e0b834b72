/*
 * The module's core: which look-ups become triggers, and which answers wait. It knows neither
 * Unbound nor sockets, and its callers give it the time. Each thread has a sender of its own.
 */
#pragma once

#include "lisp/trigger/repeats.h"
#include "lisp/trigger/status_requests.h"
#include "resolver-module/module_conf.h"

#define SENDER_COUNTERS(X)                                                           \
	X(triggers_sent, "Trigger datagrams sent, counted once for all groups")      \
	X(triggers_suppressed, "Look-ups not sent because they repeat a recent one") \
	X(triggers_skipped, "Look-ups not sent because of skip, repeats apart")      \
	X(triggers_limited, "Look-ups not sent because of rate")                     \
	X(send_failures, "Datagrams that could not be sent to a group")              \
	X(statuses_received, "Statuses accepted from listeners")                     \
	X(statuses_refused, "Statuses that were malformed, unsigned or unasked")     \
	X(holds_ready, "Held answers that left when the listeners were ready")       \
	X(holds_expired, "Held answers that left at hold-ms")                        \
	X(holds_refused, "Answers not held because too many were")

#define SENDER_COUNTER_INDEX(name, help) COUNT_##name,
enum sender_counter {
	SENDER_COUNTERS(SENDER_COUNTER_INDEX) SENDER_COUNTER_COUNT
};

/* What the senders of all threads share. */
struct senders {
	struct repeats repeats; /* first, to be aligned */
	const struct module_conf *conf;
	uint64_t seed; /* for lookup.digest too */
	struct sender *_Atomic first;
	struct audience audience;
	_Atomic int64_t rate_full_at; /* a token bucket, as in base/containers/limit.h */
};

/* Neither function may block. */
struct sender_io {
	/* To every group; returns how many it was sent to. */
	size_t (*send)(struct sender_io *io, const uint8_t *data, size_t len, usec now);
	/* The length of a waiting datagram, cut to `size`; negative if there is none. */
	long (*receive)(struct sender_io *io, uint8_t *data, size_t size);
};

/* A client's question of class IN, and perhaps its answer. */
struct lookup {
	const uint8_t *name; /* uncompressed, in any letter case */
	size_t name_len;
	uint16_t qtype;
	struct addr client;
	/* Of an answer: a hash of the records that can give addresses, and a way to read them. */
	uint64_t digest;
	void (*collect)(const struct lookup *lookup, struct answer *answer);
};

/* Both return NULL without memory. `conf` and `io` must outlive the result. */
struct senders *senders_new(const struct module_conf *conf);
struct sender *sender_new(struct senders *senders, struct sender_io *io);
/* Frees every sender too. Their threads have stopped, and their holds have ended. */
void senders_free(struct senders *senders);
/* These two are safe from any thread. */
uint64_t senders_count(const struct senders *senders, enum sender_counter counter);
size_t senders_memory(const struct senders *senders);

/* Recursion is about to start. */
void sender_query(struct sender *sender, const struct lookup *lookup, usec now);
/* The client is being answered. A repeat costs no system call, lock or allocation. */
void sender_answer(struct sender *sender, const struct lookup *lookup, usec now);

/* Sends the answer's triggers if it is to wait for them; the caller must then end the hold. */
bool sender_hold(struct sender *sender, const struct lookup *lookup, struct hold *hold, usec now);
/* Reads the statuses that have come. While it holds answers, the caller watches for them. */
void sender_receive(struct sender *sender);
/* After ready(), or at hold-ms: the answer leaves. */
void sender_end_hold(struct sender *sender, struct hold *hold);
/* The query is gone. */
void sender_cancel_hold(struct sender *sender, struct hold *hold);
