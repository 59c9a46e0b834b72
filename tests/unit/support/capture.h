/* The captures of lispers.net that lie beside the checkout. The project holds no copy of them. */
#pragma once

#include "base/cursor.h"

#define CAPTURE_FOLDER "../shared/captures/lispers.net"
#define CAPTURE_KEY "lab-key" /* of every HMAC in them */

/*
 * The UDP payload of a frame, counted from 1, in NAME.pcap; past the last frame it is empty. It
 * lasts until the next call. Without the folder, this skips the test and says so.
 */
struct reader capture_frame(const char *name, unsigned number);
