/* Checks a file of trust anchors: given none that it can use, libunbound validates nothing. */
#pragma once

#include "base/text.h"

/*
 * True if it has a DS or DNSKEY record of a current algorithm. A damaged key or digest passes:
 * with one, libunbound finds every answer bogus.
 */
bool anchor_file_check(const char *path, struct error *error);
