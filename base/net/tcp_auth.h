/* TCP-AO (RFC 5925) and TCP-MD5 (RFC 2385) on Linux sockets. */
#pragma once

#include "base/addr.h"
#include "base/text.h"

#define TCP_KEYS_MAX 4

enum tcp_auth_kind {
	TCP_AUTH_NONE,
	TCP_AUTH_MD5,
	TCP_AUTH_AO,
};

enum tcp_ao_algorithm {
	TCP_AO_HMAC_SHA1,
	TCP_AO_CMAC_AES128,
	TCP_AO_HMAC_SHA256,
};

/* A zeroed one is no authentication. */
struct tcp_auth {
	enum tcp_auth_kind kind;
	size_t count;
	struct tcp_key {
		uint8_t id; /* SendID and RecvID */
		enum tcp_ao_algorithm algorithm;
		struct secret secret;
	} keys[TCP_KEYS_MAX]; /* the first is the one to use; MD5 has one */
};

bool tcp_auth_equal(const struct tcp_auth *a, const struct tcp_auth *b);
/* Asks the kernel. The error says what it lacks. */
bool tcp_auth_supported(enum tcp_auth_kind kind, struct error *error);

enum tcp_socket_state {
	TCP_SOCKET_NEW,       /* it is about to connect */
	TCP_SOCKET_LISTENING, /* or about to listen */
	TCP_SOCKET_CONNECTED,
};

/* Changes a socket's keys for those peers from `old` to `auth`. Either may be NULL. */
bool tcp_auth_apply(int fd, enum tcp_socket_state state, const struct prefix *peers,
                    const struct tcp_auth *old, const struct tcp_auth *auth, struct error *error);
