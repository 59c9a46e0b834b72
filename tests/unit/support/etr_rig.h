/* Both ends of registration on the sim, and a bare stream to play either end by script. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>

#include "mapping-client/registrar/private.h"
#include "mapping-server/register/registration.h"
#include "mapping-server/register/reliable.h"
#include "tests/unit/support/notation.h"
#include "tests/unit/support/sim.h"

#include <cmocka.h>

#define RIG_SERVER "192.0.2.1"
#define RIG_KEY "lyon-key"

struct secret rig_secret(const char *text);
/* The nth /32 of 10.2.0.0/15. */
struct record rig_host_record(unsigned n, const char *locator);

struct rig_bytes {
	uint8_t data[4096];
	size_t len;
};

/* A Map-Register or Map-Notify. Without a type or an algorithm: a Map-Register, HMAC-SHA-256. */
struct rig_bytes rig_signed(struct map_register message, const char *key,
                            const struct record *records, size_t count);
struct rig_bytes rig_frame(const struct reliable_message *message);
/* Parses a datagram, and gives its first record if it has one. */
struct map_register rig_parse(const struct sim_packet *packet, struct record *first);

/* One end of a stream that keeps all that it reads. A zeroed one is ready. */
struct rig_tap {
	struct stream *stream; /* NULL once it is down */
	uint8_t *input;
	size_t len, at;
};

void rig_tap_accept(void *tap, struct stream *stream);
void rig_tap_connect(struct rig_tap *tap, struct sim_host *host);
void rig_tap_close(struct rig_tap *tap);
void rig_tap_send(struct rig_tap *tap, const struct reliable_message *message);
/* The next message that has come. It is valid until the sim runs. */
bool rig_tap_next(struct rig_tap *tap, struct reliable_message *message);
struct reliable_message rig_tap_expect(struct rig_tap *tap, enum reliable_type type);
void rig_tap_expect_nothing(struct rig_tap *tap);

/* A real registrar, and what it has told its observer. */
struct rig_etr {
	struct sim_host *host;
	struct xtr_id id;
	struct server_conf conf;
	struct registrar *registrar;
	struct registrar_counters counters;
	size_t accepted, rejected, notified;
	unsigned reason;
	struct record notice;
};

/* With RIG_KEY, and the address as its xTR-ID. Change `conf` or `id` before it starts. */
void rig_etr_init(struct rig_etr *etr, struct sim *sim, const char *address, bool reliable);
void rig_etr_start(struct rig_etr *etr);
void rig_etr_configure(struct rig_etr *etr);
void rig_etr_stop(struct rig_etr *etr);
void rig_etr_set(struct rig_etr *etr, const char *eid, const char *locator);
void rig_etr_delete(struct rig_etr *etr, const char *eid);
#define RIG_STATUS(etr) registrar_status((etr)->registrar)

/* The registering part of a real Map-Server. It gives a session at once, without the wait. */
struct rig_ms {
	struct sim_host *host;
	struct ms_conf *conf;
	struct server_env env;
	struct sites sites;
	struct table table;
	struct registration *registration;
	size_t changes;
};

void rig_ms_start(struct rig_ms *ms, struct sim_host *host, const char *conf);
void rig_ms_configure(struct rig_ms *ms, const char *conf);
void rig_ms_stop(struct rig_ms *ms);
/* The prefix's locators, parted by blanks; "none" if it has no mapping. Static. */
const char *rig_ms_locators(const struct rig_ms *ms, const char *eid);
#define RIG_COUNTER(ms, name) ((ms)->registration->counters.name)
