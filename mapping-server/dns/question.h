/* What the Map-Resolver asks DNS, and the settings that say how. */
#pragma once

#include "base/conf/conf.h"
#include "base/daemon/loop.h"

#define DNS_ADDRS_MAX 64 /* of one name */

struct dns_conf {
	CONF_LIST(struct endpoint) servers;
	char trust_anchor[CONF_PATH_SIZE], root_hints[CONF_PATH_SIZE];
	uint32_t rate; /* look-ups a second for each site, cache hits apart; 0 turns them off */
};

/* Four rows of a key table, for a struct with a `struct dns_conf` member. */
#define DNS_CONF_KEYS(parent, member)                                                              \
	{"dns-servers", offsetof(parent, member.servers), .type = &conf_endpoint, .min = 53,       \
	 .list = 8},                                                                               \
	        {"dns-trust-anchor", offsetof(parent, member.trust_anchor), .type = &conf_path},   \
	        {"dns-root-hints", offsetof(parent, member.root_hints), .type = &conf_path},       \
	{                                                                                          \
		"dns-rate", offsetof(parent, member.rate), .type = &conf_number, .preset = "1000", \
		                                           .max = 1000000                          \
	}

struct dns_question {
	struct name name;
	struct prefix subnet; /* the client's, already cut; of length 0 if none is to be shown */
	const char *site;     /* its name, to charge the look-up to; valid during the call */
	/* If not NULL, gets how many bits of the subnet the answer depends on, before done(). */
	uint8_t *scope;
};
