/*
 * codec samples   prints messages that our codecs wrote, one a line: "udp HEX" or "tcp HEX"
 * codec decode    reads such lines, and "data HEX", and prints what our codecs read in each, as
 *                 FIELD=VALUE under the names of Wireshark's fields
 */
#include <inttypes.h>
#include <stdio.h>

#include "tests/unit/support/hex.h"
#include "tests/unit/support/sample.h"
#include "wire/data.h"
#include "wire/ecm.h"
#include "wire/reply.h"

#define SAMPLES 100 /* of each kind */
#define ROOM 65536

static void show(const char *field, uint64_t value)
{
	printf(" lisp%s=%" PRIu64, field, value);
}

static void show_hex(const char *before, const char *field, const uint8_t *bytes, size_t len)
{
	printf("%s%s", before, field);
	while (len--)
		printf("%02x", *bytes++);
}

static void show_addr(const char *field, const struct addr *addr)
{
	if (addr->afi)
		printf(" lisp%s%s=%s", field, addr->afi == AFI_IPV4 ? "ipv4" : "ipv6",
		       ADDR_TEXT(addr));
}

static void show_eid(const char *field, const struct prefix *eid, bool lcaf)
{
	if (lcaf)
		show(".lcaf.iid", eid->iid);
	show_addr(lcaf ? ".lcaf.iid." : field, &eid->addr);
}

static void show_record(const struct record *record)
{
	show(".mapping.ttl", record->ttl);
	show(".mapping.loccnt", record->locator_count);
	show(".mapping.eid.masklen", record->eid.len);
	show(".mapping.act", record->action);
	show(".mapping.auth", record->authoritative);
	show(".mapping.ver", record->version);
	show_eid(".mapping.eid.", &record->eid, record->lcaf);
	for (const struct locator *l = record->locators;
	     l < record->locators + record->locator_count; l++) {
		show(".loc.priority", l->priority);
		show(".loc.weight", l->weight);
		show(".loc.multicast_priority", l->multicast_priority);
		show(".loc.multicast_weight", l->multicast_weight);
		show(".loc.flags.local", (l->flags & LOCATOR_LOCAL) != 0);
		show(".loc.flags.probe", (l->flags & LOCATOR_PROBED) != 0);
		show(".loc.flags.reach", (l->flags & LOCATOR_REACHABLE) != 0);
		printf(" lisp.loc.locator=%s", ADDR_TEXT(&l->addr));
	}
}

static void show_records(struct records records)
{
	struct record record;

	show(".records", records.count);
	while (records_next(&records, &record))
		show_record(&record);
}

static void show_request(struct reader *r)
{
	struct map_request request;
	struct question question;

	if (!map_request_parse(r, &request))
		return;
	show(".mreq.flags.auth", request.authoritative);
	show(".mreq.flags.probe", request.probe);
	show(".mreq.flags.smr", request.smr);
	show(".mreq.flags.pitr", request.pitr);
	show(".mreq.flags.smri", request.smr_invoked);
	show(".records", request.questions.count);
	show(".nonce", request.nonce);
	show_eid(request.source.addr.afi == AFI_IPV4 ? ".mreq.srceid." : ".mreq.srceid_",
	         &request.source, request.source_lcaf);
	for (size_t i = 0; i < request.rloc_count; i++)
		show_addr(".mreq.itr_rloc_", &request.rlocs[i]);
	while (questions_next(&request.questions, &question)) {
		show(".mreq.record.prefix.length", question.eid.len);
		show_eid(".mreq.record.prefix.", &question.eid, question.lcaf);
	}
	if (request.has_mapping)
		show_record(&request.mapping);
}

static void show_reply(struct reader *r)
{
	struct map_reply reply;

	if (!map_reply_parse(r, &reply))
		return;
	show(".mrep.flags.probe", reply.probe);
	show(".nonce", reply.nonce);
	show_records(reply.records);
}

static void show_id(const char *before, const struct xtr_id *id)
{
	show_hex(before, ".xtrid=", id->xtr, sizeof(id->xtr));
	show_hex(before, ".siteid=", id->site, sizeof(id->site));
}

static void show_register(struct reader *r)
{
	struct map_register message;

	if (!map_register_parse(r, &message))
		return;
	if (message.type == LISP_MAP_REGISTER) {
		show(".mreg.flags.pmr", message.proxy_reply);
		show(".mreg.flags.wmn", message.want_notify);
	}
	show(".nonce", message.auth.nonce);
	show(".keyid", (unsigned)message.auth.key_id << 8 | message.auth.algorithm);
	show_hex(" lisp", ".auth=", r->data + message.auth.at, message.auth.len);
	show_records(message.records);
	if (message.has_id)
		show_id(" lisp", &message.id);
}

static bool show_message(struct reader r)
{
	struct ecm ecm;

	if (lisp_type(r.data, r.len) == LISP_ECM && ecm_parse(&r, &ecm))
		r = ecm.message;
	if (lisp_type(r.data, r.len) == LISP_MAP_REQUEST)
		show_request(&r);
	else if (lisp_type(r.data, r.len) == LISP_MAP_REPLY)
		show_reply(&r);
	else
		show_register(&r);
	return reader_ok(&r);
}

static void show_reliable(struct reliable_message *message)
{
	struct record record;

	if (message->type == RELIABLE_ERROR) {
		show("-tcp.message.err.code", message->code);
		show("-tcp.message.err.offending_msg.type", message->offender.type);
		show("-tcp.message.err.offending_msg.len", message->offender.length);
		show("-tcp.message.err.offending_msg.id", message->offender.id);
	} else if (message->type == RELIABLE_REJECTION) {
		show("-tcp.message.registration_reject.reason", message->code);
	} else if (message->type == RELIABLE_REFRESH) {
		show("-tcp.message.registration_refresh.scope", message->code);
		show("-tcp.message.registration_refresh.flags.rejected", message->rejected_only);
	} else if (message->type == RELIABLE_NOTIFICATION) {
		show_id(" lisp-tcp.message", &message->xtr_id);
	}
	if (message->lcaf || message->eid.addr.afi) {
		show("-tcp.message.eid.prefix.length", message->eid.len);
		show_eid("-tcp.message.eid.", &message->eid, message->lcaf);
	}
	if (message->bare && record_parse(&message->inner, &record))
		show_record(&record);
	else if (message->inner.len)
		show_message(message->inner);
}

static bool show_stream(struct reader r)
{
	struct reliable_message message;
	struct reliable_frame frame;

	while (reader_left(&r)) {
		if (!reliable_frame_parse(&r, &frame) || reliable_message_parse(&frame, &message))
			return false;
		show("-tcp.message.type", message.type);
		show("-tcp.message.id", message.id);
		show_reliable(&message);
	}
	return true;
}

static bool show_data(struct reader r)
{
	uint32_t iid;

	if (!data_header_parse(&r, &iid))
		return false;
	if (iid)
		show("-data.iid", iid);
	return true;
}

static void decode(void)
{
	static char line[2 * ROOM];
	static uint8_t bytes[ROOM];

	while (fgets(line, sizeof(line), stdin)) {
		struct writer w = WRITER_OF(bytes);

		*strchrnul(line, '\n') = '\0';
		put_hex(&w, strchrnul(line, ' '));
		if (!(*line == 'u'   ? show_message
		      : *line == 't' ? show_stream
		                     : show_data)(reader_of(bytes, w.len)))
			printf(" malformed=1");
		putchar('\n');
	}
}

static void emit(const char *kind, struct writer *w)
{
	show_hex(kind, " ", w->data, w->len);
	putchar('\n');
	writer_rewind(w, 0);
}

static void emit_request(struct prng *prng, struct writer *w)
{
	uint8_t bytes[4096];
	struct writer inner = WRITER_OF(bytes);
	struct endpoint end = {sample_addr(prng), LISP_CONTROL_PORT};
	struct map_request request;
	struct question question;

	sample_request(prng, &request);
	do
		sample_question(prng, &question);
	while (question.name.len);
	map_request_put(&inner, &request, &question, 1);
	ecm_put(w, &(struct ecm){end, end, reader_of(bytes, inner.len)});
	emit("udp", w);
	emit("udp", &inner);
}

static void emit_records(struct prng *prng, struct writer *w)
{
	struct map_register message;
	struct record record;

	sample_record(prng, &record);
	map_reply_begin(w, prng_next(prng), prng_percent(prng, 50));
	map_reply_add(w, &record);
	emit("udp", w);
	do
		sample_register(prng, &message);
	while (message.type == LISP_MAP_NOTIFY_ACK); /* Wireshark does not know it */
	map_register_begin(w, &message);
	map_register_add(w, &message, &record);
	map_register_finish(w, &message, &sample_key);
	emit("udp", w);
}

static void emit_reliable(struct prng *prng, struct writer *w)
{
	uint8_t bytes[4096];
	struct writer inner = WRITER_OF(bytes);
	struct reliable_message message;

	sample_reliable(prng, &message, &inner);
	/* Wireshark knows only the deployed routers' Mapping Notification. */
	if (message.type == RELIABLE_NOTIFICATION && !message.bare)
		return;
	reliable_message_put(w, &message);
	emit("tcp", w);
}

static void samples(void)
{
	static uint8_t bytes[ROOM];
	struct writer w = WRITER_OF(bytes);
	struct prng prng = {1};

	for (size_t i = 0; i < SAMPLES; i++) {
		emit_request(&prng, &w);
		emit_records(&prng, &w);
		emit_reliable(&prng, &w);
		data_header_put(&w, prng_below(&prng, 2) * prng_below(&prng, IID_MAX));
		put_hex(&w, "4500 0014 0000 0000 403b 669c 0a01000a 0a020008");
		emit("data", &w);
	}
}

int main(int argc, char **argv)
{
	if (argc == 2 && strcmp(argv[1], "samples") == 0)
		samples();
	else if (argc == 2 && strcmp(argv[1], "decode") == 0)
		decode();
	else
		return EXIT_USAGE;
	return 0;
}
