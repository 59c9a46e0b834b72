/* The hash of a flow. The BPF program includes this too, so both paths choose the same locator. */
#pragma once

#include <linux/types.h>

static inline __u64 flow_mix(__u64 hash, __u64 value)
{
	hash = (hash ^ value) * 0x9e3779b97f4a7c15U;
	return hash ^ hash >> 32;
}

/* The addresses as in memory, IPv4's padded with zeros. Without ports, the last two are 0. */
static inline __u64 flow_hash(__u64 seed, const __u32 *source, const __u32 *destination,
                              __u8 protocol, __u32 ports)
{
	__u64 hash = seed;

	for (int i = 0; i < 4; i++)
		hash = flow_mix(hash, (__u64)source[i] << 32 | destination[i]);
	return flow_mix(flow_mix(hash, (__u64)protocol << 32 | ports), seed);
}
