/*
 * premap-ms on the simulated net, with peers that speak in the text of notation.h. Returned
 * text lasts until the next call.
 */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "mapping-server/parts.h"
#include "tests/unit/support/notation.h"
#include "tests/unit/support/sim.h"
#include "wire/bulk.h"
#include "wire/register.h"
#include "wire/request.h"
#include "wire/subscribe.h"

#define RIG_SERVER "192.0.2.1"
#define RIG_DNS_DELAY (50 * MSEC)
#define RIG_TEXT_SIZE 8192
#define RIG_SILENCE "(nothing)"

/* Each takes more keys for its section. All sites have the key ms_key. */
#define PARIS(more) \
	"site paris { key=k prefixes={10.1.0.0/16} rlocs={192.0.2.11,192.0.2.21} " more " }\n"
#define LYON(more)                                                                         \
	"site lyon { key=k prefixes={10.2.0.0/16} rlocs={192.0.2.12,192.0.2.13} as=64502 " \
	"names={lyon.example} " more " }\n"
/* Registers nothing, and lets `itr` ask. */
#define ASKER "site asker { rlocs=192.0.2.11 }\n"
#define SITES PARIS("") LYON("")

extern const struct secret ms_key;

struct ms_rig {
	struct sim *sim;
	struct sim_host *host;       /* the server's */
	struct sim_host *itr, *itr2; /* paris */
	struct sim_host *etr, *etr2; /* lyon */
	struct sim_host *stranger;   /* 198.51.100.7 */
	struct server *server;
	struct ms_conf *conf;
	uint64_t nonce;    /* the last one used */
	uint64_t counter;  /* of the last push read */
	bool notices_pass; /* else the net loses each notice, and `sent` leaves it out */

	struct dns dns;
	const char *dns_answer; /* addresses, for any name; NULL is a failure */
	bool dns_cached;        /* it answers at once */
	size_t dns_asked;
	struct prefix dns_subnet;
};

/* For cmocka: the state is a rig whose server has SITES, all known, and no mappings. */
int ms_setup(void **state);
int ms_teardown(void **state);
#define RIG_TEST(test) cmocka_unit_test_setup_teardown(test, ms_setup, ms_teardown)
/* A new server, which has just started. */
void ms_restart(struct ms_rig *rig, const char *conf, const char *mappings);
/* Reloads. */
void ms_load(struct ms_rig *rig, const char *conf, const char *mappings);
/* `count` lines from 10.NET.0.0/32 on, then `more`. To be freed. */
char *ms_many_mappings(unsigned net, size_t count, const char *more);

/* From the host's own address. The words are prefixes and names. */
struct map_request ms_request(struct ms_rig *rig, struct sim_host *host);
void ms_send_request(struct sim_host *host, const struct map_request *request, const char *words,
                     bool bare);
/* The records of the one Map-Reply that came to the host, which may be none, or RIG_SILENCE. */
const char *ms_reply(struct ms_rig *rig, struct sim_host *host);
const char *ms_ask(struct ms_rig *rig, struct sim_host *host, const char *words);

/* Registers one line of a mapping file; without locators, withdraws it. */
void ms_register(struct ms_rig *rig, struct sim_host *etr, const char *line,
                 struct map_register flags);
#define PROXY ((struct map_register){.proxy_reply = true})
#define NO_PROXY ((struct map_register){0})

/* With ITR Identifier 1, the U bit, an hour and a new nonce. */
struct map_subscribe ms_subscription(struct ms_rig *rig);
void ms_send_subscribe(struct sim_host *host, struct map_subscribe message, const char *filters,
                       const struct secret *key);
/* The first Ack in the inbox, taken out, as "RESULT FLAGS EXPIRY [to REDIRECT] FILTER...". */
const char *ms_ack(struct ms_rig *rig, struct sim_host *host);
const char *ms_subscribe(struct ms_rig *rig, struct sim_host *host, struct map_subscribe message,
                         const char *filters);
/* The pushes of the next 100 ms, with "gap" where the counter skips. Each must be sealed. */
const char *ms_pushes(struct ms_rig *rig, struct sim_host *host);

/* A bulk client. Its text has records, "CODE!FILTER" for a refusal, and "ID=RESULT" at an end. */
struct ms_client {
	struct ms_rig *rig;
	struct stream *stream;
	bool down;
	bool partial;                   /* as the last reply said */
	size_t records, replies, turns; /* a turn is a reply with another ID than the last */
	uint32_t last_id;
	void (*record)(void *ctx, const struct record *record);
	void *ctx;
	char text[RIG_TEXT_SIZE];
};

void ms_connect(struct ms_rig *rig, struct ms_client *client, struct sim_host *host);
void ms_send_bulk(struct ms_client *client, struct bulk_request request, const char *filters);
/* What came in the next 100 ms. */
const char *ms_read(struct ms_client *client);
/* One transaction, with ID 1, on a connection of its own. */
const char *ms_bulk(struct ms_rig *rig, struct sim_host *host, const char *filters);
