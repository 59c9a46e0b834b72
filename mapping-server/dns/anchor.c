#include "mapping-server/dns/anchor.h"

#include <errno.h>
#include <ldns/ldns.h>
#include <string.h>

static uint8_t number_at(const ldns_rr *record, size_t field)
{
	return ldns_rdf2native_int8(ldns_rr_rdf(record, field));
}

/*
 * libunbound ignores an anchor whose algorithm or digest type it lacks. These are the ones that it
 * has with any crypto library; with Nettle, as in Debian, it lacks Ed448.
 */
static bool is_usable(const ldns_rr *record)
{
	static const uint8_t algorithms[] = {
	        LDNS_RSASHA1,         LDNS_RSASHA1_NSEC3,   LDNS_RSASHA256, LDNS_RSASHA512,
	        LDNS_ECDSAP256SHA256, LDNS_ECDSAP384SHA384, LDNS_ED25519};
	static const uint8_t digests[] = {LDNS_SHA1, LDNS_SHA256, LDNS_SHA384};

	if (ldns_rr_get_class(record) != LDNS_RR_CLASS_IN || ldns_rr_rd_count(record) < 4)
		return false;
	if (ldns_rr_get_type(record) == LDNS_RR_TYPE_DNSKEY)
		return memchr(algorithms, number_at(record, 2), sizeof(algorithms));
	return ldns_rr_get_type(record) == LDNS_RR_TYPE_DS &&
	       memchr(algorithms, number_at(record, 1), sizeof(algorithms)) &&
	       memchr(digests, number_at(record, 2), sizeof(digests));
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
		sound = status == LDNS_STATUS_OK;
		usable |= sound && is_usable(record);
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
	/* libunbound would read a byte-order mark as part of the name of the zone. */
	bool ok =
	        ungetc(getc(file), file) < 0x80
	                ? check_records(path, file, error)
	                : error_set(error, "%s: save it as ASCII, without a byte-order mark", path);

	fclose(file);
	return ok;
}
