#include "base/net/tcp_auth_conf.h"

#include <netinet/tcp.h>

const char *const tcp_auth_choices[] = {
        [TCP_AUTH_NONE] = "none", [TCP_AUTH_MD5] = "md5", [TCP_AUTH_AO] = "ao", NULL};

static const char *const algorithms[] = {[TCP_AO_HMAC_SHA1] = "hmac-sha1",
                                         [TCP_AO_CMAC_AES128] = "cmac-aes128",
                                         [TCP_AO_HMAC_SHA256] = "hmac-sha256",
                                         NULL};

const struct conf_key tcp_key_conf_keys[] = {
        {"key", offsetof(struct tcp_key_conf, key), .type = &conf_secret},
        {"algorithm", offsetof(struct tcp_key_conf, algorithm), .type = &conf_choice,
         .preset = "hmac-sha1", .choices = algorithms},
        {0},
};

static bool add_key(struct conf_file *file, struct tcp_auth *auth, const struct tcp_key_conf *key)
{
	uint32_t id;

	if (!number_parse(key->id, UINT8_MAX, &id))
		return conf_refuse(file, key, "a tcp-key's title is its ID, from 0 to 255");
	for (size_t i = 0; i < auth->count; i++)
		if (auth->keys[i].id == id)
			return conf_refuse(file, key, "a second tcp-key with the ID %u", id);
	/* Linux has the same limit for both kinds. */
	if (!key->key.len || key->key.len > TCP_MD5SIG_MAXKEYLEN)
		return conf_refuse(file, &key->key, "a tcp-key needs a key of 1 to %d bytes",
		                   TCP_MD5SIG_MAXKEYLEN);
	auth->keys[auth->count++] = (struct tcp_key){(uint8_t)id, key->algorithm, key->key};
	return true;
}

bool tcp_auth_conf_check(struct conf_file *file, struct tcp_auth_conf *conf)
{
	struct error lack;

	conf->auth = (struct tcp_auth){.kind = conf->kind};
	if (conf->kind == TCP_AUTH_NONE)
		return !conf->keys.count ||
		       conf_refuse(file, conf->keys.at, "a tcp-key needs tcp-auth = ao or md5");
	if (!conf->keys.count)
		return conf_refuse(file, &conf->kind, "tcp-auth needs a tcp-key section");
	if (conf->kind == TCP_AUTH_MD5 && conf->keys.count > 1)
		return conf_refuse(file, &conf->keys.at[1], "tcp-auth = md5 takes one tcp-key");
	CONF_EACH (const struct tcp_key_conf, key, conf->keys)
		if (!add_key(file, &conf->auth, key))
			return false;
	return tcp_auth_supported(conf->kind, &lack) ||
	       conf_refuse(file, &conf->kind, "%s", lack.text);
}
