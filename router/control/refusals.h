/* Which locators have said, in a probe's reply, that they do not serve a prefix or a host. */
#pragma once

#include "itr-listener/env.h"
#include "wire/reply.h"

#define QUESTIONS_RATE 200 /* probes a second, and as many may await their reply */

/* A zeroed one is empty. */
struct refusals {
	struct recent refused, asked;
	usec until; /* when the last refusal runs out */
	struct bucket rate;
	struct question_sent {
		uint64_t nonce;
		struct addr locator;
		struct prefix eid;
	} sent[256];
	uint8_t next;
};

/* Probes the locator for just that prefix, at most once a second. True if a probe left. */
bool refusals_ask(struct refusals *refusals, const struct itr_env *env, const struct addr *locator,
                  const struct prefix *eid);
/* The probe of refusals_ask() that has that nonce, or NULL. */
const struct question_sent *refusals_find(const struct refusals *refusals, uint64_t nonce);
void refusals_note(struct refusals *refusals, usec now, const struct addr *locator,
                   const struct prefix *eid, struct records records);
/* Asks again while the refusal matters, so that its end is seen. */
bool refusals_check(struct refusals *refusals, const struct itr_env *env,
                    const struct addr *locator, const struct prefix *eid);
/* Whether that locator has refused anything lately. */
bool refusals_by(const struct refusals *refusals, usec now, const struct addr *locator);
