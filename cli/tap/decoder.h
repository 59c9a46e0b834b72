/* From captured frames to the triggers that their DNS messages give. */
#pragma once

#include "base/text.h"
#include "cli/tap/stream.h"
#include "lisp/trigger/conf.h"
#include "wire/trigger.h"

#define GIVEN_SUBNETS 4096

enum tap_count {
	TAP_FRAMES,
	TAP_MESSAGES,
	TAP_TRIGGERS,
	/* From here on: what was skipped. */
	TAP_NOT_DNS,
	TAP_CUT_SHORT,
	TAP_MALFORMED,
	TAP_INCOMPLETE_DATAGRAMS,
	TAP_INCOMPLETE_STREAMS,
	TAP_NO_ADDRESS,
	TAP_OWN,
	TAP_SKIPPED_ZONE,
	TAP_REPEATED,
	TAP_LIMITED,
	TAP_UNSENT,
	TAP_CAPTURE_DROPS,
	TAP_OUTSIDE_EID_SPACE,
	TAP_OVERRUN,
	TAP_UNKNOWN_LINK,
	TAP_COUNTS,
};

struct decoder {
	int link_type;
	uint16_t dns_port;
	bool any_port;                  /* UDP to a single host is DNS, whatever its ports */
	const struct trigger_conf *own; /* what is sent to its groups is never read; may be NULL */
	/* A query or a response, with something to act on or `denied`, and with its client's subnet
	 * unless it has opted out. */
	void (*found)(void *ctx, const struct trigger *trigger, usec time);
	void *ctx;
	uint64_t counts[TAP_COUNTS];
	/* For found(): whether the message came over UDP, who asked, and the addresses, which it
	 * may change. */
	bool udp;
	struct addr asker;
	struct answer answer;

	/* private */
	struct assemblies fragments;
	struct streams streams;
	/* The client subnets of recent queries, for answers that do not repeat them. */
	struct given_subnet {
		uint64_t exchange; /* a hash of the client's address and port, and the message's ID
		                    */
		struct prefix subnet;
	} given[GIVEN_SUBNETS];
	struct endpoint from, to; /* of the packet in hand */
	usec now, ticked;
	uint8_t whole[UINT16_MAX];
};

/* The struct is zeroed at first, and may not move afterwards. */
void decoder_start(struct decoder *decoder);
void decoder_take(struct decoder *decoder, usec time, const uint8_t *frame, size_t len);
/* Tells it the time while no frame comes, so that a TCP stream does not wait at a gap for ever. */
void decoder_tick(struct decoder *decoder, usec time);
/* Reads what follows the gaps in streams. Frees, and counts, what is still incomplete. */
void decoder_finish(struct decoder *decoder);
