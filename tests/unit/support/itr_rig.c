#include "tests/unit/support/itr_rig.h"

#include <stdlib.h>

#include "wire/ecm.h"

struct record rig_mapping(const char *eid, const char *locators, uint32_t ttl)
{
	struct record record = notation_record(eid, locators, ttl);

	if (!record.locator_count)
		record.action = ACTION_FORWARD_NATIVELY;
	return record;
}

void rig_map(struct rig *rig, const char *eid, const char *locators, uint32_t ttl)
{
	assert_true(rig->table_count < ARRAY_LEN(rig->table));
	rig->table[rig->table_count++] = rig_mapping(eid, locators, ttl);
}

void rig_reply(struct rig_peer *asked, struct rig_peer *from, const struct record *records,
               size_t count)
{
	const struct heard *heard = &asked->heard[asked->count - 1];
	uint8_t bytes[LISP_DATAGRAM_MAX];
	struct writer w = WRITER_OF(bytes);

	map_reply_begin(&w, heard->request.nonce, heard->request.probe);
	for (size_t i = 0; i < count; i++)
		assert_true(map_reply_add(&w, &records[i]));
	from->host->net.send(&from->host->net, &heard->reply_to, NULL, bytes, w.len);
}

void rig_request(struct rig_peer *from, struct map_request *request, const char *eid)
{
	uint8_t bytes[LISP_DATAGRAM_MAX];
	struct writer w = WRITER_OF(bytes);
	struct addr itr = sim_addr("192.0.2.11");

	if (!request->rloc_count) {
		request->rlocs[0] = from->host->net.local(&from->host->net, &itr).addr;
		request->rloc_count = 1;
	}
	map_request_put(&w, request, &(struct question){.eid = sim_prefix(eid)}, 1);
	sim_send(from->host, "192.0.2.11", bytes, w.len);
}

static void answer(struct rig_peer *peer, const struct heard *heard)
{
	const struct rig *rig = peer->rig;
	struct record negative = {.ttl = 15, .action = ACTION_FORWARD_NATIVELY};

	if (heard->request.probe || heard->question.name.len) {
		struct record served = rig_mapping("0.0.0.0/0", "192.0.2.12", 60);

		served.eid = heard->question.eid;
		if (heard->request.probe)
			rig_reply(peer, peer, &served, !peer->refuses);
		else
			rig_reply(peer, peer, rig->table, rig->table_count);
		return;
	}
	for (size_t i = 0; i < rig->table_count; i++) {
		if (prefix_covers(&rig->table[i].eid, &heard->question.eid)) {
			struct record record = rig->table[i];

			if (rig->by_subnet)
				record.eid =
				        prefix_subnet(record.eid.iid, &heard->question.eid.addr);
			rig_reply(peer, peer, &record, 1);
			return;
		}
	}
	negative.eid = rig->by_host
	                       ? heard->question.eid
	                       : prefix_subnet(heard->question.eid.iid, &heard->question.eid.addr);
	rig_reply(peer, peer, &negative, 1);
}

static void on_peer_datagram(void *ctx, const struct datagram *datagram)
{
	struct rig_peer *peer = ctx;
	struct reader r = reader_of(datagram->data, datagram->len);
	unsigned type = lisp_type(datagram->data, datagram->len);
	struct ecm ecm = {.from = datagram->from, .message = r};

	if (type == LISP_MAP_REPLY) {
		memcpy(peer->reply, datagram->data, peer->reply_len = datagram->len);
		peer->replies++;
	}
	if (type != LISP_ECM && type != LISP_MAP_REQUEST)
		return;
	struct heard *heard = APPEND(peer->heard, peer->count);

	assert_true(type != LISP_ECM || ecm_parse(&r, &ecm));
	*heard = (struct heard){clock_now(&peer->rig->sim->clock), type == LISP_ECM, ecm.to.addr};
	assert_true(map_request_parse(&ecm.message, &heard->request));
	assert_int_equal(heard->request.questions.count, 1);
	assert_true(questions_next(&heard->request.questions, &heard->question));
	heard->reply_to = (struct endpoint){heard->request.rlocs[0], ecm.from.port};
	if (!peer->silent && !heard->request.smr)
		answer(peer, heard);
	if (type == LISP_ECM && addr_equal(&heard->question.eid.addr, &heard->reply_to.addr)) {
		peer->count--;
		peer->checks++;
	}
}

static void on_status(void *ctx, UNUSED const struct endpoint *to, const uint8_t *data, size_t len)
{
	struct rig *rig = ctx;
	const struct secret *key = &rig->conf->triggers.key;
	uint64_t stamp;

	assert_true(!key->len || seal_verify(data, len, key, &stamp));
	struct reader r = reader_of(data, len - (key->len ? SEAL_SIZE : 0));

	assert_true(trigger_status_parse(&r, &rig->status));
	rig->statuses++;
	rig->readies += rig->status.ready;
}

static void on_served(void *ctx, const struct endpoint *to, UNUSED const struct addr *from,
                      const uint8_t *data, size_t len)
{
	struct rig *rig = ctx;
	struct reader r = reader_of(data, len);
	struct map_reply reply;

	assert_true(map_reply_parse(&r, &reply) && records_next(&reply.records, &rig->served));
	rig->served_count++;
	if (rig->on_served)
		rig->on_served(rig, &to->addr);
}

static bool on_prime(void *ctx, const struct addr *host, const struct addr *router)
{
	struct rig *rig = ctx;

	if (rig->on_prime)
		rig->on_prime(rig, host, router);
	rig->primed = *host;
	rig->primes++;
	return true;
}

static void on_tunnelled(void *ctx, const struct addr *source, const struct addr *locator,
                         UNUSED uint32_t iid, UNUSED struct lan_packet *packet)
{
	struct rig *rig = ctx;

	snprintf(rig->fate, sizeof(rig->fate), "%s>%s", ADDR_TEXT(source), ADDR_TEXT(locator));
}

static void set_fate(struct rig *rig, const char *fate)
{
	snprintf(rig->fate, sizeof(rig->fate), "%s", fate);
}

static void on_delivered(void *ctx, UNUSED const struct lan_packet *packet)
{
	set_fate(ctx, "delivered");
}

static void on_native(void *ctx, UNUSED const struct lan_packet *packet)
{
	set_fate(ctx, "native");
}

static void on_refused(void *ctx, UNUSED const struct lan_packet *packet)
{
	set_fate(ctx, "refused");
}

static void on_itr_datagram(void *ctx, const struct datagram *datagram)
{
	control_plane_receive(((struct itr *)ctx)->xtr, datagram);
}

static void add_peer(struct rig *rig, struct rig_peer *peer, const char *address)
{
	peer->rig = rig;
	peer->host = sim_host(rig->sim, address);
	sim_receive(peer->host, on_peer_datagram, peer);
}

struct rig *rig_new(const char *config)
{
	static const struct itr_ports ports = {on_status, on_served, on_prime};
	static const struct sim_ways ways = {on_tunnelled, on_delivered, on_native, on_refused};
	struct rig *rig = NEW(struct rig);

	rig->sim = sim_new(1);
	rig->host = sim_host(rig->sim, "192.0.2.11");
	sim_add_address(rig->host, "2001:db8::11");
	add_peer(rig, &rig->resolver, "192.0.2.1");
	add_peer(rig, &rig->backup, "192.0.2.2");
	add_peer(rig, &rig->far, "192.0.2.12");
	add_peer(rig, &rig->far2, "192.0.2.13");
	rig->itr = itr_new(&rig->host->net, &rig->daemon, &ports, rig);
	rig->router = sim_router_new(rig->itr->xtr, sim_kernel_new(&rig->sim->clock), &ways, rig);
	sim_receive(rig->host, on_itr_datagram, rig->itr);
	rig_reload(rig, config);
	return rig;
}

void rig_reload(struct rig *rig, const char *config)
{
	struct itr_conf *old = rig->conf;
	struct error error;

	rig->conf = conf_parse(&itr_schema, "itr.conf", config, &error);
	if (!rig->conf)
		fail_msg("%s", error.text);
	sim_router_configure(rig->router, &rig->conf->site);
	itr_configure(rig->itr, rig->conf);
	if (old)
		conf_free(&itr_schema, old);
}

void rig_free(struct rig *rig)
{
	struct sim_kernel *kernel = rig->router->kernel;

	sim_router_free(rig->router);
	sim_kernel_free(kernel);
	itr_free(rig->itr);
	conf_free(&itr_schema, rig->conf);
	sim_free(rig->sim);
	free(rig->resolver.heard);
	free(rig->backup.heard);
	free(rig->far.heard);
	free(rig->far2.heard);
	free(rig);
}

bool rig_packet(struct rig *rig, const char *destination)
{
	struct prefix host = sim_prefix(destination);
	struct addr source = sim_addr("10.1.0.10");
	struct decision decision;

	return decide_packet(&rig->router->forwarder->decider, &host, &source, &decision);
}

const char *rig_send(struct rig *rig, const char *source, const char *destination, bool by_daemon)
{
	static char text[sizeof("kernel ") + sizeof(rig->fate)];
	struct lan_packet packet = {sim_addr(source), sim_addr(destination)};

	set_fate(rig, "waits");
	if (by_daemon)
		sim_router_send_by_daemon(rig->router, &packet);
	bool in_kernel = !by_daemon && sim_router_send(rig->router, &packet);

	snprintf(text, sizeof(text), "%s%s", in_kernel ? "kernel " : "", rig->fate);
	return text;
}

const char *rig_cached(const struct rig *rig, const char *address)
{
	static char text[160];
	struct prefix host = sim_prefix(address);
	const struct cache_entry *entry = cache_lookup(rig->itr->cache, &host);

	if (!entry)
		return "miss";
	struct prefix eid = tree_prefix(&entry->node);

	snprintf(text, sizeof(text), "%s %s", PREFIX_TEXT(&eid),
	         entry->locators ? ADDR_TEXT(&entry->locators->at[0].addr) : "-");
	return text;
}

size_t rig_trigger_bytes(uint8_t *bytes, enum trigger_form form, const char *what, uint64_t token)
{
	struct writer w = writer_of(bytes, LISP_DATAGRAM_MAX);
	struct addr addr;
	struct trigger trigger = {
	        .form = form, .token = token, .qtype = DNS_A, .client = sim_prefix("10.1.0.0/24")};

	if (addr_parse(what, &addr)) {
		assert_null(name_parse(what, &trigger.name));
	} else {
		if (form == TRIGGER_RESPONSE)
			name_parse("www.example", &trigger.name);
		trigger.addrs = &addr;
		trigger.addr_count = 1;
		trigger.ttl = 300;
	}
	trigger_put(&w, &trigger, 1);
	return w.len;
}

void rig_hear(struct rig *rig, const char *from, const uint8_t *bytes, size_t len)
{
	itr_receive_trigger(rig->itr, &(struct datagram){bytes, len, sim_endpoint(from, 5353)});
}

void rig_trigger(struct rig *rig, enum trigger_form form, const char *what, uint64_t token)
{
	uint8_t bytes[LISP_DATAGRAM_MAX];

	rig_hear(rig, "10.1.0.53", bytes, rig_trigger_bytes(bytes, form, what, token));
}
