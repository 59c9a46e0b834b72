/* The maps that hold what tables.h defines, and the look-ups in them. */
#pragma once

#include "router/kernel/bpf/packet.h"
#include "wire/flow.h"

#define HINTS (1 << 19)

#define MAP(name, kind, key_type, value_type, most, flags) \
	struct {                                           \
		__uint(type, BPF_MAP_TYPE_##kind);         \
		__uint(key_size, sizeof(key_type));        \
		__uint(value_size, sizeof(value_type));    \
		__uint(max_entries, most);                 \
		__uint(map_flags, flags);                  \
	} name SEC(".maps")

MAP(settings, ARRAY, __u32, struct kernel_settings, 1, 0);
MAP(counters, PERCPU_ARRAY, __u32, struct kernel_counters, 1, 0);
MAP(places, LPM_TRIE, struct kernel_prefix, struct kernel_place, KERNEL_PLACES_MAX,
    BPF_F_NO_PREALLOC);
MAP(routes, LPM_TRIE, struct kernel_prefix, __u32, KERNEL_ENTRIES_MAX, BPF_F_NO_PREALLOC);
MAP(slots, ARRAY, __u32, struct kernel_slot, KERNEL_ENTRIES_MAX, BPF_F_MMAPABLE);
MAP(sets, HASH, __u32, struct kernel_set, KERNEL_ENTRIES_MAX, BPF_F_NO_PREALLOC);
/* By a host's hash, the slot that it last had. A walk through a large `routes` costs much more. */
struct hints {
	__u32 slot[HINTS];
};

MAP(hints, ARRAY, __u32, struct hints, 1, 0);
/* The locators that have said that they speak LISP-GPE, or have sent it. */
MAP(peers, LRU_HASH, struct kernel_addr, __u32, KERNEL_PEERS_MAX, 0);
/* The interfaces that have the programs of link.h. */
MAP(hooked, HASH, __u32, __u32, 256, 0);
/* The daemon's sockets, by family. */
MAP(sockets, SOCKMAP, __u32, __u64, KERNEL_IPV6 + 1, 0);

INLINE void *only_row(void *map)
{
	__u32 first = 0;

	return bpf_map_lookup_elem(map, &first);
}

INLINE void *longest_match(void *map, __u32 iid, const struct kernel_addr *addr)
{
	struct kernel_prefix key = {KERNEL_FIXED_BITS + (is_ipv4(addr) ? 32 : 128), iid, *addr};

	return bpf_map_lookup_elem(map, &key);
}

INLINE const struct kernel_place *place_of(const struct kernel_addr *addr)
{
	return longest_match(&places, 0, addr);
}

INLINE bool is_our_locator(const struct kernel_addr *addr)
{
	const struct kernel_place *place = place_of(addr);

	return place && place->kind == PLACE_LOCATOR;
}

INLINE bool covers(const struct kernel_prefix *prefix, __u32 iid, const struct kernel_addr *host)
{
	__s32 left = prefix->bits - KERNEL_FIXED_BITS;
	__u32 differs = (prefix->iid ^ iid) | (prefix->addr.afi ^ host->afi);

	for (int i = 0; i < 4 && left > 0; i++, left -= 32)
		differs |= bpf_ntohl(prefix->addr.words[i] ^ host->words[i]) >>
		           (left < 32 ? 32 - left : 0);
	return !differs;
}

/* No entry hides another's answer, so any open one that covers the host will do. */
INLINE struct kernel_slot *slot_of(__u64 seed, __u32 iid, const struct kernel_addr *host)
{
	struct hints *all = only_row(&hints);
	__u64 hash = flow_mix(seed + iid, (__u64)host->words[0] << 32 | host->words[1]);

	hash = flow_mix(hash, (__u64)host->words[2] << 32 | host->words[3]);
	if (!all)
		return NULL;
	__u32 *hint = &all->slot[hash % HINTS], index = *hint;
	struct kernel_slot *slot = bpf_map_lookup_elem(&slots, &index);

	if (slot && slot->state == SLOT_OPEN && covers(&slot->prefix, iid, host))
		return slot;
	const __u32 *found = longest_match(&routes, iid, host);

	if (!found)
		return NULL;
	*hint = *found;
	return bpf_map_lookup_elem(&slots, found);
}

/* The locators of a remote host, or NULL if its packets are for the daemon. */
INLINE const struct kernel_set *locators_of(__u64 seed, __u32 iid, const struct kernel_addr *host,
                                            bool sending)
{
	struct kernel_slot *slot = slot_of(seed, iid, host);

	if (!slot || bpf_ktime_get_coarse_ns() >= slot->expires * 1000000000ULL)
		return NULL;
	if (slot->state != SLOT_OPEN &&
	    __sync_val_compare_and_swap(&slot->state, SLOT_OPENING, SLOT_SHUT) != SLOT_OPEN)
		return NULL;
	__u32 id = slot->set;
	const struct kernel_set *set = bpf_map_lookup_elem(&sets, &id);

	/* Only packets that go the way that the entry was made for keep it alive. */
	if (set && sending == (set->shares > 0) && !slot->used)
		slot->used = true;
	return set;
}
