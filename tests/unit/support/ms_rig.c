#include "tests/unit/support/ms_rig.h"

#include <stdlib.h>

#include "wire/ecm.h"
#include "wire/reply.h"

#define SETTLE (100 * MSEC)

const struct secret ms_key = {1, "k"};
static char answer[RIG_TEXT_SIZE];

struct dns_lookup {
	struct timer timer;
	struct ms_rig *rig;
	dns_done *done;
	void *ctx;
};

static void dns_cancel(UNUSED struct dns *dns, struct dns_lookup *lookup)
{
	timer_stop(&lookup->timer);
	free(lookup);
}

static void dns_answer(void *ctx)
{
	struct dns_lookup lookup = *(struct dns_lookup *)ctx;
	const char *words = lookup.rig->dns_answer;
	struct addr addrs[DNS_ADDRS_MAX];
	size_t count = 0;
	char word[NOTATION_WORD_SIZE];

	dns_cancel(NULL, ctx);
	while (notation_next(&words, word))
		addrs[count++] = sim_addr(word);
	lookup.done(lookup.ctx, addrs, count, !words);
}

static struct dns_lookup *dns_resolve(struct dns *dns, const struct dns_question *question,
                                      dns_done *done, void *ctx)
{
	struct ms_rig *rig = CONTAINER_OF(dns, struct ms_rig, dns);
	struct dns_lookup *lookup = NEW(struct dns_lookup);

	*lookup = (struct dns_lookup){.rig = rig, .done = done, .ctx = ctx};
	rig->dns_asked++;
	rig->dns_subnet = question->subnet;
	if (rig->dns_cached) {
		dns_answer(lookup);
		return NULL;
	}
	timer_init(&lookup->timer, &rig->sim->clock, dns_answer, lookup);
	timer_start(&lookup->timer, RIG_DNS_DELAY);
	return lookup;
}

static void receive(void *ctx, const struct datagram *datagram)
{
	server_receive(ctx, datagram);
}

static void accepted(void *ctx, struct stream *stream)
{
	server_accept(ctx, stream, SIM_PORT);
}

void ms_load(struct ms_rig *rig, const char *conf, const char *mappings)
{
	struct error error;
	struct ms_conf *fresh = conf_parse(&ms_conf_schema, "ms.conf", conf, &error);
	char *text = strdup(mappings);

	if (!fresh || !(fresh->file = mapfile_parse("mappings.txt", text, &error)))
		fail_msg("%s", error.text);
	free(text);
	server_configure(rig->server, fresh);
	if (rig->conf)
		conf_free(&ms_conf_schema, rig->conf);
	rig->conf = fresh;
}

static bool keep_notices_out(void *ctx, struct sim_packet *packet)
{
	struct ms_rig *rig = ctx;

	if (rig->notices_pass || lisp_subtype(packet->data, packet->len) != LISP_SUBTYPE_NOTICE)
		return true;
	rig->host->sent -= addr_equal(&packet->from.addr, &rig->host->addrs[0]);
	return false;
}

void ms_restart(struct ms_rig *rig, const char *conf, const char *mappings)
{
	server_free(rig->server);
	rig->server = server_new(&rig->host->net, rig->dns.resolve ? &rig->dns : NULL, NULL);
	sim_receive(rig->host, receive, rig->server);
	sim_listen(rig->host, accepted, rig->server);
	ms_load(rig, conf, mappings);
}

int ms_setup(void **state)
{
	struct ms_rig *rig = *state = NEW(struct ms_rig);

	rig->sim = sim_new(1);
	rig->host = sim_host(rig->sim, RIG_SERVER);
	rig->itr = sim_host(rig->sim, "192.0.2.11");
	rig->itr2 = sim_host(rig->sim, "192.0.2.21");
	rig->etr = sim_host(rig->sim, "192.0.2.12");
	rig->etr2 = sim_host(rig->sim, "192.0.2.13");
	rig->stranger = sim_host(rig->sim, "198.51.100.7");
	rig->dns = (struct dns){dns_resolve, dns_cancel};
	rig->sim->tap = keep_notices_out;
	rig->sim->tap_ctx = rig;
	ms_restart(rig, "", "");
	ms_load(rig, SITES, "");
	return 0;
}

int ms_teardown(void **state)
{
	struct ms_rig *rig = *state;

	server_free(rig->server);
	conf_free(&ms_conf_schema, rig->conf);
	sim_free(rig->sim);
	free(rig);
	return 0;
}

char *ms_many_mappings(unsigned net, size_t count, const char *more)
{
	char *text;
	size_t size;
	FILE *out = open_memstream(&text, &size);

	for (size_t i = 0; i < count; i++)
		fprintf(out, "10.%u.%zu.%zu/32 203.0.113.1\n", net, i / 256, i % 256);
	fputs(more, out);
	fclose(out);
	return text;
}

struct map_request ms_request(struct ms_rig *rig, struct sim_host *host)
{
	return (struct map_request){
	        .nonce = ++rig->nonce, .rloc_count = 1, .rlocs = {host->addrs[0]}};
}

void ms_send_request(struct sim_host *host, const struct map_request *request, const char *words,
                     bool bare)
{
	uint8_t inner[LISP_DATAGRAM_MAX], outer[LISP_DATAGRAM_MAX];
	struct writer message = WRITER_OF(inner), w = WRITER_OF(outer);
	struct question questions[64] = {0};
	size_t count = 0;

	for (char word[NOTATION_WORD_SIZE]; notation_next(&words, word); count++) {
		questions[count].lcaf = word[0] == '[';
		if (prefix_parse(word, &questions[count].eid))
			assert_null(name_parse(word, &questions[count].name));
	}
	map_request_put(&message, request, questions, count);
	ecm_put(&w, &(struct ecm){{host->addrs[0], SIM_PORT},
	                          {host->addrs[0], SIM_PORT},
	                          reader_of(inner, message.len)});
	sim_send(host, RIG_SERVER, bare ? inner : outer, bare ? message.len : w.len);
}

const char *ms_reply(struct ms_rig *rig, struct sim_host *host)
{
	struct map_reply reply;

	if (!SIM_UNTIL(rig->sim, host->inbox.count, SETTLE))
		return RIG_SILENCE;
	struct reader r = reader_of(host->inbox.items[0].data, host->inbox.items[0].len);

	assert_int_equal(host->inbox.count, 1);
	assert_in_range(r.len, 0, LISP_DATAGRAM_MAX);
	assert_true(map_reply_parse(&r, &reply));
	assert_int_equal(reader_left(&r), 0);
	assert_int_equal(reply.nonce, rig->nonce);
	answer[0] = '\0';
	notation_add_records(answer, sizeof(answer), reply.records);
	sim_clear_inbox(host);
	return answer;
}

const char *ms_ask(struct ms_rig *rig, struct sim_host *host, const char *words)
{
	struct map_request request = ms_request(rig, host);

	ms_send_request(host, &request, words, false);
	return ms_reply(rig, host);
}

void ms_register(struct ms_rig *rig, struct sim_host *etr, const char *line,
                 struct map_register flags)
{
	uint8_t bytes[LISP_DATAGRAM_MAX];
	struct writer w = WRITER_OF(bytes);
	char eid[NOTATION_WORD_SIZE];

	assert_true(notation_next(&line, eid));
	struct record record = notation_record(eid, line, 0);

	if (record.locator_count)
		record.ttl = TTL_DEFAULT;
	flags.type = LISP_MAP_REGISTER;
	flags.auth.algorithm = AUTH_HMAC_SHA256;
	flags.auth.nonce = (uint64_t)clock_wall(&rig->sim->clock);
	map_register_begin(&w, &flags);
	map_register_add(&w, &flags, &record);
	map_register_finish(&w, &flags, &ms_key);
	sim_send(etr, RIG_SERVER, w.data, w.len);
	sim_run(rig->sim, rig->sim->delay);
}

struct map_subscribe ms_subscription(struct ms_rig *rig)
{
	return (struct map_subscribe){.unsolicited = true,
	                              .itr_id = 1,
	                              .auth = {++rig->nonce, .algorithm = AUTH_HMAC_SHA256},
	                              .expiry = 3600};
}

void ms_send_subscribe(struct sim_host *host, struct map_subscribe message, const char *filters,
                       const struct secret *key)
{
	struct filter_bytes list[FILTERS_MAX];
	uint8_t bytes[LISP_DATAGRAM_MAX];
	struct writer w = WRITER_OF(bytes);

	map_subscribe_put(&w, &message, list,
	                  notation_filters_verbatim(filters, list, ARRAY_LEN(list)), key);
	sim_send(host, RIG_SERVER, w.data, w.len);
}

static void describe_ack(struct map_subscribe ack)
{
	static const char *const results[] = {"success", "limit", "bad", "local", "prohibited"};

	answer[0] = '\0';
	notation_add(answer, sizeof(answer), "%s A%s%s%s %u",
	             ack.partial ? "partial" : results[ack.result], ack.unsolicited ? "U" : "",
	             ack.bulk ? "B" : "", ack.immediate ? "I" : "", ack.expiry);
	if (ack.redirect.afi)
		notation_add(answer, sizeof(answer), "to %s", ADDR_TEXT(&ack.redirect));
	notation_add_filters_verbatim(answer, sizeof(answer), ack.filters);
}

const char *ms_ack(struct ms_rig *rig, struct sim_host *host)
{
	struct sim_packets *inbox = &host->inbox;
	struct map_subscribe ack;

	if (!SIM_UNTIL(rig->sim, inbox->count, SETTLE))
		return RIG_SILENCE;
	struct reader r = reader_of(inbox->items[0].data, inbox->items[0].len);

	assert_true(map_subscribe_parse(&r, &ack) && ack.ack);
	assert_true(auth_verify(r.data, r.len, &ack.auth, &ms_key));
	assert_int_equal(ack.auth.nonce, rig->nonce);
	describe_ack(ack);
	free(inbox->items[0].data);
	memmove(inbox->items, inbox->items + 1, --inbox->count * sizeof(*inbox->items));
	return answer;
}

const char *ms_subscribe(struct ms_rig *rig, struct sim_host *host, struct map_subscribe message,
                         const char *filters)
{
	ms_send_subscribe(host, message, filters, &ms_key);
	return ms_ack(rig, host);
}

const char *ms_pushes(struct ms_rig *rig, struct sim_host *host)
{
	struct map_reply push;
	uint64_t counter;

	sim_run(rig->sim, SETTLE);
	answer[0] = '\0';
	for (size_t i = 0; i < host->inbox.count; i++, rig->counter = counter) {
		struct reader r = reader_of(host->inbox.items[i].data, host->inbox.items[i].len);

		assert_in_range(r.len, 0, LISP_DATAGRAM_MAX);
		assert_true(map_reply_parse(&r, &push));
		assert_int_equal(reader_left(&r), SEAL_SIZE);
		assert_true(seal_verify(r.data, r.len, &ms_key, &counter));
		assert_true(counter > rig->counter);
		if (counter != rig->counter + 1)
			notation_add(answer, sizeof(answer), "gap");
		notation_add_records(answer, sizeof(answer), push.records);
	}
	sim_clear_inbox(host);
	return answer;
}

static size_t client_input(void *ctx, const uint8_t *data, size_t len)
{
	static const char *const results[] = {"success", "prohibited", "limit", "resources"};
	static const char *const codes[] = {"unsupported", "bad", "max", "local"};
	struct ms_client *client = ctx;
	struct reader r = reader_of(data, len);
	struct bulk_refusal refusal;
	struct bulk_reply reply;
	struct record record;

	if (!bulk_reply_parse(&r, &reply)) {
		assert_int_equal(r.status, WIRE_SHORT);
		return 0;
	}
	client->replies++;
	client->partial = reply.partial;
	client->turns += reply.id != client->last_id;
	client->last_id = reply.id;
	while (bulk_refusals_next(&reply.refusals, &refusal))
		notation_add(client->text, sizeof(client->text), "%s!%.*s", codes[refusal.code],
		             refusal.filter.len, (const char *)refusal.filter.bytes);
	for (; records_next(&reply.records, &record); client->records++) {
		if (client->record)
			client->record(client->ctx, &record);
		else
			notation_add_record(client->text, sizeof(client->text), &record);
	}
	if (!reply.more)
		notation_add(client->text, sizeof(client->text), "%u=%s", reply.id,
		             results[reply.result]);
	return r.at;
}

static void client_down(void *ctx, UNUSED const char *why)
{
	((struct ms_client *)ctx)->down = true;
}

void ms_connect(struct ms_rig *rig, struct ms_client *client, struct sim_host *host)
{
	static const struct stream_handler handler = {NULL, client_input, NULL, client_down};
	struct endpoint server = sim_endpoint(RIG_SERVER, SIM_PORT);

	*client = (struct ms_client){.rig = rig};
	client->stream = host->net.connect(&host->net, &server, NULL, &handler, client);
	sim_run(rig->sim, 4 * rig->sim->delay);
}

void ms_send_bulk(struct ms_client *client, struct bulk_request request, const char *filters)
{
	struct filter_bytes list[FILTERS_MAX];
	uint8_t bytes[RIG_TEXT_SIZE];
	struct writer w = WRITER_OF(bytes);

	bulk_request_put(&w, &request, list,
	                 notation_filters_verbatim(filters, list, ARRAY_LEN(list)));
	stream_write(client->stream, w.data, w.len);
}

const char *ms_read(struct ms_client *client)
{
	sim_run(client->rig->sim, SETTLE);
	memcpy(answer, client->text, sizeof(answer));
	client->text[0] = '\0';
	return answer;
}

const char *ms_bulk(struct ms_rig *rig, struct sim_host *host, const char *filters)
{
	struct ms_client client;

	ms_connect(rig, &client, host);
	ms_send_bulk(&client, (struct bulk_request){.id = 1}, filters);
	ms_read(&client);
	stream_close(client.stream);
	return answer;
}
