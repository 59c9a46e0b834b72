#include "wire/auth.h"

#include <openssl/core_names.h>
#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <openssl/kdf.h>

#include "wire/lisp.h"

#define SHA1_SIZE 20
#define SHA1_TRUNCATED 12
#define SHA256_SIZE 32
#define SHA256_TRUNCATED 16

const char *const auth_algorithm_names[] = {"hmac-sha1", "hmac-sha256", "hmac-sha256-hkdf", NULL};

static const uint8_t zeros[SHA256_SIZE];

struct span {
	const void *data;
	size_t len;
};

static size_t digest_size(unsigned algorithm)
{
	if (algorithm == AUTH_HMAC_SHA256 || algorithm == AUTH_HMAC_SHA256_HKDF)
		return SHA256_SIZE;
	return algorithm == AUTH_HMAC_SHA1 ? SHA1_SIZE : 0;
}

/* The HMAC of the parts in a row. It keeps no state, since Unbound's threads call it too. */
static bool hmac(unsigned algorithm, struct span key, const struct span *parts, size_t count,
                 uint8_t digest[SHA256_SIZE])
{
	char sha1[] = "SHA1", sha256[] = "SHA256";
	OSSL_PARAM params[] = {
	        OSSL_PARAM_construct_utf8_string(OSSL_MAC_PARAM_DIGEST,
	                                         algorithm == AUTH_HMAC_SHA1 ? sha1 : sha256, 0),
	        OSSL_PARAM_construct_end()};
	EVP_MAC *mac = EVP_MAC_fetch(NULL, "HMAC", NULL);
	EVP_MAC_CTX *context = mac ? EVP_MAC_CTX_new(mac) : NULL;
	bool ok = context && EVP_MAC_init(context, key.data, key.len, params);
	size_t len;

	for (size_t i = 0; ok && i < count; i++)
		ok = EVP_MAC_update(context, parts[i].data, parts[i].len);
	ok = ok && EVP_MAC_final(context, digest, &len, SHA256_SIZE);
	EVP_MAC_CTX_free(context);
	EVP_MAC_free(mac);
	return ok;
}

static const char *salt_of(const uint8_t *message, size_t len)
{
	switch (lisp_type(message, len)) {
	case LISP_MAP_REGISTER:
		return "Map-Register Authentication";
	case LISP_MAP_NOTIFY:
		return "Map-Notify Authentication";
	case LISP_MAP_NOTIFY_ACK:
		return "Map-Notify-Ack Authentication";
	default:
		return len > 2 && message[2] & 0x80 ? "Map-Subscribe-Ack Authentication"
		                                    : "Map-Subscribe Authentication";
	}
}

/* HKDF (RFC 5869) of the nonce and the key, without info. */
static bool derive(const char *salt, uint64_t nonce, const struct secret *key,
                   uint8_t derived[SHA256_SIZE])
{
	uint8_t material[sizeof(nonce) + SECRET_MAX];
	struct writer w = WRITER_OF(material);
	char sha256[] = "SHA256";

	put_u64(&w, nonce);
	put_bytes(&w, key->bytes, key->len);
	OSSL_PARAM params[] = {
	        OSSL_PARAM_construct_utf8_string(OSSL_KDF_PARAM_DIGEST, sha256, 0),
	        OSSL_PARAM_construct_octet_string(OSSL_KDF_PARAM_SALT, (char *)salt, strlen(salt)),
	        OSSL_PARAM_construct_octet_string(OSSL_KDF_PARAM_KEY, material, w.len),
	        OSSL_PARAM_construct_end()};
	EVP_KDF *kdf = EVP_KDF_fetch(NULL, "HKDF", NULL);
	EVP_KDF_CTX *context = EVP_KDF_CTX_new(kdf);
	bool ok = context && EVP_KDF_derive(context, derived, SHA256_SIZE, params) == 1;

	EVP_KDF_CTX_free(context);
	EVP_KDF_free(kdf);
	OPENSSL_cleanse(material, sizeof(material));
	return ok;
}

static bool message_digest(const uint8_t *message, size_t len, const struct auth *auth,
                           const struct secret *key, uint8_t digest[SHA256_SIZE])
{
	size_t end = auth->at + auth->len;
	uint8_t derived[SHA256_SIZE];

	if (!key || !key->len || !auth->len || auth->len > digest_size(auth->algorithm) ||
	    end > len)
		return false;
	struct span parts[] = {{message, auth->at}, {zeros, auth->len}, {message + end, len - end}};

	if (auth->algorithm != AUTH_HMAC_SHA256_HKDF)
		return hmac(auth->algorithm, (struct span){key->bytes, key->len}, parts, 3, digest);
	bool ok = derive(salt_of(message, len), auth->nonce, key, derived) &&
	          hmac(auth->algorithm, (struct span){derived, SHA256_SIZE}, parts, 3, digest);

	OPENSSL_cleanse(derived, sizeof(derived));
	return ok;
}

void auth_get(struct reader *r, size_t start, struct auth *auth)
{
	auth->nonce = get_u64(r);
	auth->key_id = get_u8(r);
	auth->algorithm = get_u8(r);
	auth->len = get_u16(r);
	auth->at = r->at - start;
	get_span(r, auth->len);
}

void auth_put(struct writer *w, size_t start, struct auth *auth)
{
	auth->len = digest_size(auth->algorithm);
	put_u64(w, auth->nonce);
	put_u8(w, auth->key_id);
	put_u8(w, auth->algorithm);
	put_u16(w, auth->len);
	auth->at = w->len - start;
	put_bytes(w, zeros, auth->len);
}

void auth_sign(uint8_t *message, size_t len, const struct auth *auth, const struct secret *key)
{
	uint8_t digest[SHA256_SIZE];

	if (message_digest(message, len, auth, key, digest))
		memcpy(message + auth->at, digest, auth->len);
}

bool auth_verify(const uint8_t *message, size_t len, const struct auth *auth,
                 const struct secret *key)
{
	size_t truncated = auth->algorithm == AUTH_HMAC_SHA1 ? SHA1_TRUNCATED : SHA256_TRUNCATED;
	uint8_t digest[SHA256_SIZE];

	return (auth->len == digest_size(auth->algorithm) || auth->len == truncated) &&
	       message_digest(message, len, auth, key, digest) &&
	       CRYPTO_memcmp(digest, message + auth->at, auth->len) == 0;
}

static bool seal_digest(const uint8_t *data, size_t len, const struct secret *key,
                        uint8_t digest[SHA256_SIZE])
{
	return key && key->len &&
	       hmac(AUTH_HMAC_SHA256, (struct span){key->bytes, key->len},
	            &(struct span){data, len}, 1, digest);
}

void seal_put(struct writer *w, uint64_t stamp, const struct secret *key)
{
	uint8_t digest[SHA256_SIZE];

	put_u64(w, stamp);
	put_bytes(w, seal_digest(w->data, w->len, key, digest) ? digest : zeros, SHA256_SIZE);
}

bool seal_verify(const uint8_t *data, size_t len, const struct secret *key, uint64_t *stamp)
{
	struct reader r = reader_of(data, len);
	uint8_t digest[SHA256_SIZE];

	get_span(&r, len - MIN(len, SEAL_SIZE));
	*stamp = get_u64(&r);
	const uint8_t *claimed = get_span(&r, SHA256_SIZE);

	return claimed && seal_digest(data, len - SHA256_SIZE, key, digest) &&
	       CRYPTO_memcmp(digest, claimed, SHA256_SIZE) == 0;
}
