#include "tests/unit/support/sync_script.h"

#include <stdlib.h>

#include "base/mem.h"
#include "wire/reply.h"

static const struct secret shared_key = {6, "secret"};

static struct record peer_record(const char *prefix, uint32_t ttl)
{
	return notation_record(prefix, ttl ? "192.0.2.12" : NULL, ttl);
}

static struct heard *hear(struct script_peer *peer, struct heard *log, size_t *count,
                          struct filters filters)
{
	struct heard *heard = &log[(*count)++];

	assert_true(*count <= SCRIPT_HEARD_MAX);
	*heard = (struct heard){clock_now(peer->host->net.clock), .count = filters.count};
	notation_add_filters(heard->filters, sizeof(heard->filters), filters);
	return heard;
}

size_t script_push_bytes(struct script_peer *peer, const char *prefix, uint32_t ttl, uint8_t *data)
{
	struct writer w = writer_of(data, LISP_DATAGRAM_MAX);
	struct record record = peer_record(prefix, ttl);

	map_reply_begin(&w, peer->nonce, false);
	map_reply_add(&w, &record);
	peer->counter += peer->skip;
	seal_put(&w, ++peer->counter, &peer->key);
	return w.len;
}

void script_push(struct script_peer *peer, const char *prefix, uint32_t ttl)
{
	uint8_t data[LISP_DATAGRAM_MAX];

	sim_send(peer->host, SCRIPT_ITR, data, script_push_bytes(peer, prefix, ttl, data));
}

static bool redirects(const struct script_peer *peer, const struct heard *heard)
{
	const char *text = heard->filters;
	char word[NOTATION_WORD_SIZE];

	if (!peer->redirect || !peer->scope)
		return peer->redirect;

	struct filter scope = notation_filter(peer->scope);

	while (notation_next(&text, word)) {
		struct filter filter = notation_filter(word);

		if (!strcmp(word, "null") || filter_covers(&scope, &filter))
			return true;
	}
	return false;
}

static size_t install(const struct script_peer *peer, const struct heard *heard,
                      struct map_subscribe *ack, struct filter_bytes *echo)
{
	const char *text = peer->echo ? peer->echo : heard->filters;
	size_t count = 0;
	char word[NOTATION_WORD_SIZE];

	ack->unsolicited = true;
	ack->bulk = !peer->no_bulk;
	ack->immediate = heard->subscribe.immediate && !peer->no_immediate;
	ack->expiry =
	        MIN(heard->subscribe.expiry, peer->expiry_max ? peer->expiry_max : UINT32_MAX);
	while (notation_next(&text, word)) {
		if (peer->refuse && (*peer->refuse == '*' || !strcmp(word, peer->refuse)))
			ack->result = (uint8_t)peer->result;
		else if (strcmp(word, "null") != 0)
			echo[count++] = notation_filter_encoded(word);
	}
	return count;
}

static void acknowledge(struct script_peer *peer, const struct heard *heard)
{
	struct map_subscribe ack = {true, .itr_id = SCRIPT_ITR_ID, .auth = heard->subscribe.auth};
	struct filter_bytes echo[255];
	uint8_t data[LISP_DATAGRAM_MAX];
	struct writer w = WRITER_OF(data);
	const char *table = peer->table;
	size_t count = 0;
	char word[NOTATION_WORD_SIZE];

	if (!redirects(peer, heard)) {
		count = install(peer, heard, &ack, echo);
	} else {
		ack.redirect = sim_addr(peer->redirect);
		if (peer->scope)
			echo[count++] = notation_filter_encoded(peer->scope);
	}
	map_subscribe_put(&w, &ack, echo, count, &peer->key);
	assert_false(w.full);
	sim_send(peer->host, SCRIPT_ITR, data, w.len);
	peer->nonce = ack.auth.nonce;
	while (ack.immediate && notation_next(&table, word))
		script_push(peer, word, peer->ttl);
}

static void peer_datagram(void *ctx, const struct datagram *datagram)
{
	struct script_peer *peer = ctx;
	struct reader r = reader_of(datagram->data, datagram->len);
	struct map_subscribe message;

	assert_true(map_subscribe_parse(&r, &message));
	assert_true(auth_verify(datagram->data, datagram->len, &message.auth, &shared_key));

	struct heard *heard = hear(peer, peer->subscribes, &peer->subscribe_count, message.filters);

	heard->subscribe = message;
	if (!peer->deaf)
		acknowledge(peer, heard);
}

static void send_reply(struct script_peer *peer, const struct bulk_reply *reply,
                       const struct bulk_refusal *refusals, size_t count, const char *prefixes)
{
	uint8_t data[16384];
	struct writer w = WRITER_OF(data);
	char word[NOTATION_WORD_SIZE];

	bulk_reply_begin(&w, reply, refusals, count);
	while (notation_next(&prefixes, word)) {
		struct record record = peer_record(word, peer->ttl);

		assert_true(bulk_reply_add(&w, &record));
	}
	assert_non_null(peer->stream);
	stream_write(peer->stream, data, w.len);
}

void script_reply(struct script_peer *peer, uint32_t id, bool more, const char *prefixes)
{
	send_reply(peer, &(struct bulk_reply){.more = more, .id = id}, NULL, 0, prefixes);
}

static void answer(struct script_peer *peer, const struct heard *heard)
{
	bool standing = heard->request.standing;
	unsigned result = standing ? peer->standing_result : peer->bulk_result;
	struct bulk_reply reply = {standing && !result, (uint8_t)result, heard->request.id};
	struct bulk_refusal refusals[255];
	const char *text = heard->filters;
	size_t count = 0;
	char word[NOTATION_WORD_SIZE];

	for (unsigned i = 1; !result && notation_next(&text, word); i++) {
		if (peer->bulk_filters_max && i > peer->bulk_filters_max)
			refusals[count++] = (struct bulk_refusal){BULK_FILTER_MAX,
			                                          notation_filter_encoded(word)};
		else if (peer->bulk_refuse && !strcmp(word, peer->bulk_refuse))
			refusals[count++] = (struct bulk_refusal){(uint8_t)peer->bulk_code,
			                                          notation_filter_encoded(word)};
	}
	send_reply(peer, &reply, refusals, count, standing || result ? NULL : peer->table);
}

static size_t peer_input(void *ctx, const uint8_t *data, size_t len)
{
	struct script_peer *peer = ctx;
	struct reader r = reader_of(data, len);
	struct bulk_request request;

	if (!bulk_request_parse(&r, &request)) {
		assert_int_equal(r.status, WIRE_SHORT);
		return 0;
	}

	struct heard *heard = hear(peer, peer->requests, &peer->request_count, request.filters);

	heard->request = request;
	if (request.standing ? !peer->tacit : !peer->mute)
		answer(peer, heard);
	return r.at;
}

static void peer_down(void *ctx, const char *why UNUSED)
{
	struct script_peer *peer = ctx;

	if (peer->stream)
		stream_close(peer->stream);
	peer->stream = NULL;
}

void script_accept(void *peer, struct stream *stream)
{
	static const struct stream_handler handler = {.input = peer_input, .down = peer_down};

	peer_down(peer, NULL);
	((struct script_peer *)peer)->stream = stream;
	stream->handler = &handler;
	stream->ctx = peer;
}

static void tell(struct script *script, const char *what, unsigned part, const struct prefix *eid)
{
	notation_add(script->told, sizeof(script->told), "%s%u%s%s", what, part, eid ? ":" : "",
	             eid ? PREFIX_TEXT(eid) : "");
}

static void on_begin(void *ctx, unsigned part)
{
	tell(ctx, "begin", part, NULL);
}

static void on_record(void *ctx, unsigned part, enum sync_kind kind, const struct record *record)
{
	((struct script *)ctx)->records++;
	tell(ctx, !record->ttl ? "gone" : kind == SYNC_BULK ? "bulk" : "sub", part, &record->eid);
}

static void on_end(void *ctx, unsigned part)
{
	tell(ctx, "end", part, NULL);
}

static void on_lease(void *ctx, unsigned part, usec until)
{
	((struct script *)ctx)->lease[part] = until;
}

static void itr_datagram(void *ctx, const struct datagram *datagram)
{
	struct script *script = ctx;

	script->untaken += !sync_receive(script->sync, datagram);
}

int script_setup(void **state)
{
	static const struct sync_sink sink = {on_begin, on_record, on_end, on_lease};
	struct script *script = *state = NEW(struct script);

	script->sim = sim_new(1);
	script->itr = sim_host(script->sim, SCRIPT_ITR);
	sim_receive(script->itr, itr_datagram, script);
	for (size_t i = 0; i < SCRIPT_PEERS; i++) {
		struct script_peer *peer = &script->peers[i];
		struct addr addr = {AFI_IPV4, {192, 0, 2, (uint8_t)(i + 1)}};

		peer->host = sim_host(script->sim, ADDR_TEXT(&addr));
		peer->key = shared_key;
		peer->ttl = TTL_DEFAULT;
		peer->table = "10.2.0.0/24";
		sim_receive(peer->host, peer_datagram, peer);
		sim_listen(peer->host, script_accept, peer);
	}
	script->conf = resolver_conf_default("192.0.2.1");
	script->conf.key = shared_key;
	script->sync = sync_new(&script->itr->net, &sink, script, &script->counters);
	return 0;
}

int script_teardown(void **state)
{
	struct script *script = *state;

	sync_free(script->sync);
	for (size_t i = 0; i < SCRIPT_PEERS; i++)
		peer_down(&script->peers[i], NULL);
	sim_free(script->sim);
	free(script);
	return 0;
}

void script_configure(struct script *script, const char *subscribe, const char *bulk)
{
	struct resolver_conf conf = script->conf;
	struct addr peer = sim_addr(conf.host);
	char word[NOTATION_WORD_SIZE];

	while (notation_next(&subscribe, word))
		*APPEND(conf.subscribe.at, conf.subscribe.count) = notation_filter(word);
	while (notation_next(&bulk, word))
		*APPEND(conf.bulk.at, conf.bulk.count) = notation_filter(word);
	sync_configure(script->sync, &conf, &peer, SCRIPT_ITR_ID);
	free(conf.subscribe.at);
	free(conf.bulk.at);
}

void script_start(struct script *script, const char *subscribe, const char *bulk)
{
	script_configure(script, subscribe, bulk);
	sim_run(script->sim, 100 * MSEC);
}

usec script_now(const struct script *script)
{
	return clock_now(&script->sim->clock);
}

const char *script_told(struct script *script)
{
	static char told[sizeof(script->told)];

	memcpy(told, script->told, sizeof(told));
	script->told[0] = '\0';
	return told;
}

const char *script_state(const struct script *script, const char *member)
{
	static char state[64];
	json_t *row = json_object();

	sync_describe(script->sync, row);

	const char *text = json_string_value(json_object_get(row, member));

	snprintf(state, sizeof(state), "%s", text ? text : "null");
	json_decref(row);
	return state;
}
