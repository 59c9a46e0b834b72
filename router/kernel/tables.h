/* The tables that the daemon fills and the BPF programs read. Both sides include this file. */
#pragma once

#include <linux/types.h>

/* Raise it with any change below: a new start adopts only tables of its own version. */
#define KERNEL_VERSION_OF_TABLES 2

#define KERNEL_ENTRIES_MAX 131072
#define KERNEL_PLACES_MAX (1 << 20)
#define KERNEL_PEERS_MAX 16384
#define KERNEL_LOCATORS_MAX 8

#define KERNEL_DATA_PORT 4341
/* Source ports. Both ranges lie above those that Linux gives to sockets. */
#define KERNEL_PLAIN_PORT_FIRST 65008
#define KERNEL_GPE_PORT_FIRST 65024
#define KERNEL_GPE_PORT_END 65535

/*
 * What came out of the tunnel device and is for the daemon to judge goes to it through the TUN
 * device, inside IPv6 and UDP to ff01::4341. No link carries that scope, so nobody can forge it.
 */
#define KERNEL_WRAPPER_FIRST_WORD 0xff010000
#define KERNEL_WRAPPER_LAST_WORD 0x4341

enum {
	KERNEL_IPV4 = 1, /* as enum afi */
	KERNEL_IPV6 = 2
};

struct kernel_addr {
	__u32 afi;
	__u32 words[4]; /* in network order, padded with zeros */
};

/* A key for the longest match. */
struct kernel_prefix {
	__u32 bits; /* KERNEL_FIXED_BITS and the prefix's length */
	__u32 iid;
	struct kernel_addr addr;
};

#define KERNEL_FIXED_BITS 64

/* `places`: this site's own addresses, and its proxies'. Instances do not overlap there, so each
 * key has iid 0. */
struct kernel_place {
	__u32 iid;
	__u32 kind;
};

enum {
	PLACE_HERE,      /* hosts that we deliver to */
	PLACE_ELSEWHERE, /* ours, but away or on a LAN that is down */
	PLACE_LOCATOR,
	PLACE_PROXY, /* not ours: it may send for any source */
};

/* `routes` leads from a remote prefix to an index into `slots`, which the daemon has mapped. */
struct kernel_slot {
	__u32 state;
	__u32 expires; /* seconds of CLOCK_MONOTONIC */
	__u32 set;     /* a key of `sets` */
	__u32 used;    /* a packet sets it, and the daemon clears it */
	struct kernel_prefix prefix;
} __attribute__((aligned(8))); /* as the kernel spaces an array's rows */

/* A slot opens only while none of its packets is on the way to the daemon, to be overtaken. */
enum {
	SLOT_SHUT,
	SLOT_OPENING, /* a packet shuts it again */
	SLOT_OPEN,
};

struct kernel_locator {
	struct kernel_addr addr, source;
	__u32 share_end; /* it takes the flows below this that no earlier one took */
	__u16 takes_gpe;
	__u16 is_sender; /* the mapping lists it, as `check-source` wants */
};

/* `sets`. One without shares serves only to check senders. */
struct kernel_set {
	__u32 count, shares;
	struct kernel_locator at[KERNEL_LOCATORS_MAX];
};

/* The locator that takes a flow with that hash, or none if the set has no shares. */
static inline __attribute__((always_inline)) const struct kernel_locator *
kernel_set_choose(const struct kernel_set *set, __u32 flow)
{
	__u32 point = set->shares > 1 ? flow % set->shares : 0;

	for (int i = 0; i < KERNEL_LOCATORS_MAX; i++)
		if (point < set->at[i].share_end)
			return &set->at[i];
	return (void *)0;
}

/* The one row of `settings`. */
struct kernel_settings {
	__u64 seed;
	__u32 version;
	__u32 tun, gpe, plain; /* interface indexes */
	__u32 narrowest_mtu;
	__u32 check_source;
	__u32 has_ipsec; /* which hides the LISP header from the program that makes it plain */
	__u32 steering;  /* not while an earlier process's programs, which know other peers, are
	                    attached */
};

/* The one row of `counters`, for each processor. */
struct kernel_counters {
	__u64 encapsulated, decapsulated;
};
