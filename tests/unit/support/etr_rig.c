#include "tests/unit/support/etr_rig.h"

#include <stdlib.h>

struct secret rig_secret(const char *text)
{
	struct secret secret = {.len = strlen(text)};

	memcpy(secret.bytes, text, secret.len);
	return secret;
}

struct record rig_host_record(unsigned n, const char *locator)
{
	char eid[32];

	snprintf(eid, sizeof(eid), "10.%u.%u.%u/32", 2 + (n >> 16), n >> 8 & 255, n & 255);
	return notation_record(eid, locator, TTL_DEFAULT);
}

struct rig_bytes rig_signed(struct map_register message, const char *key,
                            const struct record *records, size_t count)
{
	struct secret secret = rig_secret(key);
	struct rig_bytes bytes;
	struct writer w = WRITER_OF(bytes.data);

	if (!message.type)
		message.type = LISP_MAP_REGISTER;
	if (!message.auth.algorithm)
		message.auth.algorithm = AUTH_HMAC_SHA256;
	map_register_begin(&w, &message);
	for (size_t i = 0; i < count; i++)
		assert_true(map_register_add(&w, &message, &records[i]));
	map_register_finish(&w, &message, &secret);
	bytes.len = w.len;
	return bytes;
}

struct rig_bytes rig_frame(const struct reliable_message *message)
{
	struct rig_bytes bytes;
	struct writer w = WRITER_OF(bytes.data);

	reliable_message_put(&w, message);
	bytes.len = w.len;
	return bytes;
}

struct map_register rig_parse(const struct sim_packet *packet, struct record *first)
{
	struct reader r = reader_of(packet->data, packet->len);
	struct map_register message;
	struct records records;

	assert_true(map_register_parse(&r, &message));
	records = message.records;
	if (first)
		records_next(&records, first);
	return message;
}

static size_t tap_input(void *ctx, const uint8_t *data, size_t len)
{
	struct rig_tap *tap = ctx;

	tap->input = must_resize(tap->input, tap->len + len, 1);
	memcpy(tap->input + tap->len, data, len);
	tap->len += len;
	return len;
}

static void tap_down(void *ctx, const char *why UNUSED)
{
	struct rig_tap *tap = ctx;

	stream_close(tap->stream);
	tap->stream = NULL;
}

static const struct stream_handler tap_handler = {.input = tap_input, .down = tap_down};

void rig_tap_close(struct rig_tap *tap)
{
	if (tap->stream)
		stream_close(tap->stream);
	free(tap->input);
	*tap = (struct rig_tap){0};
}

void rig_tap_accept(void *tap, struct stream *stream)
{
	rig_tap_close(tap);
	((struct rig_tap *)tap)->stream = stream;
	stream->handler = &tap_handler;
	stream->ctx = tap;
}

void rig_tap_connect(struct rig_tap *tap, struct sim_host *host)
{
	struct endpoint server = sim_endpoint(RIG_SERVER, SIM_PORT);

	rig_tap_close(tap);
	tap->stream = host->net.connect(&host->net, &server, NULL, &tap_handler, tap);
}

void rig_tap_send(struct rig_tap *tap, const struct reliable_message *message)
{
	struct rig_bytes bytes = rig_frame(message);

	stream_write(tap->stream, bytes.data, bytes.len);
}

bool rig_tap_next(struct rig_tap *tap, struct reliable_message *message)
{
	struct reader r = {.data = tap->input, .len = tap->len, .at = tap->at};
	struct reliable_frame frame;

	if (!reliable_frame_parse(&r, &frame))
		return false;
	tap->at = r.at;
	assert_int_equal(reliable_message_parse(&frame, message), 0);
	return true;
}

struct reliable_message rig_tap_expect(struct rig_tap *tap, enum reliable_type type)
{
	struct reliable_message message = {0};

	assert_true(rig_tap_next(tap, &message));
	assert_int_equal(message.type, type);
	return message;
}

void rig_tap_expect_nothing(struct rig_tap *tap)
{
	assert_int_equal(tap->at, tap->len);
}

static void etr_accepted(void *ctx, const struct prefix *eid UNUSED)
{
	((struct rig_etr *)ctx)->accepted++;
}

static void etr_rejected(void *ctx, const struct prefix *eid UNUSED, unsigned reason)
{
	struct rig_etr *etr = ctx;

	etr->rejected++;
	etr->reason = reason;
}

static void etr_notified(void *ctx, const struct record *record)
{
	struct rig_etr *etr = ctx;

	etr->notified++;
	etr->notice = *record;
}

static void etr_receive(void *ctx, const struct datagram *datagram)
{
	struct registrar *registrar = ((struct rig_etr *)ctx)->registrar;

	if (!registrar_take_nonce(registrar, datagram))
		registrar_receive(registrar, datagram);
}

void rig_etr_init(struct rig_etr *etr, struct sim *sim, const char *address, bool reliable)
{
	*etr = (struct rig_etr){.host = sim_host(sim, address),
	                        .conf = server_conf_default(RIG_SERVER)};
	memcpy(etr->id.xtr, sim_addr(address).bytes, sizeof(etr->id.xtr));
	etr->conf.key = rig_secret(RIG_KEY);
	etr->conf.reliable = reliable;
}

void rig_etr_start(struct rig_etr *etr)
{
	static const struct registrar_observer observer = {etr_accepted, etr_rejected,
	                                                   etr_notified};

	etr->registrar = registrar_new(&etr->host->net, &etr->id, &observer, etr, &etr->counters);
	sim_receive(etr->host, etr_receive, etr);
	rig_etr_configure(etr);
}

void rig_etr_configure(struct rig_etr *etr)
{
	struct addr server = sim_addr(etr->conf.host);

	registrar_configure(etr->registrar, &etr->conf, &server);
}

void rig_etr_stop(struct rig_etr *etr)
{
	if (etr->host)
		sim_receive(etr->host, NULL, NULL);
	registrar_free(etr->registrar);
	etr->registrar = NULL;
}

void rig_etr_set(struct rig_etr *etr, const char *eid, const char *locator)
{
	struct record record = notation_record(eid, locator, TTL_DEFAULT);

	registrar_set(etr->registrar, &record);
}

static bool is_other(void *prefix, const struct prefix *eid)
{
	return !prefix_equal(prefix, eid);
}

void rig_etr_delete(struct rig_etr *etr, const char *eid)
{
	struct prefix prefix = sim_prefix(eid);

	registrar_prune(etr->registrar, is_other, &prefix);
}

static void ms_changed(void *ctx, const struct table_change *change)
{
	struct rig_ms *ms = ctx;

	ms->changes++;
	registration_changed(ms->registration, change);
}

static void ms_receive(void *ctx, const struct datagram *datagram)
{
	registration_receive(((struct rig_ms *)ctx)->registration, datagram);
}

static void ms_accept(void *ctx, struct stream *stream)
{
	struct rig_ms *ms = ctx;

	if (registration_awaits(ms->registration, &stream->peer))
		registration_accept(ms->registration, stream);
	else
		stream_close(stream);
}

void rig_ms_start(struct rig_ms *ms, struct sim_host *host, const char *conf)
{
	static struct control *const no_control = NULL;

	*ms = (struct rig_ms){.host = host, .env = {&host->net, .control = &no_control}};
	table_init(&ms->table, host->net.clock, &ms->sites, ms_changed, ms);
	ms->registration = registration_new(&ms->env, &ms->sites, &ms->table, NULL);
	rig_ms_configure(ms, conf);
	sim_receive(host, ms_receive, ms);
	sim_listen(host, ms_accept, ms);
}

void rig_ms_configure(struct rig_ms *ms, const char *conf)
{
	struct ms_conf *old = ms->conf;
	struct error error;

	ms->conf = conf_parse(&ms_conf_schema, "ms.conf", conf, &error);
	if (!ms->conf)
		fail_msg("%s", error.text);
	sites_configure(&ms->sites, ms->conf);
	ms->env.conf = ms->conf;
	table_review_rlocs(&ms->table);
	registration_configure(ms->registration);
	sites_collect(&ms->sites);
	if (old)
		conf_free(&ms_conf_schema, old);
}

void rig_ms_stop(struct rig_ms *ms)
{
	table_clear(&ms->table);
	registration_free(ms->registration);
	sites_clear(&ms->sites);
	conf_free(&ms_conf_schema, ms->conf);
}

const char *rig_ms_locators(const struct rig_ms *ms, const char *eid)
{
	static char text[LOCATORS_MAX * sizeof(struct addr_text)];
	struct prefix prefix = sim_prefix(eid);
	const struct mapping *mapping = tree_find(&ms->table.tree, &prefix);
	struct record record;

	if (!mapping)
		return "none";
	mapping_record(mapping, &record);
	text[0] = '\0';
	notation_add_locators(text, sizeof(text), &record);
	return text;
}
