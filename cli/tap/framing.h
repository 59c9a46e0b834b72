/* Where DNS messages start and end, among other bytes. */
#pragma once

#include "base/cursor.h"

/* The message without any bytes that follow its last record. */
struct reader framing_trim(struct reader message);

/*
 * These two say whether a stream's bytes start with a length and its whole message (WIRE_OK), may
 * yet do so (WIRE_SHORT), or cannot. The first is for a place where a message is due, and takes
 * nearly any. The second is for any place, and takes only a well-formed query or answer.
 */
enum wire_status framing_check(struct reader r);
enum wire_status framing_guess(struct reader r);
