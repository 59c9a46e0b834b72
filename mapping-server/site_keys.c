#include "mapping-server/site_keys.h"

static uint64_t fingerprint_of(const struct secret *secret)
{
	uint8_t bytes[SEAL_SIZE];
	struct writer w = WRITER_OF(bytes);

	seal_put(&w, 0, secret);
	struct reader r = reader_of(bytes, w.len);

	get_u64(&r);
	return get_u64(&r);
}

/* A new key gets a tag that no old one has, so that what those have signed can be told apart. */
static void add(struct site_keys *keys, const struct site_keys *old, const struct secret *secret)
{
	struct site_key key = {secret, fingerprint_of(secret), 1};

	while (site_keys_find(old, key.tag) || site_keys_find(keys, key.tag))
		key.tag++;
	for (size_t i = 0; i < old->count; i++)
		if (old->at[i].fingerprint == key.fingerprint)
			key.tag = old->at[i].tag;
	keys->at[keys->count++] = key;
}

void site_keys_configure(struct site_keys *keys, const struct site_conf *conf)
{
	struct site_keys old = *keys;

	keys->count = 0;
	if (conf->key.len)
		add(keys, &old, &conf->key);
	if (conf->next_key.len && !secret_equal(&conf->next_key, &conf->key))
		add(keys, &old, &conf->next_key);
}

const struct site_key *site_keys_find(const struct site_keys *keys, uint8_t tag)
{
	for (size_t i = 0; i < keys->count; i++)
		if (keys->at[i].tag == tag)
			return &keys->at[i];
	return NULL;
}

const char *site_keys_name(const struct site_keys *keys, uint8_t tag)
{
	const struct site_key *key = site_keys_find(keys, tag);

	return !key ? NULL : key == keys->at ? "key" : "next-key";
}
