/*
 * A pcapng file (draft-ietf-opsawg-pcapng). libpcap reads only those whose interfaces all have one
 * link type and one snap length, and whose sections all have one byte order.
 */
#pragma once

#include <signal.h>
#include <stdio.h>

#include "cli/tap/decoder.h"

#define PCAPNG_FIRST_BYTE 0x0a

/* Feeds the decoder until the file ends or `stop` is set. Returns NULL, or what is wrong. */
const char *pcapng_read(FILE *file, struct decoder *decoder, const volatile sig_atomic_t *stop);
