/* Message authentication (RFC 9301, 5.6). */
#pragma once

#include "base/cursor.h"
#include "base/text.h"

enum auth_algorithm {
	AUTH_NONE,
	AUTH_HMAC_SHA1,
	AUTH_HMAC_SHA256,
	AUTH_HMAC_SHA256_HKDF,
};

/* Their names in a configuration, ending in NULL. The Algorithm ID is the index plus 1. */
extern const char *const auth_algorithm_names[];

/* The nonce and the authentication fields after it, alike in every signed message. */
struct auth {
	uint64_t nonce;
	uint8_t key_id, algorithm;
	size_t at, len; /* of the digest in its message; set by auth_get() and auth_put() */
};

/* `start` is where the message begins in the cursor. */
void auth_get(struct reader *r, size_t start, struct auth *auth);
/* Leaves zeroed room for the whole digest. */
void auth_put(struct writer *w, size_t start, struct auth *auth);
/* Both take the whole message, whose type gives the HKDF's salt. */
void auth_sign(uint8_t *message, size_t len, const struct auth *auth, const struct secret *key);
/* Takes whole and truncated digests, in constant time. Never true for AUTH_NONE or no key. */
bool auth_verify(const uint8_t *message, size_t len, const struct auth *auth,
                 const struct secret *key);

/* A trailer of a 64-bit stamp, and an HMAC-SHA-256 of all before it. For pushes and triggers. */
#define SEAL_SIZE 40

/* Seals all that the writer holds. */
void seal_put(struct writer *w, uint64_t stamp, const struct secret *key);
/* If the seal is right, the message is the first len - SEAL_SIZE bytes. */
bool seal_verify(const uint8_t *data, size_t len, const struct secret *key, uint64_t *stamp);
