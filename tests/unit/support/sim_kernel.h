/* The kernel's tables as plain data, and what router/kernel/bpf/tunnel.h does with them. */
#pragma once

#include "base/containers/map.h"
#include "base/containers/tree.h"
#include "base/daemon/clock.h"
#include "router/kernel/entries.h"
#include "wire/ip.h"

#define SIM_KERNEL_SLOTS 256

/* It may outlive the daemon that filled it. */
struct sim_kernel {
	struct kernel_io io;
	const struct clock *clock;
	bool check_source;
	struct tree routes, places, sets; /* of rows; a set's ID is its key's instance */
	struct kernel_slot slots[SIM_KERNEL_SLOTS];
};

struct sim_kernel *sim_kernel_new(const struct clock *clock);
/* Safe on NULL. */
void sim_kernel_free(struct sim_kernel *kernel);
/* As router/kernel/adopt.c: gives a new daemon the entries that an earlier one has left. */
void sim_kernel_hand_over(const struct sim_kernel *kernel, struct entries *entries);
/* Where the kernel sends that packet, and in which instance. NULL if it is for the daemon. */
const struct kernel_locator *sim_kernel_encapsulate(struct sim_kernel *kernel,
                                                    const struct ip_header *ip, uint32_t flow,
                                                    uint32_t *iid);
/* Whether the kernel delivers that packet from the tunnel. If not, it is for the daemon. */
bool sim_kernel_decapsulate(struct sim_kernel *kernel, const struct addr *sender, uint32_t iid,
                            const struct ip_header *ip);
