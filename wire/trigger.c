/* Writes triggers and the status. The resolver module links this, so it uses no library. */
#include "wire/trigger.h"

#include "wire/dns.h"
#include "wire/request.h"

#define DNS_ID_MASK 0x0fff /* LISP type 0 is reserved, so no reader takes it for LISP */
#define DNS_ANSWER_COUNT_AT 6
#define DNS_QUESTION_POINTER (0xc000 | DNS_HEADER_SIZE)
#define OPT_SIZE_MAX (11 + EDNS_SUBNET_SIZE_MAX + 12) /* the record, a subnet and a token */
#define STATUS_READY 0x8000

const struct addr trigger_own_group = {AFI_IPV4, {239, 255, 43, 42}};

const char *const trigger_form_names[] = {"query", "response", "name-request", "address-request",
                                          NULL};

static void opt_put(struct writer *w, const struct trigger *trigger)
{
	put_u8(w, 0);
	put_u16(w, DNS_TYPE_OPT);
	put_u16(w, LISP_DATAGRAM_MAX);
	put_u32(w, 0);
	put_u16(w, 0);
	size_t options_at = w->len;

	if (trigger->client.addr.afi)
		edns_subnet_put(w, &trigger->client);
	if (trigger->token) {
		put_u16(w, EDNS_TOKEN);
		put_u16(w, sizeof(trigger->token));
		put_u64(w, trigger->token);
	}
	if (!w->full)
		patch_uint(w, options_at - 2, w->len - options_at, 2);
}

/* Leaves room for the OPT record. */
static bool address_try_put(struct writer *w, const struct addr *addr, uint32_t ttl)
{
	size_t size = afi_size(addr->afi);

	if (w->full || w->size - w->len < 12 + size + OPT_SIZE_MAX)
		return false;
	put_u16(w, DNS_QUESTION_POINTER);
	put_u16(w, addr->afi == AFI_IPV4 ? DNS_A : DNS_AAAA);
	put_u16(w, DNS_CLASS_IN);
	put_u32(w, ttl);
	put_u16(w, size);
	put_bytes(w, addr->bytes, size);
	return true;
}

static size_t dns_put(struct writer *w, const struct trigger *trigger, uint64_t random)
{
	bool response = trigger->form == TRIGGER_RESPONSE;
	bool has_opt = trigger->token || trigger->client.addr.afi;
	size_t taken = 0;

	put_u16(w, random & DNS_ID_MASK);
	put_u16(w, DNS_FLAG_RECURSION_DESIRED | bit_if(trigger->denied, DNS_RCODE_NXDOMAIN) |
	                   bit_if(response, DNS_FLAG_RESPONSE | DNS_FLAG_RECURSION_AVAILABLE));
	put_u16(w, 1);
	put_u32(w, 0);
	put_u16(w, has_opt);
	put_bytes(w, trigger->name.wire, trigger->name.len);
	if (!trigger->name.len)
		put_u8(w, 0);
	put_u16(w, trigger->qtype);
	put_u16(w, DNS_CLASS_IN);
	while (response && taken < trigger->addr_count &&
	       address_try_put(w, &trigger->addrs[taken], trigger->ttl))
		taken++;
	patch_uint(w, DNS_ANSWER_COUNT_AT, taken, 2);
	if (has_opt)
		opt_put(w, trigger);
	return taken;
}

static size_t request_put(struct writer *w, const struct trigger *trigger, uint64_t random)
{
	/* With its top bit set, a random nonce is never a token. */
	struct map_request request = {.nonce =
	                                      trigger->token ? trigger->token : random | 1ULL << 63,
	                              .source = trigger->client};
	size_t taken = 0;

	if (trigger->form == TRIGGER_NAME_REQUEST) {
		map_request_put(w, &request, &(struct question){.name = trigger->name},
		                trigger->name.len > 0);
		return 0;
	}
	map_request_put(w, &request, NULL, 0);
	for (; taken < trigger->addr_count; taken++) {
		struct prefix host = prefix_host(trigger->client.iid, &trigger->addrs[taken]);

		if (!map_request_add(w, &host))
			break;
	}
	return taken;
}

size_t trigger_put(struct writer *w, const struct trigger *trigger, uint64_t random)
{
	size_t room = MIN(w->size - w->len, LISP_DATAGRAM_MAX);
	struct writer body = writer_of(w->data + w->len, room - MIN(room, SEAL_SIZE));
	size_t taken = trigger->form == TRIGGER_QUERY || trigger->form == TRIGGER_RESPONSE
	                       ? dns_put(&body, trigger, random)
	                       : request_put(&body, trigger, random);

	w->full |= body.full;
	return put_span(w, body.len) ? taken : 0;
}

bool trigger_status_parse(struct reader *r, struct trigger_status *status)
{
	uint32_t word = lisp_word_get(r, LISP_EXTENSION, LISP_SUBTYPE_TRIGGER_STATUS);

	status->ready = word & STATUS_READY;
	status->fetched = word & TRIGGER_FETCHED_MAX;
	status->token = get_u64(r);
	status->listener = get_u32(r);
	status->epoch = get_u32(r);
	return reader_ok(r);
}

void trigger_status_put(struct writer *w, const struct trigger_status *status)
{
	put_u32(w, lisp_word(LISP_EXTENSION, LISP_SUBTYPE_TRIGGER_STATUS) |
	                   bit_if(status->ready, STATUS_READY) |
	                   (status->fetched & TRIGGER_FETCHED_MAX));
	put_u64(w, status->token);
	put_u32(w, status->listener);
	put_u32(w, status->epoch);
}
