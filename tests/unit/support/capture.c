#include "tests/unit/support/capture.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

#include <cmocka.h>

#include "wire/ip.h"

#define PCAP_LITTLE_ENDIAN 0xd4c3b2a1
#define ETHERNET_SIZE 14
#define UDP_SIZE 8

static struct reader load(const char *name)
{
	static uint8_t bytes[1 << 16];
	char path[256];

	if (access(CAPTURE_FOLDER, R_OK) != 0) {
		print_message("skipped: no captures in " CAPTURE_FOLDER "\n");
		skip();
	}
	snprintf(path, sizeof(path), CAPTURE_FOLDER "/%s.pcap", name);
	FILE *file = fopen(path, "rb");

	assert_non_null(file);
	size_t len = fread(bytes, 1, sizeof(bytes), file);

	fclose(file);
	assert_true(len < sizeof(bytes));
	return reader_of(bytes, len);
}

struct reader capture_frame(const char *name, unsigned number)
{
	struct reader file = load(name), frame = {0};
	struct ip_header ip;

	assert_int_equal(get_u32(&file), PCAP_LITTLE_ENDIAN);
	get_span(&file, 20);
	for (; number; number--) {
		if (!reader_left(&file))
			return (struct reader){0};
		get_span(&file, 8);
		size_t len = __builtin_bswap32(get_u32(&file));

		get_span(&file, 4);
		frame = get_reader(&file, len);
	}
	get_span(&frame, ETHERNET_SIZE);
	frame = get_rest(&frame);
	assert_true(ip_header_get(&frame, &ip));
	get_span(&frame, UDP_SIZE);
	return get_rest(&frame);
}
