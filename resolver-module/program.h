/* What can be learnt about the program that loaded us, without trusting any of its layouts. */
#pragma once

#include "base/util.h"

/* The first constant string that starts with the prefix and then a digit, or NULL. */
const char *program_version(const char *prefix);
/* Whether that string, with its terminator, is among its constants. */
bool program_has_text(const char *text);
bool program_has_symbol(const char *name);
