/* Prints what a parser has read, and parses that again. For property tests and fuzzers. */
#pragma once

#include "base/conf/conf.h"
#include "lisp/mapfile.h"

/* Each is true if the result is the same. Otherwise it says why on standard error. */
bool conf_round_trips(const struct conf_schema *schema, const char *path, const void *conf);
bool mapfile_round_trips(const struct mapfile *file);
