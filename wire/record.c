#include "wire/record.h"

#define LOCATOR_FLAGS (LOCATOR_REACHABLE | LOCATOR_PROBED | LOCATOR_LOCAL)

#define ACTION_SHIFT 13
#define BIT_AUTHORITATIVE 0x1000
#define VERSION_MASK 0xfff

/* lispers.net sets a TTL's top bit to mean seconds. All ones is RFC 9301's "decide yourself". */
#define TTL_IN_SECONDS 0x80000000U

static uint32_t ttl_get(struct reader *r)
{
	uint32_t ttl = get_u32(r);

	return ttl < TTL_IN_SECONDS || ttl == UINT32_MAX ? ttl : (ttl - TTL_IN_SECONDS + 59) / 60;
}

/* False if its address is of a kind that we do not use (wire/lcaf.h). */
static bool locator_get(struct reader *r, struct locator *locator)
{
	struct prefix host;
	bool lcaf;

	locator->priority = get_u8(r);
	locator->weight = get_u8(r);
	locator->multicast_priority = get_u8(r);
	locator->multicast_weight = get_u8(r);
	locator->flags = get_u16(r) & LOCATOR_FLAGS;
	if (!address_get(r, &host, &lcaf))
		return false;
	locator->addr = host.addr;
	if (locator->addr.afi == AFI_NONE)
		reader_fail(r, WIRE_MALFORMED);
	return true;
}

/* In a full record, a better locator replaces the last one with the worst priority. */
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

/* Returns how many it passed over. */
static unsigned locators_get(struct reader *r, unsigned count, struct record *record)
{
	unsigned skipped = 0;

	record->locator_count = 0;
	for (; count && reader_ok(r); count--) {
		struct locator locator;

		if (!locator_get(r, &locator))
			skipped++;
		else if (record->locator_count < LOCATORS_MAX)
			record->locators[record->locator_count++] = locator;
		else
			keep_if_better(record, &locator);
	}
	return skipped;
}

bool record_get(struct reader *r, struct record *record, unsigned *skipped)
{
	record->ttl = ttl_get(r);
	unsigned count = get_u8(r);
	unsigned len = get_u8(r);
	unsigned flags = get_u16(r);

	record->action = (uint8_t)(flags >> ACTION_SHIFT);
	record->authoritative = flags & BIT_AUTHORITATIVE;
	record->version = get_u16(r) & VERSION_MASK;
	bool usable = address_get(r, &record->eid, &record->lcaf);

	if (usable)
		eid_cut(r, &record->eid, len);
	unsigned lost = locators_get(r, count, record);

	if (lost && !record->locator_count)
		record->action = ACTION_SEND_MAP_REQUEST;
	*skipped += usable ? lost : 1;
	return usable && reader_ok(r);
}

bool record_parse(struct reader *r, struct record *record)
{
	unsigned skipped = 0;

	if (!record_get(r, record, &skipped))
		reader_fail(r, WIRE_UNSUPPORTED);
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
	put_u32(w, record->ttl < TTL_IN_SECONDS ? record->ttl : UINT32_MAX);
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

bool records_parse(struct reader *r, unsigned count, struct records *records)
{
	struct record record;

	*records = (struct records){*r};
	for (; count && reader_ok(r); count--)
		records->count += record_get(r, &record, &records->skipped);
	records->bytes.len = r->at;
	if (!reader_ok(r))
		records->count = records->skipped = 0;
	return reader_ok(r);
}

bool records_next(struct records *records, struct record *record)
{
	unsigned skipped = 0;

	while (records->count && reader_ok(&records->bytes)) {
		if (record_get(&records->bytes, record, &skipped)) {
			records->count--;
			return true;
		}
	}
	return false;
}

struct raw_eid records_first_eid(struct records records)
{
	struct reader *r = &records.bytes;
	struct prefix host;
	bool lcaf;

	get_span(r, 5);
	uint8_t len = get_u8(r);

	get_span(r, 4);
	struct reader start = *r;

	address_get(r, &host, &lcaf);
	return (struct raw_eid){len, get_reader(&start, r->at - start.at)};
}
