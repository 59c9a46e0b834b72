/* Frames from an interface or from a pcap or pcapng file. */
#pragma once

#include "base/text.h"
#include "cli/tap/decoder.h"

/* Returns when the file ends, or at SIGINT or SIGTERM. The path "-" is standard input. */
bool capture_file(const char *path, struct decoder *decoder, struct error *error);
/* Says on standard error when it is listening. */
bool capture_live(const char *interface, struct decoder *decoder, struct error *error);
