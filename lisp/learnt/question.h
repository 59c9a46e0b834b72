/* What goes into the memory of names, and what comes out. */
#pragma once

#include "base/addr.h"
#include "base/name.h"

#define LEARNT_FAMILY_MAX 16 /* addresses of one name, in each family */
#define LEARNT_ADDRS_MAX (2 * (size_t)LEARNT_FAMILY_MAX)
#define LEARNT_KEEP (MINUTE * 60 * 24 * 7)
#define LEARNT_OWNER_MAX UINT8_MAX

/* Who asked for what. */
struct learnt_question {
	struct name name;
	struct prefix client; /* its /24 or /56, or AFI_NONE; it gives the instance either way */
	/* Whose share of the memory it takes, so that nobody can push out another's names. */
	char owner[LEARNT_OWNER_MAX + 1];
};

struct learnt_addrs {
	size_t count;
	struct addr at[LEARNT_ADDRS_MAX];
};

/* Leaves out a repeat, and what is over its family's limit. */
static inline void learnt_addrs_add(struct learnt_addrs *addrs, const struct addr *addr)
{
	size_t alike = 0;

	for (size_t i = 0; i < addrs->count; i++)
		alike += addrs->at[i].afi == addr->afi;
	if (addr->afi && alike < LEARNT_FAMILY_MAX && !addrs_include(addrs->at, addrs->count, addr))
		addrs->at[addrs->count++] = *addr;
}
