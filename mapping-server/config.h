/* premap-ms.conf. docs/configuration.md explains each key. */
#pragma once

#include "base/daemon/daemon.h"
#include "lisp/learnt/learnt.h"
#include "lisp/mapfile.h"
#include "lisp/peer_conf.h"
#include "mapping-server/dns/dns.h"

#define MIRRORS_MAX 8
#define REDIRECT_FOR_MAX 16

/* Whose nonces must increase. */
enum nonce_rule {
	NONCES_OF_CLOCKS, /* of an ETR that has an xTR-ID, and takes them from its clock */
	NONCES_OF_NONE,
	NONCES_OF_ALL,
};

struct site_conf {
	char name[CONF_TEXT_SIZE];
	struct secret key, next_key;
	CONF_LIST(struct prefix) prefixes, rlocs;
	uint32_t as;
	CONF_LIST(struct name) names;
	CONF_LIST(uint32_t) algorithms; /* indexes into auth_algorithm_names; none is all */
	bool learn_rlocs, merge;
	enum nonce_rule increasing_nonces;
	uint32_t dialect;
	bool subscribe, pubsub_unsigned, bulk, mirror;
	struct addr redirect;
	CONF_LIST(struct prefix) redirect_for;
	struct tcp_auth_conf tcp;
};

struct subscription_conf {
	bool enable;
	uint32_t min_s, max_s;
	uint32_t max_subscribers, max_site_subscribers;
	uint32_t max_filters, max_site_filters;
	uint32_t max_prefixes, max_site_prefixes, temporary_s; /* RFC 9437 */
	uint32_t queue;
	struct addr redirect; /* where to send those who find no room */
};

struct bulk_conf {
	bool enable;
	uint32_t rate; /* transactions a minute, for each address */
	uint32_t max_connections, max_site_connections;
	uint32_t max_transactions, max_filters;
	uint32_t timeout_s;
};

struct ms_conf {
	struct daemon_conf daemon;
	CONF_LIST(struct addr) listen;
	uint32_t port, bulk_port; /* once checked, bulk_port is never 0 */
	char mappings[CONF_PATH_SIZE];
	uint32_t register_timeout_s, reply_rate, max_mappings;
	bool answer_strangers;
	uint32_t itr_id; /* ours, towards the servers that we mirror */
	struct dns_conf dns;
	uint32_t learnt_names;
	struct subscription_conf subscription;
	struct bulk_conf bulk;
	CONF_LIST(struct site_conf) sites;
	CONF_LIST(struct resolver_conf) mirrors;

	struct mapfile *file; /* `mappings`, from the check until the server has taken them */
	size_t in_file;       /* how many they were */
};

extern const struct conf_schema ms_conf_schema;
