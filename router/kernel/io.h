/* The way to the kernel's tables. kernel.c gives the real ones, and the tests plain data. */
#pragma once

#include "router/kernel/object.h"

struct kernel_io {
	bool (*put)(const struct kernel_io *io, enum table table, const void *key,
	            const void *value);
	void (*remove)(const struct kernel_io *io, enum table table, const void *key);
	/* The clock that the programs read, in seconds. */
	uint32_t (*now)(const struct kernel_io *io);
	/* No packet is on its way through the TUN device to the daemon. */
	bool (*is_drained)(const struct kernel_io *io);
	/* The tunnel device follows the host's routes, maybe by another locator's link. */
	bool (*can_send)(const struct kernel_io *io, const struct addr *source,
	                 const struct addr *locator);
	struct kernel_slot *slots; /* shared with the programs */
	uint32_t slot_count;
};
