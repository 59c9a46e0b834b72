#include "wire/record.h"

#define AFI_LCAF 16387
#define LCAF_INSTANCE 2
#define LCAF_WHOLE_IID 32 /* the IID mask-len that deployed routers send */
#define LOCATOR_FLAGS (LOCATOR_REACHABLE | LOCATOR_PROBED | LOCATOR_LOCAL)

#define ACTION_SHIFT 13
#define BIT_AUTHORITATIVE 0x1000
#define VERSION_MASK 0xfff

static struct addr addr_get_as(struct reader *r, unsigned afi)
{
	if (afi > AFI_IPV6)
		reader_fail(r, WIRE_UNSUPPORTED);
	const uint8_t *bytes = get_span(r, afi_size(afi));

	return bytes ? addr_make(afi, bytes) : (struct addr){0};
}

void addr_put(struct writer *w, const struct addr *addr)
{
	put_u16(w, addr->afi);
	put_bytes(w, addr->bytes, afi_size(addr->afi));
}

static struct prefix lcaf_get(struct reader *r)
{
	get_span(r, 2);
	if (get_u8(r) != LCAF_INSTANCE)
		reader_fail(r, WIRE_UNSUPPORTED);
	get_span(r, 1);
	struct reader body = get_reader(r, get_u16(r));
	uint32_t iid = get_u32(&body);
	struct addr addr = addr_get_as(&body, get_u16(&body));

	/* More bytes on a stream could not mend a body that its own length cuts short. */
	if (body.status == WIRE_SHORT || reader_left(&body))
		reader_fail(r, WIRE_MALFORMED);
	if (!reader_ok(&body) || iid > IID_MAX)
		reader_fail(r, WIRE_UNSUPPORTED);
	return prefix_host(iid & IID_MAX, &addr);
}

struct prefix eid_get(struct reader *r, bool *lcaf)
{
	unsigned afi = get_u16(r);

	*lcaf = afi == AFI_LCAF;
	if (*lcaf)
		return lcaf_get(r);
	struct addr addr = addr_get_as(r, afi);

	return prefix_host(0, &addr);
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

struct prefix eid_prefix_get(struct reader *r, unsigned len, bool *lcaf)
{
	struct prefix host = eid_get(r, lcaf);

	if (host.addr.afi == AFI_NONE || len > host.len)
		reader_fail(r, WIRE_MALFORMED);
	return len < host.len ? prefix_cut(&host, len) : host;
}

static void locator_get(struct reader *r, struct locator *locator)
{
	bool lcaf;

	locator->priority = get_u8(r);
	locator->weight = get_u8(r);
	locator->multicast_priority = get_u8(r);
	locator->multicast_weight = get_u8(r);
	locator->flags = get_u16(r) & LOCATOR_FLAGS;
	locator->addr = eid_get(r, &lcaf).addr;
	if (locator->addr.afi == AFI_NONE)
		reader_fail(r, WIRE_MALFORMED);
}

/* In a full record, a better locator displaces the last of the worst. The order is kept. */
static void keep_if_better(struct record *record, const struct locator *locator)
{
	struct locator *last = &record->locators[LOCATORS_MAX - 1], *worst = record->locators;

	for (struct locator *l = worst; l <= last; l++)
		if (l->priority >= worst->priority)
			worst = l;
	if (locator->priority >= worst->priority)
		return;
	memmove(worst, worst + 1, (size_t)(last - worst) * sizeof(*worst));
	*last = *locator;
}

bool record_parse(struct reader *r, struct record *record)
{
	record->ttl = get_u32(r);
	unsigned count = get_u8(r);
	unsigned len = get_u8(r);
	unsigned flags = get_u16(r);

	record->action = (uint8_t)(flags >> ACTION_SHIFT);
	record->authoritative = flags & BIT_AUTHORITATIVE;
	record->version = get_u16(r) & VERSION_MASK;
	record->eid = eid_prefix_get(r, len, &record->lcaf);
	record->locator_count = 0;
	for (; count && reader_ok(r); count--) {
		struct locator locator;

		locator_get(r, &locator);
		if (record->locator_count < LOCATORS_MAX)
			record->locators[record->locator_count++] = locator;
		else
			keep_if_better(record, &locator);
	}
	return reader_ok(r);
}

static void locator_put(struct writer *w, const struct locator *locator)
{
	put_u8(w, locator->priority);
	put_u8(w, locator->weight);
	put_u8(w, locator->multicast_priority);
	put_u8(w, locator->multicast_weight);
	put_u16(w, locator->flags & LOCATOR_FLAGS);
	addr_put(w, &locator->addr);
}

void record_put(struct writer *w, const struct record *record)
{
	put_u32(w, record->ttl);
	put_u8(w, record->locator_count);
	put_u8(w, record->eid.len);
	put_u16(w, (unsigned)record->action << ACTION_SHIFT |
	                   bit_if(record->authoritative, BIT_AUTHORITATIVE));
	put_u16(w, record->version & VERSION_MASK);
	eid_put(w, &record->eid, record->lcaf);
	for (size_t i = 0; i < record->locator_count; i++)
		locator_put(w, &record->locators[i]);
}

bool record_try_put(struct writer *w, const struct record *record)
{
	size_t before = w->len;

	if (w->full)
		return false;
	record_put(w, record);
	if (!w->full)
		return true;
	writer_rewind(w, before);
	return false;
}

bool record_append(struct writer *w, const struct record *record, unsigned count_shift)
{
	struct reader head = reader_of(w->data, w->len);
	uint32_t word = get_u32(&head);

	if ((word >> count_shift & UINT8_MAX) == UINT8_MAX || !record_try_put(w, record))
		return false;
	patch_uint(w, 0, word + (1U << count_shift), 4);
	return true;
}

static void addr_skip(struct reader *r)
{
	unsigned afi = get_u16(r);

	if (afi == AFI_LCAF) {
		get_span(r, 4);
		get_span(r, get_u16(r));
	} else {
		addr_get_as(r, afi);
	}
}

/* Takes a record that record_parse() calls unsupported. False if its EID is the cause. */
static bool record_salvage(struct reader *r, struct record *record)
{
	record->ttl = get_u32(r);
	unsigned count = get_u8(r);
	unsigned len = get_u8(r);

	get_span(r, 4);
	struct reader eid = *r;

	record->eid = eid_prefix_get(&eid, len, &record->lcaf);
	record->action = ACTION_SEND_MAP_REQUEST;
	record->locator_count = 0;
	for (addr_skip(r); count; count--) {
		get_span(r, 6);
		addr_skip(r);
	}
	return reader_ok(&eid) && reader_ok(r);
}

static bool record_parse_leniently(struct reader *r, struct record *record)
{
	size_t start = r->at;

	if (record_parse(r, record) || r->status != WIRE_UNSUPPORTED)
		return reader_ok(r);
	r->at = start;
	r->status = WIRE_OK;
	return record_salvage(r, record);
}

static bool records_check(struct reader *r, unsigned count, struct records *records,
                          bool (*parse)(struct reader *, struct record *))
{
	struct record record;

	*records = (struct records){*r, count};
	for (; count && reader_ok(r); count--)
		parse(r, &record);
	records->bytes.len = r->at;
	if (!reader_ok(r))
		records->count = 0;
	return reader_ok(r);
}

bool records_parse(struct reader *r, unsigned count, struct records *records)
{
	return records_check(r, count, records, record_parse);
}

bool records_parse_leniently(struct reader *r, unsigned count, struct records *records)
{
	return records_check(r, count, records, record_parse_leniently);
}

bool records_next(struct records *records, struct record *record)
{
	while (records->count && reader_ok(&records->bytes)) {
		records->count--;
		if (record_parse_leniently(&records->bytes, record))
			return true;
	}
	return false;
}
