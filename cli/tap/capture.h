/* Frames from an interface, or from a pcap or pcapng file. */
#pragma once

#include "base/daemon/loop.h"
#include "cli/tap/decoder.h"

/* Returns when the file ends, or at SIGINT or SIGTERM. The path "-" is standard input. */
bool capture_file(const char *path, struct decoder *decoder, struct error *error);

/* Feeds the decoder while the loop runs. If that fails later, it sets `error` and stops the loop.
 */
struct capture *capture_open(struct loop *loop, const char *interface, struct decoder *decoder,
                             struct error *error);
void capture_close(struct capture *capture);
