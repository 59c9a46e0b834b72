/* Control messages in a few words, on standard output and without a line's end. */
#pragma once

#include "base/util.h"

void message_print(const uint8_t *data, size_t len);
/* The bulk and reliable-transport messages of one write. */
void message_print_stream(const uint8_t *data, size_t len);
