#include "tests/unit/support/sample.h"

#include "tests/unit/support/hex.h"

const struct secret sample_key = {6, "sesame"};

static bool coin(struct prng *prng)
{
	return prng_percent(prng, 50);
}

static uint32_t sample_iid(struct prng *prng)
{
	return coin(prng) ? 0 : prng_below(prng, IID_MAX + 1);
}

struct addr sample_addr(struct prng *prng)
{
	uint8_t bytes[16];

	prng_fill(prng, bytes, sizeof(bytes));
	bytes[0] = (uint8_t)(1 + bytes[0] % 223); /* unicast in both families */
	return addr_make(coin(prng) ? AFI_IPV4 : AFI_IPV6, bytes);
}

void sample_prefix(struct prng *prng, struct prefix *prefix)
{
	struct addr addr = sample_addr(prng);
	struct prefix host = prefix_host(sample_iid(prng), &addr);

	*prefix = prefix_cut(&host, prng_below(prng, host.len + 1U));
}

void sample_name(struct prng *prng, struct name *name)
{
	size_t longest = coin(prng) ? 8 : 63, labels = 1 + prng_below(prng, 6);

	memset(name, 0, sizeof(*name));
	while (labels-- && name->len + 2 < NAME_WIRE_MAX) {
		size_t len = 1 + prng_below(prng, (uint32_t)longest);

		len = MIN(len, NAME_WIRE_MAX - 2U - name->len);
		name->wire[name->len++] = (uint8_t)len;
		while (len--)
			name->wire[name->len++] = (uint8_t)('a' + prng_below(prng, 26));
	}
	name->len++;
}

void sample_record(struct prng *prng, struct record *record)
{
	memset(record, 0, sizeof(*record));
	sample_prefix(prng, &record->eid);
	record->lcaf = record->eid.iid || coin(prng);
	record->ttl = (uint32_t)prng_next(prng) >> 1; /* the top bit would mean seconds */
	record->version = (uint16_t)prng_below(prng, 4096);
	record->action = (uint8_t)prng_below(prng, 8);
	record->authoritative = coin(prng);
	record->locator_count =
	        (uint8_t)prng_below(prng, prng_percent(prng, 5) ? LOCATORS_MAX + 1 : 4);
	for (size_t i = 0; i < record->locator_count; i++) {
		prng_fill(prng, &record->locators[i], sizeof(struct locator));
		record->locators[i].addr = sample_addr(prng);
		record->locators[i].flags &= 7;
	}
}

static void put_wrapped(struct prng *prng, struct writer *w, unsigned depth)
{
	/* An AFI List, a Security Key and an explicit path: the header, and what precedes an AFI.
	 */
	static const char *const lcafs[] = {"4003 0000 0100 0000 0011 6100",
	                                    "4003 0000 0b00 0000 01 00 0600 0002 aaaa",
	                                    "4003 0000 0a00 0000 0000"};
	struct prefix eid;
	size_t start = w->len;

	if (depth) {
		put_hex(w, lcafs[prng_below(prng, ARRAY_LEN(lcafs))]);
		put_wrapped(prng, w, depth - 1);
		patch_uint(w, start + 6, w->len - start - 8, 2);
	} else if (prng_percent(prng, 30)) {
		put_hex(w, coin(prng) ? "0011 6c796f6e00" : "0006 020000000001");
	} else {
		sample_prefix(prng, &eid);
		eid_put(w, &eid, false);
	}
}

void sample_wrapped_address(struct prng *prng, struct writer *w)
{
	put_wrapped(prng, w, prng_below(prng, coin(prng) ? 2 : LCAF_DEPTH_MAX + 2));
}

void sample_wrapped_record(struct prng *prng, struct writer *w, unsigned count_shift)
{
	struct reader head = reader_of(w->data, w->len);

	patch_uint(w, 0, get_u32(&head) + (1U << count_shift), 4);
	put_hex(w, "8000001e 02 18 0000 0000");
	sample_wrapped_address(prng, w);
	for (int i = 0; i < 2; i++) {
		put_hex(w, "01 64 ff 00 0001");
		sample_wrapped_address(prng, w);
	}
}

void sample_filter(struct prng *prng, struct filter *filter)
{
	memset(filter, 0, sizeof(*filter));
	filter->kind = prng_below(prng, FILTER_NAME + 1);
	if (filter->kind == FILTER_PREFIX) {
		sample_prefix(prng, &filter->prefix);
		filter->has_iid = filter->prefix.iid || coin(prng);
	} else if (filter->kind == FILTER_AS) {
		filter->as = 1 + prng_below(prng, UINT32_MAX);
	} else if (filter->kind == FILTER_NAME) {
		sample_name(prng, &filter->name);
	}
}

void sample_question(struct prng *prng, struct question *question)
{
	memset(question, 0, sizeof(*question));
	if (prng_percent(prng, 30)) {
		sample_name(prng, &question->name);
		return;
	}
	sample_prefix(prng, &question->eid);
	question->lcaf = question->eid.iid || coin(prng);
}

void sample_request(struct prng *prng, struct map_request *request)
{
	bool *flags[] = {&request->authoritative, &request->probe,       &request->smr,
	                 &request->pitr,          &request->smr_invoked, &request->dont_reply,
	                 &request->has_mapping};
	struct addr source = coin(prng) ? sample_addr(prng) : (struct addr){0};

	memset(request, 0, sizeof(*request));
	for (size_t i = 0; i < ARRAY_LEN(flags); i++)
		*flags[i] = coin(prng);
	request->nonce = prng_next(prng);
	request->source = prefix_host(sample_iid(prng), &source);
	request->source_lcaf = request->source.iid || coin(prng);
	request->rloc_count = (uint8_t)(1 + prng_below(prng, coin(prng) ? 2 : ITR_RLOCS_MAX));
	for (size_t i = 0; i < request->rloc_count; i++)
		request->rlocs[i] = sample_addr(prng);
	if (request->has_mapping)
		sample_record(prng, &request->mapping);
}

static void sample_auth(struct prng *prng, struct auth *auth)
{
	auth->nonce = prng_next(prng);
	auth->key_id = (uint8_t)prng_next(prng);
	auth->algorithm = (uint8_t)(AUTH_HMAC_SHA1 + prng_below(prng, 3));
}

void sample_register(struct prng *prng, struct map_register *message)
{
	memset(message, 0, sizeof(*message));
	message->type = LISP_MAP_REGISTER + prng_below(prng, 3);
	if (message->type == LISP_MAP_REGISTER) {
		message->proxy_reply = coin(prng);
		message->use_ttl = coin(prng);
		message->merge = coin(prng);
		message->want_notify = coin(prng);
	}
	message->reliable = coin(prng);
	message->has_id = coin(prng);
	if (message->has_id)
		prng_fill(prng, &message->id, sizeof(message->id));
	sample_auth(prng, &message->auth);
}

void sample_subscribe(struct prng *prng, struct map_subscribe *message)
{
	memset(message, 0, sizeof(*message));
	message->ack = coin(prng);
	message->unsolicited = coin(prng);
	message->bulk = coin(prng);
	message->immediate = coin(prng);
	message->result = (uint8_t)prng_below(prng, SUBSCRIBE_PROHIBITED + 1);
	message->partial = message->result == SUBSCRIBE_SUCCESS && message->immediate;
	message->itr_id = (uint32_t)prng_next(prng);
	message->expiry = (uint32_t)prng_next(prng);
	if (message->ack && coin(prng))
		message->redirect = sample_addr(prng);
	sample_auth(prng, &message->auth);
}

static struct reader sample_inner(struct prng *prng, enum lisp_type type, bool bare,
                                  struct writer *w)
{
	struct map_register message = {.type = type};
	struct record record;

	sample_auth(prng, &message.auth);
	sample_record(prng, &record);
	if (bare) {
		record_put(w, &record);
	} else {
		map_register_begin(w, &message);
		map_register_add(w, &message, &record);
		map_register_finish(w, &message, &sample_key);
	}
	return reader_of(w->data, w->len);
}

static void sample_refresh(struct prng *prng, struct reliable_message *message)
{
	message->code = (uint8_t)prng_below(prng, REFRESH_EXACT + 1);
	message->rejected_only = coin(prng);
	if (message->code == REFRESH_ALL)
		return;
	sample_prefix(prng, &message->eid);
	message->lcaf = true;
	if (message->code == REFRESH_FAMILY)
		message->eid = prefix_cut(&message->eid, 0);
	if (message->code == REFRESH_INSTANCE)
		message->eid = (struct prefix){.iid = message->eid.iid};
}

void sample_reliable(struct prng *prng, struct reliable_message *message, struct writer *inner)
{
	memset(message, 0, sizeof(*message));
	message->type = RELIABLE_ERROR + prng_below(prng, 6);
	message->id = (uint32_t)prng_next(prng);
	switch (message->type) {
	case RELIABLE_ERROR:
		message->code = RELIABLE_BAD_FORMAT;
		put_u64(inner, prng_next(prng));
		message->offender =
		        (struct reliable_frame){(uint16_t)prng_next(prng), 20, message->id + 1,
		                                reader_of(inner->data, inner->len)};
		break;
	case RELIABLE_REGISTRATION:
		message->inner = sample_inner(prng, LISP_MAP_REGISTER, false, inner);
		break;
	case RELIABLE_REJECTION:
	case RELIABLE_ACK:
		message->code = message->type == RELIABLE_ACK ? 0 : REJECTION_LOCATORS;
		sample_prefix(prng, &message->eid);
		message->lcaf = message->eid.iid || coin(prng);
		break;
	case RELIABLE_REFRESH:
		sample_refresh(prng, message);
		break;
	case RELIABLE_NOTIFICATION:
		prng_fill(prng, &message->xtr_id, sizeof(message->xtr_id));
		message->bare = coin(prng);
		message->inner = sample_inner(prng, LISP_MAP_NOTIFY, message->bare, inner);
		break;
	}
}
