#include "lisp/unsupported.h"

#include "base/log.h"

void unsupported_skipped(uint64_t *counter, unsigned skipped, const struct addr *from)
{
	if (!skipped)
		return;
	if (counter)
		*counter += skipped;
	log_limited(LEVEL_WARNING,
	            "ignored %u of the addresses in a message from %s: unsupported family or LCAF",
	            skipped, ADDR_TEXT(from));
}

void unsupported_dropped(uint64_t *counter, const struct addr *from)
{
	if (counter)
		++*counter;
	log_limited(LEVEL_WARNING, "dropped a message from %s: unknown address family or LCAF",
	            ADDR_TEXT(from));
}
