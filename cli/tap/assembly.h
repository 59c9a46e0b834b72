/* Bytes that come in parts and in any order: a datagram's fragments, or one way of a stream. */
#pragma once

#include "base/containers/list.h"
#include "base/containers/map.h"
#include "base/cursor.h"

#define ASSEMBLY_SIZE_MAX ((size_t)128 * 1024)
#define ASSEMBLY_RUNS_MAX 32
#define ASSEMBLIES_MAX 4096
#define ASSEMBLIES_BYTES_MAX ((size_t)16 << 20)
#define ASSEMBLY_IDLE (30 * SECOND)

/* Has no padding, so keys compare and hash as bytes. */
struct assembly_key {
	struct addr from, to;
	uint16_t protocol;
	uint32_t id; /* a datagram's identification, or a stream's two ports */
};

struct assembly {
	struct map_node node;
	struct link link;
	struct assembly_key key;
	usec used;
	uint8_t *data;
	size_t size, run_count;
	struct run {
		uint32_t start, end;
	} runs[ASSEMBLY_RUNS_MAX]; /* what has come: sorted, and never touching */

	/* The owner's, zero at first. */
	bool known;
	uint32_t mark; /* if known: a datagram's length, or the sequence number of data[0] */
	/* A stream's only. */
	uint32_t first; /* the sequence number at which we began to follow it */
	usec moved;     /* when it last made progress, or began to wait */
	enum {
		AT_MESSAGE, /* data[0] starts a message */
		JOINED,     /* it may, but we have not seen the connection start */
		SEARCHING,  /* bytes were lost, and no whole message has come since */
	} footing;
};

/* Past a bound, the one that was used longest ago goes. */
struct assemblies {
	struct map map;
	struct link by_use;
	size_t bytes;
	uint64_t *abandoned; /* counts those that lost bytes unread */
};

void assemblies_init(struct assemblies *table, uint64_t *abandoned);
void assemblies_clear(struct assemblies *table);

/* Finds or makes one. Any other may go during this call. */
struct assembly *assembly_get(struct assemblies *table, const struct assembly_key *key, usec now);
/* False, with nothing changed, past ASSEMBLY_SIZE_MAX or ASSEMBLY_RUNS_MAX. */
bool assembly_add(struct assemblies *table, struct assembly *assembly, size_t offset,
                  struct reader part);
/* The bytes from offset 0 up to the first gap. */
struct reader assembly_front(const struct assembly *assembly);
/* Removes that many bytes of the front, or of a gap there; the offsets of the rest fall by as much.
 */
void assembly_consume(struct assemblies *table, struct assembly *assembly, size_t len);
/* Abandons its bytes. */
void assembly_reset(struct assemblies *table, struct assembly *assembly);
void assembly_free(struct assemblies *table, struct assembly *assembly);
