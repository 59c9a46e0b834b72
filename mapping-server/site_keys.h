/*
 * A site's `key` and `next-key`. What was signed with one is marked with its tag, which is not 0,
 * and stays the same over reloads, even when `next-key` becomes `key`.
 */
#pragma once

#include "mapping-server/config.h"
#include "wire/auth.h"

struct site_key {
	const struct secret *secret;
	uint64_t fingerprint; /* reveals no more of it than any signed message does */
	uint8_t tag;
};

/* A zeroed one has no key. */
struct site_keys {
	struct site_key at[2]; /* `key` comes first */
	size_t count;
};

void site_keys_configure(struct site_keys *keys, const struct site_conf *conf);
/* NULL if the site no longer has that key. */
const struct site_key *site_keys_find(const struct site_keys *keys, uint8_t tag);
/* The setting that holds the key, or NULL. */
const char *site_keys_name(const struct site_keys *keys, uint8_t tag);
