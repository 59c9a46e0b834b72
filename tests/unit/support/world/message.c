#include "tests/unit/support/world/message.h"

#include <stdio.h>

#include "lisp/locset.h"
#include "wire/bulk.h"
#include "wire/ecm.h"
#include "wire/reliable.h"
#include "wire/reply.h"
#include "wire/request.h"
#include "wire/subscribe.h"

#define RECORDS_SHOWN 8

static void print_records(struct records records)
{
	struct record record;

	for (int shown = 0; shown < RECORDS_SHOWN && records_next(&records, &record); shown++) {
		printf(" {%s ttl=%u", PREFIX_TEXT(&record.eid), record.ttl);
		for (size_t i = 0; i < record.locator_count; i++)
			printf(" %s%s", ADDR_TEXT(&record.locators[i].addr),
			       record.locators[i].flags & LOCATOR_REACHABLE ? "" : "(down)");
		if (!record.locator_count)
			printf(" %s", action_name(record.action, 0));
		putchar('}');
	}
	if (records.count)
		printf(" and %u more", records.count);
}

static bool print_request(struct reader r)
{
	struct map_request request;
	struct question question;

	if (!map_request_parse(&r, &request))
		return false;
	printf("Map-Request%s%s%s #%04x", request.probe ? " probe" : "", request.smr ? " SMR" : "",
	       request.smr_invoked ? " SMR-invoked" : "", (uint16_t)request.nonce);
	while (questions_next(&request.questions, &question))
		printf(" %s", PREFIX_TEXT(&question.eid));
	for (size_t i = 0; i < request.rloc_count; i++)
		printf("%s %s", i ? "" : ", reply to", ADDR_TEXT(&request.rlocs[i]));
	return true;
}

static bool print_reply(struct reader r)
{
	struct map_reply reply;

	if (!map_reply_parse(&r, &reply))
		return false;
	printf("Map-Reply%s #%04x", reply.probe ? " probe" : "", (uint16_t)reply.nonce);
	print_records(reply.records);
	return true;
}

static bool print_register(struct reader r)
{
	static const char *const names[] = {"Map-Register", "Map-Notify", "Map-Notify-Ack"};
	struct map_register message;

	if (!map_register_parse(&r, &message))
		return false;
	fputs(names[message.type - LISP_MAP_REGISTER], stdout);
	print_records(message.records);
	return true;
}

static bool print_subscribe(struct reader r)
{
	struct map_subscribe message;

	if (!map_subscribe_parse(&r, &message))
		return false;
	printf("Map-Subscribe%s result=%u expiry=%u", message.ack ? "-Ack" : "", message.result,
	       message.expiry);
	if (message.redirect.afi)
		printf(" redirect=%s", ADDR_TEXT(&message.redirect));
	return true;
}

static bool print_bare(struct reader r)
{
	return print_request(r) || print_reply(r) || print_register(r) || print_subscribe(r);
}

void message_print(const uint8_t *data, size_t len)
{
	struct reader r = reader_of(data, len);
	struct ecm ecm;

	if (!print_bare(ecm_parse(&r, &ecm) ? ecm.message : reader_of(data, len)))
		printf("type %u, %zu bytes", lisp_type(data, len), len);
}

static bool print_bulk(struct reader *r)
{
	struct reader copy = *r;
	struct bulk_request request;
	struct bulk_reply reply;

	if (bulk_request_parse(&copy, &request)) {
		printf(" Map-Bulk-Request #%u%s", request.id, request.standing ? " standing" : "");
		*r = copy;
		return true;
	}
	if (!bulk_reply_parse(r, &reply))
		return false;
	printf(" Map-Bulk-Reply #%u result=%u%s", reply.id, reply.result,
	       reply.more ? " more" : "");
	print_records(reply.records);
	return true;
}

static bool print_reliable(struct reader *r)
{
	static const char *const names[] = {"Error",     "Registration", "Ack",
	                                    "Rejection", "Refresh",      "Notification"};
	struct reliable_frame frame;
	struct reliable_message message = {0};

	if (!reliable_frame_parse(r, &frame) || reliable_message_parse(&frame, &message))
		return false;
	printf(" %s ", names[message.type - RELIABLE_ERROR]);
	if (message.type == RELIABLE_REGISTRATION || message.type == RELIABLE_NOTIFICATION)
		print_register(message.inner);
	else if (message.eid.addr.afi)
		fputs(PREFIX_TEXT(&message.eid), stdout);
	return true;
}

void message_print_stream(const uint8_t *data, size_t len)
{
	for (size_t at = 0; at < len;) {
		struct reader r = reader_of(data + at, len - at);

		if (!(data[at] == BULK_FIRST_BYTE ? print_bulk(&r) : print_reliable(&r))) {
			printf(" %zu bytes", len - at);
			return;
		}
		at = len - reader_left(&r);
	}
}
