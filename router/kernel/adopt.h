/* Takes over what an earlier process left in the kernel. */
#pragma once

#include "router/kernel/entries.h"

/* Copies that program's entries. False if its tables are closed to us, or of another version. */
bool adopt_entries(struct entries *entries, uint32_t program_id);
