#include "cli/tap/pcapng.h"

#include <pcap/dlt.h>
#include <stdlib.h>

#include "base/mem.h"

#define BYTE_ORDER_MAGIC 0x1a2b3c4d
#define BLOCK_SIZE_MIN 12 /* a type, and a length at each end */
#define BLOCK_SIZE_MAX (16 << 20)
#define INTERFACES_MAX 65536
#define LINKTYPE_RAW 101 /* of the types that we read, only this differs from its DLT_ value */

enum block_type {
	BLOCK_INTERFACE = 1,
	BLOCK_OLD_PACKET = 2,
	BLOCK_SIMPLE_PACKET = 3,
	BLOCK_PACKET = 6,
	BLOCK_SECTION = 0x0a0d0d0a,
};

enum interface_option {
	OPTION_RESOLUTION = 9,
	OPTION_TIME_OFFSET = 14,
};

struct pcapng {
	FILE *file;
	struct decoder *decoder;
	uint8_t *block;
	size_t room;
	/* The rest is the current section's. */
	bool started, little_endian;
	size_t interface_count;
	struct interface {
		int link_type;
		uint32_t snap_length;
		uint64_t ticks_per_second, time_offset;
	} * interfaces;
};

static uint64_t get_number(const struct pcapng *in, struct reader *r, size_t len)
{
	uint64_t value = get_uint(r, len);

	return in->little_endian ? __builtin_bswap64(value) >> (64 - 8 * len) : value;
}

/* The low bits are a power of 10, or of 2 if the top bit is set. 0 if that is too large. */
static uint64_t ticks_of(unsigned resolution)
{
	uint64_t ticks = 1;

	for (unsigned power = resolution & 0x7f; power; power--)
		if (__builtin_mul_overflow(ticks, resolution & 0x80 ? 2 : 10, &ticks))
			return 0;
	return ticks;
}

static void take_interface(struct pcapng *in, struct reader *r)
{
	struct interface new = {(int)get_number(in, r, 2), .ticks_per_second = SECOND};

	get_span(r, 2);
	new.snap_length = (uint32_t)get_number(in, r, 4);
	while (reader_left(r)) {
		uint64_t code = get_number(in, r, 2), len = get_number(in, r, 2);
		struct reader value = get_reader(r, (len + 3) / 4 * 4);

		if (code == OPTION_RESOLUTION)
			new.ticks_per_second = ticks_of(get_u8(&value));
		else if (code == OPTION_TIME_OFFSET)
			new.time_offset = get_number(in, &value, 8);
	}
	if (new.link_type == LINKTYPE_RAW)
		new.link_type = DLT_RAW;
	if (!new.ticks_per_second || in->interface_count == INTERFACES_MAX)
		reader_fail(r, WIRE_MALFORMED);
	*APPEND(in->interfaces, in->interface_count) = new;
}

/* A file may claim any time; 32 bits of seconds cannot overflow ours. */
static usec time_get(const struct pcapng *in, struct reader *r, const struct interface *interface)
{
	uint64_t ticks = get_number(in, r, 4) << 32, rate = interface->ticks_per_second;

	ticks |= get_number(in, r, 4);
	return (uint32_t)(ticks / rate + interface->time_offset) * SECOND +
	       (usec)((double)(ticks % rate) * SECOND / (double)rate);
}

static void take_packet(struct pcapng *in, struct reader *r, uint64_t type)
{
	uint64_t index = 0, len;
	usec time = in->decoder->now; /* a simple packet has none of its own */

	if (type != BLOCK_SIMPLE_PACKET)
		index = get_number(in, r, type == BLOCK_PACKET ? 4 : 2);
	if (index >= in->interface_count) {
		reader_fail(r, WIRE_MALFORMED);
		return;
	}
	const struct interface *interface = &in->interfaces[index];

	if (type == BLOCK_SIMPLE_PACKET) {
		len = get_number(in, r, 4);
		len = interface->snap_length ? MIN(len, interface->snap_length) : len;
	} else {
		get_span(r, type == BLOCK_OLD_PACKET ? 2 : 0); /* a count of drops */
		time = time_get(in, r, interface);
		len = get_number(in, r, 4);
		get_span(r, 4); /* the length on the wire */
	}
	const uint8_t *frame = get_span(r, len);

	in->decoder->link_type = interface->link_type;
	if (frame)
		decoder_take(in->decoder, time, frame, len);
}

/* Reads a block's type and length. A section's first block also gives the byte order. */
static bool head_get(struct pcapng *in, struct reader head, uint64_t *type, uint64_t *size)
{
	*type = get_number(in, &head, 4);
	struct reader length = get_reader(&head, 4);

	if (*type == BLOCK_SECTION) {
		uint32_t magic = get_u32(&head);

		in->little_endian = magic == __builtin_bswap32(BYTE_ORDER_MAGIC);
		in->started = in->little_endian || magic == BYTE_ORDER_MAGIC;
		free(in->interfaces);
		in->interfaces = NULL;
		in->interface_count = 0;
	}
	*size = get_number(in, &length, 4);
	return in->started && *size >= BLOCK_SIZE_MIN && *size <= BLOCK_SIZE_MAX && *size % 4 == 0;
}

static const char *read_block(struct pcapng *in)
{
	static const char truncated[] = "truncated pcapng file", damaged[] = "damaged pcapng file";
	size_t got = fread(in->block, 1, BLOCK_SIZE_MIN, in->file);
	uint64_t type, size;

	if (got < BLOCK_SIZE_MIN)
		return got || ferror(in->file) ? truncated : NULL;
	if (!head_get(in, reader_of(in->block, got), &type, &size))
		return in->started ? damaged : "unknown file format";
	if (size > in->room)
		in->block = must_resize(in->block, in->room = size, 1);
	if (fread(in->block + got, 1, size - got, in->file) < size - got)
		return truncated;
	struct reader block = reader_of(in->block, size);

	get_span(&block, 8);
	struct reader body = get_reader(&block, size - BLOCK_SIZE_MIN);

	if (get_number(in, &block, 4) != size)
		return damaged;
	if (type == BLOCK_INTERFACE)
		take_interface(in, &body);
	else if (type == BLOCK_PACKET || type == BLOCK_OLD_PACKET || type == BLOCK_SIMPLE_PACKET)
		take_packet(in, &body, type);
	return reader_ok(&body) ? NULL : damaged;
}

const char *pcapng_read(FILE *file, struct decoder *decoder, const volatile sig_atomic_t *stop)
{
	struct pcapng in = {file, decoder, must_alloc(BLOCK_SIZE_MIN), BLOCK_SIZE_MIN};
	const char *why = NULL;

	while (!why && !*stop && !feof(file))
		why = read_block(&in);
	free(in.block);
	free(in.interfaces);
	return why;
}
