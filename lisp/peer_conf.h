/* The sections that name a Map-Resolver or a Map-Server, for any program that has them. */
#pragma once

#include "base/net/tcp_auth_conf.h"
#include "wire/filter.h"

#define RESOLVERS_MAX 8
#define SERVERS_MAX 8
#define FILTERS_MAX 255
#define PUBSUB_PREFIXES_MAX 4096

extern const struct conf_type conf_filter; /* struct filter */

struct resolver_conf {
	char host[CONF_TEXT_SIZE];
	uint32_t port, bulk_port; /* bulk_port 0 is the same as port */
	struct secret key;
	uint32_t algorithm; /* an index into auth_algorithm_names */
	bool names;
	CONF_LIST(struct filter) subscribe, bulk;
	uint32_t subscribe_s;         /* the expiry to ask for */
	bool pubsub, pubsub_unsigned; /* RFC 9437, for each fetched mapping; lispers.net's form */
	CONF_LIST(struct prefix) pubsub_prefixes;
	bool bulk_enable; /* false: no TCP to this peer at all */
	uint32_t bulk_limit_wait_s, bulk_busy_wait_s;
	struct tcp_auth_conf tcp;
};

enum dialect {
	DIALECT_DRAFT,
	DIALECT_DEPLOYED,
};

extern const char *const dialect_names[];

struct server_conf {
	char host[CONF_TEXT_SIZE];
	uint32_t port;
	struct secret key;
	uint32_t key_id, algorithm;
	bool proxy_reply, reliable;
	uint32_t dialect;
	uint32_t register_s;
	struct tcp_auth_conf tcp;
};

extern const struct conf_key resolver_conf_keys[], server_conf_keys[];

bool resolver_conf_check(struct conf_file *file, struct resolver_conf *conf);
bool server_conf_check(struct conf_file *file, struct server_conf *conf);
/* With the defaults, for a caller that has no file. They hold no memory. */
struct resolver_conf resolver_conf_default(const char *host);
struct server_conf server_conf_default(const char *host);
