/*
 * Plays an input as a peer of a real program on the simulated net. The input is steps: a byte of
 * flags, a length of 16 bits, and bytes to send. Unless told not to, the player first mends them
 * with the key and with the nonces and IDs that it has heard, which no fuzzer would guess.
 */
#pragma once

#include "base/conf/conf.h"
#include "tests/fuzz/fuzz.h"
#include "tests/unit/support/sim.h"

#define SCRIPT_SERVER "192.0.2.1"
#define SCRIPT_ROUTER "192.0.2.11"

/* The upper five bits give the pause after the step. */
enum step_flag {
	STEP_STREAM = 0,
	STEP_DATAGRAM = 1,
	STEP_HANG_UP = 2, /* first */
	STEP_UNMENDED = 4,
};

struct player {
	struct sim *sim;
	struct sim_host *host, *subject;
	struct endpoint to;
	bool dials; /* else the subject connects to it */
	struct stream *stream;
	uint64_t request_nonce, register_nonce, subscribe_nonce, pubsub_nonce, pushes;
	uint32_t transaction;
};

/* Makes the sim and both hosts. The caller starts the subject, and frees it and the sim. */
void player_start(struct player *player, const char *own, const char *subject, bool dials);
void player_play(struct player *player, const uint8_t *data, size_t size);

/* For seeds: makes a step of all that `put` writes. */
void step_put(struct writer *w, unsigned flags, void (*put)(struct writer *w, struct prng *prng),
              struct prng *prng);

/* Parses the text unless `*conf` holds it already. Aborts if it is bad. */
void *script_conf(const struct conf_schema *schema, const char *text, void **conf);

/* The subjects. Each runs one input against a new instance. */
void play_against_server(const uint8_t *data, size_t size);
/* Each datagram also goes to the trigger listener. */
void play_against_itr(const char *text, void **conf, const uint8_t *data, size_t size);
