/*
 * Answers a name at once from what earlier look-ups found, if the request accepts a guess, and then
 * looks the name up to correct what is remembered. It is only for requesters that may use our DNS.
 */
#pragma once

#include "mapping-server/dns/unmapped_zones.h"
#include "mapping-server/resolve/reply.h"
#include "mapping-server/resolve/requester.h"

/* A name that is looked up for a site. It outlives a reload. */
struct recall_lookup {
	struct learnt_question question;
	uint8_t scope; /* of the answer */
};

struct recall *recall_new(struct map_resolver *resolver);
/* Cancels the checks under way. */
void recall_free(struct recall *recall);
/* After each load of the configuration. */
void recall_configure(struct recall *recall);
struct learnt *recall_memory(struct recall *recall);
void recall_stats(const struct recall *recall, struct stats *stats);

/* Returns what to ask DNS. `lookup` must stay where it is until the answer has come. */
struct dns_question recall_begin(struct recall_lookup *lookup, const struct requester *requester,
                                 const struct name *name);
/* DNS has answered. */
void recall_learn(struct recall *recall, const struct recall_lookup *lookup,
                  const struct addr *addrs, size_t count);
/* Adds the name's likely mappings to the reply. False if the request has to wait for DNS. */
bool recall_answer(struct reply *reply, const struct requester *requester, const struct name *name);
