#include "wire/answer.h"

#include "base/containers/hash.h"

#define SVCB_IPV4_HINT 4
#define SVCB_IPV6_HINT 6
/* Duplicate addresses do no harm, so we compare only this many, and a huge answer stays cheap. */
#define REPEAT_SEARCH_MAX 64

static void add_address(struct answer *answer, struct addr addr, uint32_t ttl)
{
	answer->ttl = MAX(answer->ttl, ttl > INT32_MAX ? 0 : ttl); /* RFC 2181, 8 */
	for (size_t i = 0; i < MIN(answer->count, REPEAT_SEARCH_MAX); i++)
		if (addr_equal(&answer->addrs[i], &addr))
			return;
	if (answer->count < ANSWER_ADDRS_MAX)
		answer->addrs[answer->count++] = addr;
}

static uint64_t name_hash(const struct name *name)
{
	return hash_bytes(0, name->wire, name->len);
}

static void add_target(struct answer *answer, const struct name *target)
{
	if (answer->target_count < ANSWER_TARGETS_MAX)
		answer->targets[answer->target_count++] = name_hash(target);
}

static bool is_for_target(const struct answer *answer, const struct answer_record *record)
{
	struct name owner;

	if (!answer->target_count || !name_from_wire(record->owner, record->owner_len, &owner))
		return false;
	uint64_t hash = name_hash(&owner);

	for (size_t i = 0; i < answer->target_count; i++)
		if (answer->targets[i] == hash)
			return true;
	return false;
}

static bool name_get(struct reader *r, struct name *name)
{
	struct reader ahead = *r, rest = get_rest(&ahead);
	size_t len = name_wire_length(rest.data, rest.len);

	return name_from_wire(get_span(r, len), len, name);
}

static void take_address(struct answer *answer, const struct answer_record *record, enum afi afi)
{
	if (record->rdata_len == afi_size(afi) &&
	    (!record->additional || is_for_target(answer, record)))
		add_address(answer, addr_make(afi, record->rdata), record->ttl);
}

/* MX and SRV: some numbers, then a name. */
static void take_target(struct answer *answer, const struct answer_record *record, size_t numbers)
{
	struct reader r = reader_of(record->rdata, record->rdata_len);
	struct name target;

	get_span(&r, numbers);
	if (name_get(&r, &target) && !reader_left(&r))
		add_target(answer, &target);
}

/* The next SvcParam (RFC 9460, 2.2). Returns the family of its addresses, if it is a hint. */
static enum afi param_get(struct reader *r, struct reader *value)
{
	unsigned key = get_u16(r);
	enum afi afi = key == SVCB_IPV4_HINT   ? AFI_IPV4
	               : key == SVCB_IPV6_HINT ? AFI_IPV6
	                                       : AFI_NONE;

	*value = get_reader(r, get_u16(r));
	if (afi && value->len % afi_size(afi))
		reader_fail(r, WIRE_MALFORMED);
	return afi;
}

static bool params_are_sound(struct reader r)
{
	struct reader value;

	while (reader_left(&r))
		param_get(&r, &value);
	return reader_ok(&r);
}

static void take_service(struct answer *answer, const struct answer_record *record)
{
	struct reader r = reader_of(record->rdata, record->rdata_len), value;
	bool alias = get_u16(&r) == 0;
	struct name target;

	if (!name_get(&r, &target) || !params_are_sound(r))
		return;
	/* A service's target "." stands for its owner (RFC 9460, 2.5.2). */
	if (!alias && target.len == 1)
		name_from_wire(record->owner, record->owner_len, &target);
	add_target(answer, &target);
	while (!alias && reader_left(&r)) {
		enum afi afi = param_get(&r, &value);
		const uint8_t *bytes;

		while (afi && (bytes = get_span(&value, afi_size(afi))))
			add_address(answer, addr_make(afi, bytes), record->ttl);
	}
}

void answer_take(struct answer *answer, const struct answer_record *record)
{
	switch (record->type) {
	case DNS_A:
	case DNS_AAAA:
		take_address(answer, record, record->type == DNS_A ? AFI_IPV4 : AFI_IPV6);
		break;
	case DNS_MX:
	case DNS_SRV:
		if (!record->additional)
			take_target(answer, record, record->type == DNS_MX ? 2 : 6);
		break;
	case DNS_SVCB:
	case DNS_HTTPS:
		/* An alias's own services are attached too (RFC 9460, 4.1). */
		if (!record->additional || is_for_target(answer, record))
			take_service(answer, record);
		break;
	default:
		break;
	}
}
