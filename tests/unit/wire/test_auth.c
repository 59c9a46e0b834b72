/* Message authentication and seals, against RFC 4231 and OpenSSL's own HKDF. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

#include <openssl/hmac.h>
#include <openssl/kdf.h>

#include "tests/unit/support/hex.h"
#include "tests/unit/support/sample.h"

static struct secret repeated(uint8_t byte, size_t len)
{
	struct secret secret = {len};

	memset(secret.bytes, byte, len);
	return secret;
}

/* A seal is the HMAC of the message and its stamp, so the data's last 8 bytes are the stamp. */
static void check_vector(struct secret key, const void *data, size_t len, const char *digest)
{
	uint8_t bytes[256];
	struct writer w = WRITER_OF(bytes);
	struct reader r = reader_of(data, len);
	uint64_t stamp;

	put_rest(&w, get_reader(&r, len - 8));
	seal_put(&w, get_u64(&r), &key);
	assert_int_equal(w.len, len + 32);
	assert_memory_equal(bytes + len, reader_of_hex(digest).data, 32);
	assert_true(seal_verify(bytes, w.len, &key, &stamp));
}

static void seals_match_rfc_4231(void **state UNUSED)
{
	struct secret counting = {25};

	for (size_t i = 0; i < counting.len; i++)
		counting.bytes[i] = (uint8_t)(i + 1);
	check_vector(repeated(0x0b, 20), "Hi There", 8,
	             "b0344c61d8db38535ca8afceaf0bf12b881dc200c9833da726e9376c2e32cff7");
	check_vector((struct secret){4, "Jefe"}, "what do ya want for nothing?", 28,
	             "5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843");
	check_vector(repeated(0xaa, 20), repeated(0xdd, 50).bytes, 50,
	             "773ea91e36800e46854db8ebd09181a72959098b3ef8c122d9635514ced565fe");
	check_vector(counting, repeated(0xcd, 50).bytes, 50,
	             "82558a389a443c0ea4cc819899f2083a85f0faa3e578f8077a2e3ff46729665b");
	check_vector(repeated(0xaa, 131), "Test Using Larger Than Block-Size Key - Hash Key First",
	             54, "60e431591ee0b67f0d8a26aacbf5b77f8e0bc6213728c5140546040f0ee37f54");
}

static void a_seal_covers_every_bit(void **state UNUSED)
{
	uint8_t bytes[4 + SEAL_SIZE];
	struct writer w = WRITER_OF(bytes);
	uint64_t stamp;

	put_u32(&w, 1);
	seal_put(&w, 42, &sample_key);
	assert_true(seal_verify(bytes, w.len, &sample_key, &stamp));
	assert_int_equal(stamp, 42);
	assert_false(seal_verify(bytes, w.len, &(struct secret){0}, &stamp));
	for (size_t bit = 0; bit < 8 * w.len; bit++) {
		bytes[bit / 8] ^= 1 << bit % 8;
		assert_false(seal_verify(bytes, w.len, &sample_key, &stamp));
		bytes[bit / 8] ^= 1 << bit % 8;
		assert_false(seal_verify(bytes, bit / 8, &sample_key, &stamp));
	}
}

static struct secret openssl_hkdf(const char *salt)
{
	static const uint8_t material[] = "\1\2\3\4\5\6\7\10sesame";
	EVP_PKEY_CTX *context = EVP_PKEY_CTX_new_id(EVP_PKEY_HKDF, NULL);
	struct secret key = {32};

	assert_true(EVP_PKEY_derive_init(context) > 0 &&
	            EVP_PKEY_CTX_set_hkdf_md(context, EVP_sha256()) > 0 &&
	            EVP_PKEY_CTX_set1_hkdf_salt(context, (const uint8_t *)salt, (int)strlen(salt)) >
	                    0 &&
	            EVP_PKEY_CTX_set1_hkdf_key(context, material, sizeof(material) - 1) > 0 &&
	            EVP_PKEY_derive(context, key.bytes, &key.len) > 0);
	EVP_PKEY_CTX_free(context);
	return key;
}

struct signed_message {
	uint8_t bytes[128];
	size_t len;
	struct auth auth;
};

/* Signed without our code, with a digest of any length. */
static struct signed_message sign(const char *head, unsigned algorithm, size_t digest_len,
                                  struct secret key)
{
	struct signed_message m = {0};
	struct writer w = WRITER_OF(m.bytes);
	uint8_t digest[64] = {0};

	put_hex(&w, head);
	struct reader r = {m.bytes, sizeof(m.bytes), w.len};

	put_hex(&w, "0102030405060708 00");
	put_u8(&w, algorithm);
	put_u16(&w, digest_len);
	uint8_t *field = put_span(&w, digest_len);

	put_hex(&w, "cafe");
	m.len = w.len;
	HMAC(algorithm == AUTH_HMAC_SHA1 ? EVP_sha1() : EVP_sha256(), key.bytes, (int)key.len,
	     m.bytes, m.len, digest, NULL);
	memcpy(field, digest, digest_len);
	auth_get(&r, 0, &m.auth);
	return m;
}

static bool holds(struct signed_message m, const struct secret *key)
{
	return auth_verify(m.bytes, m.len, &m.auth, key);
}

static void hkdf_has_a_salt_for_each_message(void **state UNUSED)
{
	static const char *const kinds[][2] = {
	        {"30000000", "Map-Register Authentication"},
	        {"40000000", "Map-Notify Authentication"},
	        {"50000000", "Map-Notify-Ack Authentication"},
	        {"f4000000 00000009", "Map-Subscribe Authentication"},
	        {"f4008000 00000009", "Map-Subscribe-Ack Authentication"},
	};

	for (size_t i = 0; i < ARRAY_LEN(kinds); i++) {
		for (size_t k = 0; k < ARRAY_LEN(kinds); k++) {
			struct signed_message m = sign(kinds[i][0], AUTH_HMAC_SHA256_HKDF, 32,
			                               openssl_hkdf(kinds[k][1]));

			assert_int_equal(holds(m, &sample_key), i == k);
		}
	}
}

static void only_whole_and_standard_truncated_digests_hold(void **state UNUSED)
{
	for (size_t len = 0; len <= 40; len++) {
		assert_int_equal(
		        holds(sign("30000000", AUTH_HMAC_SHA1, len, sample_key), &sample_key),
		        len == 12 || len == 20);
		assert_int_equal(
		        holds(sign("30000000", AUTH_HMAC_SHA256, len, sample_key), &sample_key),
		        len == 16 || len == 32);
		assert_false(holds(sign("30000000", AUTH_NONE, len, sample_key), &sample_key));
		assert_false(holds(sign("30000000", 4, len, sample_key), &sample_key));
	}
}

static void a_digest_covers_every_bit_and_needs_a_key(void **state UNUSED)
{
	const struct secret none = {0};
	struct signed_message good = sign("30000000", AUTH_HMAC_SHA256, 32, sample_key);

	for (size_t bit = 0; bit < 8 * good.len; bit++) {
		struct signed_message bad = good;

		bad.bytes[bit / 8] ^= 1 << bit % 8;
		assert_false(holds(bad, &sample_key));
	}
	assert_false(holds(good, &(struct secret){6, "sesamE"}));
	assert_false(holds(sign("30000000", AUTH_HMAC_SHA256, 32, none), &none));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        cmocka_unit_test(seals_match_rfc_4231),
	        cmocka_unit_test(a_seal_covers_every_bit),
	        cmocka_unit_test(hkdf_has_a_salt_for_each_message),
	        cmocka_unit_test(only_whole_and_standard_truncated_digests_hold),
	        cmocka_unit_test(a_digest_covers_every_bit_and_needs_a_key),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
