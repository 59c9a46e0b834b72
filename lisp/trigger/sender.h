/*
 * Which DNS look-ups become triggers, and which answers wait for the listeners. The module, the
 * tap and `premap trigger` all send through this. It knows no resolver and no socket, its callers
 * give it the time, and it never aborts. Each thread has a sender of its own.
 */
#pragma once

#include "lisp/trigger/conf.h"
#include "lisp/trigger/links.h"
#include "lisp/trigger/recent.h"
#include "lisp/trigger/repeats.h"
#include "lisp/trigger/status_requests.h"

#define STATUSES_AT_ONCE 256

#define SENDER_COUNTERS(X)                                                                       \
	X(triggers_sent, "Trigger datagrams sent, counted once for all groups")                  \
	X(triggers_suppressed, "Look-ups not sent because they repeat a recent one")             \
	X(triggers_skipped, "Look-ups left out by zones, skip or eid-space, repeats apart")      \
	X(triggers_limited, "Look-ups not sent because of rate")                                 \
	X(triggers_kept, "Trigger datagrams that stayed on this host, for want of a link")       \
	X(triggers_replayed, "Addresses sent again to a listener that was new or had restarted") \
	X(send_failures, "Datagrams that could not be sent to a group")                          \
	X(statuses_received, "Statuses accepted from listeners")                                 \
	X(statuses_refused, "Statuses that were malformed, unsigned or unasked")                 \
	X(holds_ready, "Held answers that left when the listeners were ready")                   \
	X(holds_expired, "Held answers that left at hold-ms")                                    \
	X(holds_refused, "Answers not held because too many were")

/* What to say once triggers_kept has risen. It takes the name of the setting. */
#define TRIGGERS_KEPT_ADVICE                                                                   \
	"triggers stay on this host when no link is known to lead to their client, so only a " \
	"listener here gets those; to send them to the routers, set %s"

#define SENDER_COUNTER_INDEX(name, help) COUNT_##name,
enum trigger_sender_counter {
	SENDER_COUNTERS(SENDER_COUNTER_INDEX) SENDER_COUNTER_COUNT
};

/* What the senders of all threads share. */
struct trigger_senders {
	struct repeats repeats; /* first, to be aligned */
	const struct trigger_conf *conf;
	uint64_t seed; /* for lookup.digest too */
	struct trigger_sender *_Atomic first;
	struct listeners listeners;
	/* Token buckets, as in base/containers/limit.h. */
	_Atomic int64_t rate_full_at;
	_Atomic usec early_full_at; /* for repeats that are sent because no listener answers */
	struct trigger_links links;
	struct recent_table recent;
};

/* The way to the listeners: sockets.h, or a test's. */
struct trigger_sender_io {
	/* To each of a set of groups; returns how many it was sent to. `link` is a way's index. */
	size_t (*send)(struct trigger_sender_io *io, uint32_t groups, unsigned link,
	               const uint8_t *data, size_t len, usec now);
	/* The length of a waiting datagram, cut to `size`; negative if there is none. */
	long (*receive)(struct trigger_sender_io *io, uint8_t *data, size_t size,
	                struct addr *from);
	/* Those of the default groups for which the host has an address. Not called for others. */
	uint32_t (*usable)(struct trigger_sender_io *io);
	/* As in links.h. They are NULL if all triggers take the same way. */
	void (*survey)(struct trigger_sender_io *io, struct trigger_links *links);
	struct trigger_way (*choose)(struct trigger_sender_io *io, struct trigger_links *links,
	                             const struct trigger_client *client, usec now);
};

/* A client's question of class IN, and perhaps its answer. */
struct lookup {
	const uint8_t *name; /* uncompressed, in any letter case */
	size_t name_len;
	uint16_t qtype;
	struct trigger_client client;
	bool denied; /* see trigger_sender_denial() */
	/* Of an answer: a hash of client.len and the addresses in any order, and their reader.
	 * A question has neither. */
	uint64_t digest;
	void (*collect)(const struct lookup *lookup, struct answer *answer);
};

/* Both return NULL without memory. `conf` and `io` must outlive the result. */
struct trigger_senders *trigger_senders_new(const struct trigger_conf *conf);
struct trigger_sender *trigger_sender_new(struct trigger_senders *senders,
                                          struct trigger_sender_io *io);
/* Frees every sender too. Their threads have stopped, and their holds have ended. */
void trigger_senders_free(struct trigger_senders *senders);
/* These two are safe from any thread. */
uint64_t trigger_senders_count(const struct trigger_senders *senders,
                               enum trigger_sender_counter counter);
size_t trigger_senders_memory(const struct trigger_senders *senders);

enum trigger_outcome {
	TRIGGER_SENT, /* all that there was to send, which may be nothing */
	TRIGGER_REPEATED,
	TRIGGER_LIMITED,
	TRIGGER_UNSENT, /* some datagram reached no group */
};

/* Sends the look-up in `forms`: some QUERY_FORMS or some ANSWER_FORMS. */
enum trigger_outcome trigger_sender_offer(struct trigger_sender *sender,
                                          const struct lookup *lookup, unsigned forms, usec now);
/* Ignores the rate and the repeats. False if some datagram reached no group. */
bool trigger_sender_send(struct trigger_sender *sender, struct trigger trigger,
                         const struct trigger_client *client, usec now);

/* Recursion is about to start. */
void trigger_sender_query(struct trigger_sender *sender, const struct lookup *lookup, usec now);
/* The client is being answered. A repeat costs no system call, lock or allocation. */
void trigger_sender_answer(struct trigger_sender *sender, const struct lookup *lookup, usec now);
/* The client gets NXDOMAIN or REFUSED for this question, which is then sent as `denied`. */
void trigger_sender_denial(struct trigger_sender *sender, struct lookup question, usec now);

/* Sends the answer's triggers if it is to wait for them; the caller must then end the hold. */
bool trigger_sender_hold(struct trigger_sender *sender, const struct lookup *lookup,
                         struct hold *hold, usec now);
/* Counts an answer for which the caller itself has no room. */
void trigger_sender_refuse_hold(struct trigger_sender *sender);
/* Reads the statuses that have come. While it holds answers, the caller watches for them. */
void trigger_sender_receive(struct trigger_sender *sender);
/* After ready(), or at hold-ms: the answer leaves. */
void trigger_sender_end_hold(struct trigger_sender *sender, struct hold *hold);
/* The query is gone. */
void trigger_sender_cancel_hold(struct trigger_sender *sender, struct hold *hold);

/* ---- For watch.h ---- */

struct sender_news {
	struct trigger_status status;
	struct addr from;
	uint32_t listener; /* its bit, or 0 if the datagram was refused */
};

/* Takes one datagram. False if none is waiting. */
bool trigger_sender_read(struct trigger_sender *sender, struct sender_news *news);
/* Sends one datagram with a token, which it returns. It is no trigger to the counters or the rate.
 */
uint64_t trigger_sender_ask(struct trigger_sender *sender, struct trigger trigger,
                            enum token_flag flag, struct trigger_way way, uint32_t groups,
                            usec now);
struct trigger_way trigger_sender_way(struct trigger_sender *sender,
                                      const struct trigger_client *client, usec now);
/* Sends one datagram, unless less than half of the rate is left, which is kept for look-ups. */
bool trigger_sender_replay(struct trigger_sender *sender, struct trigger trigger,
                           const struct trigger_client *client, usec now);
