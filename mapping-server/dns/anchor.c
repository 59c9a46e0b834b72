#include "mapping-server/dns/anchor.h"

#include <errno.h>
#include <ldns/ldns.h>
#include <string.h>

#define RSA_MODULUS_MIN 64 /* bytes; RFC 3110, 3 */

enum verdict {
	OF_NO_USE,
	USABLE,
	CUT_SHORT,
};

static uint8_t number_at(const ldns_rr *record, size_t field)
{
	return ldns_rdf2native_int8(ldns_rr_rdf(record, field));
}

static bool is_rsa(uint8_t algorithm)
{
	return algorithm == 5 || algorithm == 7 || algorithm == 8 || algorithm == 10;
}

/* For the curves of RFC 6605 and RFC 8080; else 0. */
static size_t curve_key_size(uint8_t algorithm)
{
	static const size_t sizes[] = {[13] = 64, [14] = 96, [15] = 32, [16] = 57};

	return algorithm < ARRAY_LEN(sizes) ? sizes[algorithm] : 0;
}

/* RFC 3110, 2. The modulus does not give its length, but it is odd and of a round size. */
static bool rsa_key_is_whole(const uint8_t *key, size_t len)
{
	if (len < RSA_MODULUS_MIN)
		return false;
	size_t start = key[0] ? 1U + key[0] : 3U + ((size_t)key[1] << 8 | key[2]);

	return len >= start + RSA_MODULUS_MIN && (len - start) % 16 == 0 && key[len - 1] & 1;
}

static enum verdict judge(const ldns_rr *record)
{
	static const size_t digest_sizes[] = {[1] = 20, [2] = 32, [4] = 48};
	bool ds = ldns_rr_get_type(record) == LDNS_RR_TYPE_DS;

	if (!ds && ldns_rr_get_type(record) != LDNS_RR_TYPE_DNSKEY)
		return OF_NO_USE;
	if (ldns_rr_rd_count(record) < 4)
		return CUT_SHORT;
	uint8_t algorithm = number_at(record, ds ? 1 : 2), digest = number_at(record, 2);
	const ldns_rdf *data = ldns_rr_rdf(record, 3);
	size_t len = ldns_rdf_size(data);

	if (!is_rsa(algorithm) && !curve_key_size(algorithm))
		return OF_NO_USE;
	if (ds && (digest >= ARRAY_LEN(digest_sizes) || !digest_sizes[digest]))
		return OF_NO_USE;
	bool whole = ds                  ? len == digest_sizes[digest]
	             : is_rsa(algorithm) ? rsa_key_is_whole(ldns_rdf_data(data), len)
	                                 : len == curve_key_size(algorithm);

	return whole ? USABLE : CUT_SHORT;
}

static bool check_records(const char *path, FILE *file, struct error *error)
{
	ldns_rdf *origin = NULL, *previous = NULL;
	bool usable = false, sound = true;
	uint32_t ttl = 0;

	while (sound && !feof(file) && !ferror(file)) {
		ldns_rr *record = NULL;
		ldns_status status = ldns_rr_new_frm_fp(&record, file, &ttl, &origin, &previous);

		if (status == LDNS_STATUS_SYNTAX_EMPTY || status == LDNS_STATUS_SYNTAX_TTL ||
		    status == LDNS_STATUS_SYNTAX_ORIGIN)
			continue;
		enum verdict verdict = status == LDNS_STATUS_OK ? judge(record) : CUT_SHORT;

		usable |= verdict == USABLE;
		sound = verdict != CUT_SHORT;
		ldns_rr_free(record);
	}
	ldns_rdf_deep_free(origin);
	ldns_rdf_deep_free(previous);
	if (!sound)
		return error_set(error,
		                 "%s: cannot read it as DS or DNSKEY records; is one cut short?",
		                 path);
	return usable || error_set(error,
	                           "%s: no DS or DNSKEY record of a current algorithm, so nothing "
	                           "would be validated",
	                           path);
}

bool anchor_file_check(const char *path, struct error *error)
{
	FILE *file = fopen(path, "re");

	if (!file)
		return error_set(error, "%s: %s", path, strerror(errno));
	bool ok = check_records(path, file, error);

	fclose(file);
	return ok;
}
