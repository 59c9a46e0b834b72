/* What a sender and a listener exchange: triggers in their four forms, and the status in reply. */
#pragma once

#include "wire/answer.h"
#include "wire/auth.h"
#include "wire/lisp.h"

#define TRIGGER_GROUP "239.255.43.42"
#define TRIGGER_GROUP_IPV6 "ff15::4342"
/* A sender suppresses repeats for this long, so a listener renews mappings that expire sooner. */
#define TRIGGER_REPEAT (20 * SECOND)
/* A sealed trigger whose time is further from the listener's than this is stale. */
#define TRIGGER_FRESH (10 * SECOND)

/*
 * TRIGGER_GROUP. Loopback carries no IPv6 multicast, so a trigger for an IPv6 group goes to this
 * one when it has to stay on its host.
 */
extern const struct addr trigger_own_group;

enum trigger_form {
	TRIGGER_QUERY,
	TRIGGER_RESPONSE,
	TRIGGER_NAME_REQUEST,
	TRIGGER_ADDRESS_REQUEST,
};

/* Their names in a configuration, ending in NULL. */
extern const char *const trigger_form_names[];

/*
 * A token asks the listeners for a status: 0x504d, 8 bits of flags, and 40 bits of the sender's.
 * It is a Map-Request's nonce, or EDNS option 65342 of a DNS message. 0 is no token.
 */
enum token_flag {
	TOKEN_ALIVE = 1,  /* answer at once */
	TOKEN_READY = 2,  /* answer at once, and if that is not `ready`, again when it is */
	TOKEN_LISTED = 4, /* the sender's `zones` lists this special name, so it may be asked for */
};

static inline uint64_t token_make(unsigned flags, uint64_t id)
{
	return (uint64_t)0x504d << 48 | (uint64_t)(flags & 0xff) << 40 | (id & 0xffffffffffU);
}

static inline bool token_is_ours(uint64_t token)
{
	return token >> 48 == 0x504d;
}

static inline unsigned token_flags(uint64_t token)
{
	return token_is_ours(token) ? (unsigned)(token >> 40 & 0xff) : 0;
}

struct trigger {
	enum trigger_form form;
	uint64_t token;
	struct name name; /* len is 0 in an address request */
	uint16_t qtype;
	struct prefix client; /* its subnet, or AFI_NONE */
	const struct addr *addrs;
	size_t addr_count;
	uint32_t ttl;   /* how long the client may keep the addresses, in seconds; 0 in a request */
	bool denied;    /* a response without addresses, which says NXDOMAIN or REFUSED */
	bool opted_out; /* it was read with a client subnet of length 0 (RFC 7871, 7.1.2) */
};

/*
 * Writes one datagram, with room left for a seal, and returns how many of the addresses it took.
 * `random` gives the DNS ID, or the nonce when there is no token. Needs neither ldns nor memory.
 */
size_t trigger_put(struct writer *w, const struct trigger *trigger, uint64_t random);

enum trigger_verdict {
	TRIGGER_GOOD,
	TRIGGER_EMPTY, /* well formed, with nothing to act on; the token is set all the same */
	TRIGGER_MALFORMED,
};

/*
 * Reads any sender's datagram, without its seal. The addresses are kept in `answer`. Of a
 * Map-Request with several names it takes the first.
 */
enum trigger_verdict trigger_parse(const uint8_t *data, size_t len, struct trigger *trigger,
                                   struct answer *answer);
/* The same for what can only be DNS. A message that gives nothing still sets its form and name. */
enum trigger_verdict trigger_parse_dns(const uint8_t *data, size_t len, struct trigger *trigger,
                                       struct answer *answer);

/*
 * Whether it cannot be meant for a router or a server, as none of our triggers can: it has LISP's
 * reserved type 0, or is a bare Map-Request whose only ITR-RLOC is the unspecified address.
 */
bool trigger_is_unlike_lisp(const uint8_t *data, size_t len);

/* A check asks who is listening. It is a query for the root with a token, and no trigger. */
static inline bool trigger_is_check(const struct trigger *trigger)
{
	return trigger->form == TRIGGER_QUERY && trigger->token && trigger->name.len <= 1;
}

struct trigger_status {
	bool ready;
	uint64_t token;
	uint32_t listener; /* tells listeners apart; the same after a restart */
	uint32_t epoch;    /* changes when it starts and when its cache is cleared */
	/* Changes whenever its routers have fetched a mapping. It is 0 if the listener does not
	 * say. */
	uint16_t fetched;
};

#define TRIGGER_FETCHED_MAX 0x7fff

/* What `fetched` is after so many fetches: never 0. */
static inline uint16_t trigger_fetched(uint64_t fetches)
{
	return (uint16_t)(fetches % TRIGGER_FETCHED_MAX + 1);
}

bool trigger_status_parse(struct reader *r, struct trigger_status *status);
void trigger_status_put(struct writer *w, const struct trigger_status *status);
