#include "tests/fuzz/moves.h"

#include "wire/ecm.h"
#include "wire/reply.h"
#include "wire/trigger.h"

/* Few prefixes, and nested, so that messages meet. */
static struct record nearby_record(struct prng *prng)
{
	static const char *const eids[] = {"10.1.0.0/24", "10.2.0.0/16", "10.2.0.0/24",
	                                   "[7]10.2.0.0/24", "2001:db8::/32"};
	struct addr locator = sim_addr(SCRIPT_ROUTER);

	return (struct record){sim_prefix(eids[prng_below(prng, ARRAY_LEN(eids))]),
	                       .ttl = prng_below(prng, 4), .locator_count = 1,
	                       .locators = {locator_of(&locator)}};
}

static struct filter_bytes nearby_filter(struct prng *prng)
{
	static const struct filter_bytes filters[] = {{4, "::/0"},
	                                              {11, "10.2.0.0/16"},
	                                              {7, "AS64502"},
	                                              {12, "lyon.example"},
	                                              {6, "a.test"}};

	return filters[prng_below(prng, ARRAY_LEN(filters))];
}

static void signed_put(struct writer *w, struct prng *prng, enum lisp_type type,
                       struct record record)
{
	struct map_register message = {type, .proxy_reply = prng_percent(prng, 70),
	                               .want_notify = true, .reliable = true,
	                               .auth = {1, 0, AUTH_HMAC_SHA256}};

	map_register_begin(w, &message);
	map_register_add(w, &message, &record);
}

void move_register(struct writer *w, struct prng *prng)
{
	signed_put(w, prng, LISP_MAP_REGISTER, nearby_record(prng));
}

void move_notify(struct writer *w, struct prng *prng)
{
	struct record record = nearby_record(prng);

	record.eid = sim_prefix("10.1.0.0/24");
	record.ttl = TTL_DEFAULT;
	signed_put(w, prng, LISP_MAP_NOTIFY, record);
}

void move_request(struct writer *w, struct prng *prng)
{
	struct endpoint end = sim_endpoint("10.2.0.10", LISP_CONTROL_PORT);
	struct map_request request = {.rloc_count = 1, .rlocs = {sim_addr(SCRIPT_ROUTER)}};
	struct question question = {prefix_host(0, &end.addr)};
	uint8_t bytes[512];
	struct writer inner = WRITER_OF(bytes);

	if (prng_percent(prng, 50))
		name_parse(prng_percent(prng, 50) ? "www.lyon.example" : "ab.test", &question.name);
	map_request_put(&inner, &request, &question, 1);
	ecm_put(w, &(struct ecm){end, end, reader_of(bytes, inner.len)});
}

static void subscribe_put(struct writer *w, struct prng *prng, bool ack, struct filter_bytes filter)
{
	struct map_subscribe message = {.ack = ack,
	                                .bulk = prng_percent(prng, 50),
	                                .immediate = true,
	                                .itr_id = MOVE_ITR_ID,
	                                .auth = {1, 0, AUTH_HMAC_SHA256},
	                                .expiry = 600};

	map_subscribe_put(w, &message, &filter, 1, &sample_key);
}

void move_subscribe(struct writer *w, struct prng *prng)
{
	subscribe_put(w, prng, false, nearby_filter(prng));
}

void move_subscribe_ack(struct writer *w, struct prng *prng)
{
	subscribe_put(w, prng, true, (struct filter_bytes){19, "::ffff:10.2.0.0/112"});
}

void move_bulk_request(struct writer *w, struct prng *prng)
{
	struct filter_bytes filter = nearby_filter(prng);
	bool standing = prng_percent(prng, 40);

	bulk_request_put(w, &(struct bulk_request){standing, standing ? MOVE_ITR_ID : 1}, &filter,
	                 !standing);
}

void move_bulk_reply(struct writer *w, struct prng *prng)
{
	struct bulk_refusal refusal = {(uint8_t)prng_below(prng, 4), nearby_filter(prng)};
	struct bulk_reply reply = {.more = prng_percent(prng, 50)};
	struct record record = nearby_record(prng);

	reply.id = prng_percent(prng, 30) ? MOVE_ITR_ID : 0;
	bulk_reply_begin(w, &reply, &refusal, prng_percent(prng, 20));
	bulk_reply_add(w, &record);
}

void move_nothing(struct writer *w UNUSED, struct prng *prng UNUSED)
{
}

void move_trigger(struct writer *w, struct prng *prng)
{
	struct addr addr = sim_addr("10.2.0.10");
	struct trigger trigger = {prng_below(prng, 4),
	                          token_make(TOKEN_READY, 1),
	                          {3, "\1a"},
	                          DNS_A,
	                          sim_prefix("10.1.0.0/24"),
	                          &addr,
	                          1,
	                          60};

	trigger_put(w, &trigger, 1);
}

void move_reply(struct writer *w, struct prng *prng)
{
	struct record record = nearby_record(prng);

	map_reply_begin(w, prng_percent(prng, 30), false);
	map_reply_add(w, &record);
}

void move_refresh(struct writer *w, struct prng *prng UNUSED)
{
	reliable_message_put(w, &(struct reliable_message){RELIABLE_REFRESH});
}

void move_registration(struct writer *w, struct prng *prng)
{
	uint8_t bytes[512];
	struct writer inner = WRITER_OF(bytes);

	move_register(&inner, prng);
	reliable_message_put(w, &(struct reliable_message){RELIABLE_REGISTRATION,
	                                                   .inner = reader_of(bytes, inner.len)});
}

void move_reliable(struct writer *w, struct prng *prng)
{
	uint8_t bytes[2048];
	struct writer inner = WRITER_OF(bytes);
	struct reliable_message message;

	sample_reliable(prng, &message, &inner);
	message.eid = sim_prefix("10.1.0.0/24");
	message.id = prng_below(prng, 3);
	reliable_message_put(w, &message);
}

void move_pubsub_request(struct writer *w, struct prng *prng)
{
	struct map_request request = {.nonce = prng_below(prng, 8),
	                              .rloc_count = 1,
	                              .has_id = true,
	                              .no_site_id = prng_percent(prng, 20)};
	struct question question = {nearby_record(prng).eid, .notify = true};

	if (prng_percent(prng, 75))
		request.rlocs[0] = sim_addr(SCRIPT_ROUTER);
	if (prng_percent(prng, 30))
		question.eid = prefix_host(question.eid.iid, &question.eid.addr);
	map_request_put(w, &request, &question, 1);
}

void move_notify_ack(struct writer *w, struct prng *prng)
{
	signed_put(w, prng, LISP_MAP_NOTIFY_ACK, nearby_record(prng));
}

void move_publication(struct writer *w, struct prng *prng)
{
	struct map_register message = {LISP_MAP_NOTIFY,
	                               .auth = {prng_below(prng, 4), 0, AUTH_HMAC_SHA256}};
	struct record record = nearby_record(prng);

	record.locator_count = prng_percent(prng, 70);
	record.action = (uint8_t)prng_below(prng, ACTION_DROP_AUTH + 1);
	map_register_begin(w, &message);
	map_register_add(w, &message, &record);
}
