/*
 * The keys that protect a peer's TCP connections, the same in every peer's section:
 *
 *   tcp-auth = ao                              # or md5, or none (the default)
 *   tcp-key "1" { key = "..." algorithm = hmac-sha1 }   # the title is the ID; the first is used
 */
#pragma once

#include "base/conf/conf.h"
#include "base/net/tcp_auth.h"

struct tcp_key_conf {
	char id[CONF_TEXT_SIZE];
	struct secret key;
	uint32_t algorithm;
};

struct tcp_auth_conf {
	uint32_t kind;
	CONF_LIST(struct tcp_key_conf) keys;
	struct tcp_auth auth; /* filled by tcp_auth_conf_check() */
};

extern const char *const tcp_auth_choices[];
extern const struct conf_key tcp_key_conf_keys[];

/* Two rows of a key table, for a struct with a `struct tcp_auth_conf` member. */
#define TCP_AUTH_CONF_KEYS(parent, member)                                                    \
	{"tcp-auth", offsetof(parent, member.kind), .type = &conf_choice, .preset = "none",   \
	 .choices = tcp_auth_choices},                                                        \
	{                                                                                     \
		"tcp-key", offsetof(parent, member.keys), .list = TCP_KEYS_MAX,               \
		                                          .keys = tcp_key_conf_keys,          \
		                                          .size = sizeof(struct tcp_key_conf) \
	}

/* Also refuses a kind that this kernel lacks. */
bool tcp_auth_conf_check(struct conf_file *file, struct tcp_auth_conf *conf);
