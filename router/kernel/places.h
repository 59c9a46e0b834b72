/* The kernel's table of this site's own addresses: which are here, and which are not just now. */
#pragma once

#include "router/control/control_plane.h"
#include "router/kernel/io.h"

/* A zeroed one is empty. */
struct places {
	struct tree written; /* what the kernel has */
	unsigned round;
};

/* Writes only what differs. */
void places_update(struct places *places, const struct control_plane *xtr,
                   const struct kernel_io *io);
void places_release(struct places *places);
