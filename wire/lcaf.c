#include "wire/lcaf.h"

#define AFI_IEEE_802 6
#define AFI_NAME 17
#define AFI_LCAF 16387
#define AFI_MAC_48 16389
#define MAC_SIZE 6

#define LCAF_AFI_LIST 1
#define LCAF_INSTANCE 2
#define LCAF_SECURITY_KEY 11
#define LCAF_WHOLE_IID 32 /* the IID mask-len that deployed routers send */

/* A field that is being read. */
struct field {
	struct prefix host;
	bool lcaf;
	unsigned depth; /* the LCAFs around it */
};

/* This and the readers of each LCAF's body return false for what they pass over. */
static bool field_get(struct reader *r, unsigned afi, struct field *field);

/* RFC 8060, 4.1. */
static bool instance_get(struct reader *body, struct field *field)
{
	uint32_t iid = get_u32(body);

	/* Without an AFI, it stands for a range of instances. */
	if (!reader_left(body) || iid > IID_MAX || field->lcaf)
		return false;
	field->host.iid = iid;
	field->lcaf = true;
	if (!field_get(body, get_u16(body), field))
		return false;
	if (reader_left(body))
		reader_fail(body, WIRE_MALFORMED);
	return true;
}

/* RFC 8060, 4.10: the first member that is an address, wherever it stands. */
static bool list_get(struct reader *body, struct field *field)
{
	while (reader_left(body)) {
		struct field member = *field;

		if (field_get(body, get_u16(body), &member) && member.host.addr.afi) {
			*field = member;
			return true;
		}
	}
	return false;
}

/* RFC 8060, 4.7: the address follows the keys, which we do not use. */
static bool security_key_get(struct reader *body, struct field *field)
{
	unsigned keys = get_u8(body);

	get_span(body, 3);
	for (; keys && reader_ok(body); keys--)
		get_span(body, get_u16(body));
	return field_get(body, get_u16(body), field) && field->host.addr.afi;
}

static bool lcaf_get(struct reader *r, struct field *field)
{
	get_span(r, 2);
	unsigned type = get_u8(r);

	get_span(r, 1);
	struct reader body = get_reader(r, get_u16(r));
	bool taken = false;

	if (field->depth++ == LCAF_DEPTH_MAX)
		return false;
	if (type == LCAF_INSTANCE)
		taken = instance_get(&body, field);
	else if (type == LCAF_AFI_LIST)
		taken = list_get(&body, field);
	else if (type == LCAF_SECURITY_KEY)
		taken = security_key_get(&body, field);
	/* More bytes on a stream could not mend a body that its own length cuts short. */
	if (type == LCAF_INSTANCE && !reader_ok(&body) && body.status != WIRE_UNSUPPORTED)
		reader_fail(r, WIRE_MALFORMED);
	return taken && reader_ok(&body);
}

static bool field_get(struct reader *r, unsigned afi, struct field *field)
{
	if (afi <= AFI_IPV6) {
		const uint8_t *bytes = get_span(r, afi_size(afi));

		if (bytes)
			field->host.addr = addr_make(afi, bytes);
		return true;
	}
	if (afi == AFI_LCAF)
		return lcaf_get(r, field);
	if (afi == AFI_NAME) {
		while (get_u8(r)) /* RFC 9735, 3: it ends with a zero */
			;
	} else if (afi == AFI_IEEE_802 || afi == AFI_MAC_48) {
		get_span(r, MAC_SIZE);
	} else {
		reader_fail(r, WIRE_UNSUPPORTED);
	}
	return false;
}

/* Nearly every LCAF is an Instance ID around a bare address, so that form has a fast path. */
static bool usual_lcaf_get(struct reader *r, struct prefix *host)
{
	struct reader ahead = *r;
	unsigned type = (uint8_t)(get_u32(&ahead) >> 8), len = get_u16(&ahead);
	uint32_t iid = get_u32(&ahead);
	unsigned afi = get_u16(&ahead);
	const uint8_t *bytes = get_span(&ahead, afi_size(afi));

	if (!bytes || type != LCAF_INSTANCE || iid > IID_MAX || afi > AFI_IPV6 ||
	    len != 6 + afi_size(afi))
		return false;
	struct addr addr = addr_make(afi, bytes);

	*host = prefix_host(iid, &addr);
	r->at = ahead.at;
	return true;
}

bool address_get_other(struct reader *r, unsigned afi, struct prefix *host, bool *lcaf)
{
	*lcaf = afi == AFI_LCAF && usual_lcaf_get(r, host);
	if (*lcaf)
		return true;
	struct field field = {0};
	bool taken = field_get(r, afi, &field);

	*host = taken ? prefix_host(field.host.iid, &field.host.addr) : (struct prefix){0};
	*lcaf = taken && field.lcaf;
	return taken;
}

struct prefix eid_get(struct reader *r, bool *lcaf)
{
	struct prefix host;

	if (!address_get(r, &host, lcaf))
		reader_fail(r, WIRE_UNSUPPORTED);
	return host;
}

struct prefix eid_prefix_get(struct reader *r, unsigned len, bool *lcaf)
{
	struct prefix eid = eid_get(r, lcaf);

	eid_cut(r, &eid, len);
	return eid;
}

void addr_put(struct writer *w, const struct addr *addr)
{
	put_u16(w, addr->afi);
	put_bytes(w, addr->bytes, afi_size(addr->afi));
}

void eid_put(struct writer *w, const struct prefix *eid, bool lcaf)
{
	if (lcaf || eid->iid) {
		put_u16(w, AFI_LCAF);
		put_u16(w, 0);
		put_u8(w, LCAF_INSTANCE);
		put_u8(w, LCAF_WHOLE_IID);
		put_u16(w, 6 + afi_size(eid->addr.afi));
		put_u32(w, eid->iid);
	}
	addr_put(w, &eid->addr);
}
