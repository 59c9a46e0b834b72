/* What a trigger sender is told: by premap.conf in the module, and by options in `premap`. */
#pragma once

#include "base/conf/conf.h"
#include "wire/trigger.h"

#define TRIGGER_RATE_MAX 1000000
#define TRIGGER_HOLD_MS_MAX 1000 /* well within a client's first time-out */

#define FORM_BIT(form) (1U << (form))
#define QUERY_FORMS (FORM_BIT(TRIGGER_QUERY) | FORM_BIT(TRIGGER_NAME_REQUEST))
#define ANSWER_FORMS (FORM_BIT(TRIGGER_RESPONSE) | FORM_BIT(TRIGGER_ADDRESS_REQUEST))

struct trigger_conf {
	CONF_LIST(struct addr) groups;
	CONF_LIST(struct name) zones, skip; /* see trigger_conf_sort() */
	CONF_LIST(struct prefix) eid_space;
	char interface[CONF_TEXT_SIZE];
	struct addr source; /* AFI_NONE lets the kernel choose */
	uint32_t port, ttl, rate;
	struct secret key;
	unsigned forms; /* a FORM_BIT() each */
	bool one_way;   /* requests no status, so it can hold no answer */
	bool blocking;  /* waits for room in a socket's buffer */
};

/* Call it once `zones` and `skip` are filled, before any name is looked up in them. */
void trigger_conf_sort(struct trigger_conf *conf);
/* Whether the name is outside `zones`, or inside `skip`. */
bool trigger_conf_skips(const struct trigger_conf *conf, const struct name *name);
/* Whether the listeners hear of blocked names, so that they stop asking for them by name. */
static inline bool trigger_conf_reports_blocks(const struct trigger_conf *conf)
{
	return conf->forms & QUERY_FORMS && conf->forms & FORM_BIT(TRIGGER_RESPONSE);
}

/* Removes the addresses that are outside `eid_space`, if that is set, except reported blocks. */
void trigger_conf_narrow(const struct trigger_conf *conf, struct answer *answer);
