/* Files for a test, in a folder that goes when the program ends. */
#pragma once

#include <stddef.h>

/* Both return the path, which is valid until the next call. */
const char *scratch_path(const char *name);
const char *scratch_write(const char *name, const void *bytes, size_t len);
