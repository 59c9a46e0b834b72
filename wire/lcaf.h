/*
 * Address fields: an AFI and its address, or a LISP Canonical Address (LCAF, RFC 8060).
 *
 * We use IPv4 and IPv6 addresses, bare or inside an Instance ID, AFI List or Security Key LCAF.
 * Any other LCAF, a distinguished name (RFC 9735) and a MAC address are passed over. Any other
 * AFI has no known length, so it fails the reader with WIRE_UNSUPPORTED.
 */
#pragma once

#include "base/cursor.h"

#define LCAF_DEPTH_MAX 4 /* an LCAF inside so many others is passed over */

/* address_get(), for what follows any AFI but 0, IPv4 and IPv6. */
bool address_get_other(struct reader *r, unsigned afi, struct prefix *host, bool *lcaf);

/*
 * Gives a host prefix, which for AFI 0 has only an instance. `lcaf` tells whether an Instance ID
 * LCAF held it. False, with no address, if the field was passed over. The caller checks the reader.
 */
static inline bool address_get(struct reader *r, struct prefix *host, bool *lcaf)
{
	unsigned afi = get_u16(r);

	*lcaf = false;
	if (afi > AFI_IPV6)
		return address_get_other(r, afi, host, lcaf);
	const uint8_t *bytes = get_span(r, afi_size(afi));

	*host = (struct prefix){0};
	if (bytes) {
		host->addr = addr_make(afi, bytes);
		host->len = addr_bits(&host->addr);
	}
	return true;
}

/* Cuts a host from address_get() to a prefix. No address, or too long a mask, is malformed. */
static inline void eid_cut(struct reader *r, struct prefix *eid, unsigned len)
{
	if (eid->addr.afi == AFI_NONE || len > eid->len)
		reader_fail(r, WIRE_MALFORMED);
	if (len < eid->len)
		*eid = prefix_cut(eid, len);
}

/* For a message that is about this one field: what would be passed over is WIRE_UNSUPPORTED. */
struct prefix eid_get(struct reader *r, bool *lcaf);
/* The same, and eid_cut(). */
struct prefix eid_prefix_get(struct reader *r, unsigned len, bool *lcaf);

void addr_put(struct writer *w, const struct addr *addr);
/* In an Instance ID LCAF if it has an instance, or if `lcaf` asks for one. */
void eid_put(struct writer *w, const struct prefix *eid, bool lcaf);
