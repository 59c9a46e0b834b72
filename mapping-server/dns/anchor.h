/* Checks a file of trust anchors. Given none that it can use, libunbound silently validates
 * nothing. */
#pragma once

#include "base/text.h"

/* True if it has a DS or DNSKEY record of a current algorithm, and none that is cut short. */
bool anchor_file_check(const char *path, struct error *error);
