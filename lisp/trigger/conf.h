/* What a trigger sender is told: by premap.conf in the module, and by options in `premap`. */
#pragma once

#include "base/conf/conf.h"
#include "wire/trigger.h"

#define TRIGGER_GROUPS_MAX 16
#define TRIGGER_RATE_MAX 1000000
#define TRIGGER_HOLD_MS_MAX 1000 /* well within a client's first time-out */

/* A set of groups has a bit for each, by its place in `groups`. */
#define GROUP_BIT(index) (1U << (index))
enum default_group {
	DEFAULT_IPV4,
	DEFAULT_IPV6,
};

#define FORM_BIT(form) (1U << (form))
#define QUERY_FORMS (FORM_BIT(TRIGGER_QUERY) | FORM_BIT(TRIGGER_NAME_REQUEST))
#define ANSWER_FORMS (FORM_BIT(TRIGGER_RESPONSE) | FORM_BIT(TRIGGER_ADDRESS_REQUEST))

struct trigger_conf {
	CONF_LIST(struct addr) groups;
	bool default_groups; /* they are the two of enum default_group, and one is enough */
	CONF_LIST(struct name) zones, skip; /* see trigger_conf_sort() */
	CONF_LIST(struct prefix) eid_space;
	char interface[CONF_TEXT_SIZE];
	struct addr source; /* AFI_NONE lets the kernel choose */
	uint32_t port, ttl, rate;
	struct secret key;
	unsigned forms; /* a FORM_BIT() each */
	bool one_way;   /* no status is requested, as nothing runs watch.h */
	bool blocking;  /* waits for room in a socket's buffer */
};

/* The set of groups to send to. Of the default ones it is the first that is `usable`, if any is. */
uint32_t trigger_conf_choose(const struct trigger_conf *conf, uint32_t usable);
/* Call it once `zones` and `skip` are filled, before any name is looked up in them. */
void trigger_conf_sort(struct trigger_conf *conf);
/* Whether the name is outside `zones`, or inside `skip`. */
bool trigger_conf_skips(const struct trigger_conf *conf, const struct name *name);
/*
 * Whether only the addresses of this name may be sent. That is so for a special name that `zones`
 * does not list, and for one that may be a name of `skip` with a search domain added.
 */
bool trigger_conf_hides(const struct trigger_conf *conf, const struct name *name);
/* Whether multicast goes to each client's own link, since no `interface` is set. */
bool trigger_conf_follows_clients(const struct trigger_conf *conf);
/* Whether the listeners hear of blocked names, so that they stop asking for them by name. */
static inline bool trigger_conf_reports_blocks(const struct trigger_conf *conf)
{
	return conf->forms & QUERY_FORMS && conf->forms & FORM_BIT(TRIGGER_RESPONSE);
}

/*
 * Removes the addresses that are outside `eid_space`, if that is set, except reported blocks. True
 * if none is left, and the name is to be reported as a block, as a private one may be the site's.
 */
bool trigger_conf_narrow(const struct trigger_conf *conf, struct answer *answer);
