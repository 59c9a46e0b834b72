/* IP headers, for the BPF programs. */
#pragma once

#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/in6.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/udp.h>
#include <stdbool.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#include "router/kernel/tables.h"

#define INLINE static __always_inline

enum {
	IPV4_DF = 0x4000,
	IPV4_MORE = 0x2000,
	IPV4_OFFSET = 0x1fff,
	ECN_MASK = 3,
	ECN_CE = 3,
	TCP_OFFSET_AT = 12,
};

struct header {
	struct kernel_addr source, destination;
	__u32 size, len; /* of the header, and of the packet */
	__u8 protocol, class, ttl;
	bool dont_fragment, fragment;
};

/* Reads in place where it can, which spares a call. */
INLINE bool load(struct __sk_buff *skb, __u32 offset, void *to, const __u32 size)
{
	void *at = (void *)(long)skb->data + (offset & 0xff);

	if (offset > 0xff || at + size > (void *)(long)skb->data_end)
		return bpf_skb_load_bytes(skb, offset, to, size) == 0;
	__builtin_memcpy(to, at, size);
	return true;
}

INLINE bool parse_ipv4(struct __sk_buff *skb, __u32 offset, struct header *header)
{
	struct iphdr ip;

	if (!load(skb, offset, &ip, sizeof(ip)) || ip.version != 4 || ip.ihl != 5)
		return false;
	*header = (struct header){
	        .source = {KERNEL_IPV4, {ip.saddr}},
	        .destination = {KERNEL_IPV4, {ip.daddr}},
	        .size = sizeof(ip),
	        .len = bpf_ntohs(ip.tot_len),
	        .protocol = ip.protocol,
	        .class = ip.tos,
	        .ttl = ip.ttl,
	        .dont_fragment = ip.frag_off & bpf_htons(IPV4_DF),
	        .fragment = ip.frag_off & bpf_htons(IPV4_MORE | IPV4_OFFSET),
	};
	return header->len >= sizeof(ip);
}

INLINE bool parse_ipv6(struct __sk_buff *skb, __u32 offset, struct header *header)
{
	struct ipv6hdr ip;

	if (!load(skb, offset, &ip, sizeof(ip)) || ip.version != 6)
		return false;
	*header = (struct header){
	        .source = {KERNEL_IPV6},
	        .destination = {KERNEL_IPV6},
	        .size = sizeof(ip),
	        .len = sizeof(ip) + bpf_ntohs(ip.payload_len),
	        .protocol = ip.nexthdr,
	        .class = ip.priority << 4 | ip.flow_lbl[0] >> 4,
	        .ttl = ip.hop_limit,
	        .dont_fragment = true,
	        .fragment = ip.nexthdr == IPPROTO_FRAGMENT,
	};
	__builtin_memcpy(header->source.words, &ip.saddr, sizeof(ip.saddr));
	__builtin_memcpy(header->destination.words, &ip.daddr, sizeof(ip.daddr));
	return ip.nexthdr != IPPROTO_HOPOPTS && ip.nexthdr != IPPROTO_ROUTING &&
	       ip.nexthdr != IPPROTO_DSTOPTS && ip.nexthdr != IPPROTO_AH;
}

/* False for what is rare, and so left to the daemon: options, extension headers, damage. */
INLINE bool parse(struct __sk_buff *skb, __u32 offset, struct header *header)
{
	if (skb->protocol == bpf_htons(ETH_P_IP))
		return parse_ipv4(skb, offset, header);
	return skb->protocol == bpf_htons(ETH_P_IPV6) && parse_ipv6(skb, offset, header);
}

INLINE bool is_ipv4(const struct kernel_addr *addr)
{
	return addr->afi == KERNEL_IPV4;
}

INLINE bool is_multicast(const struct kernel_addr *addr)
{
	return bpf_ntohl(addr->words[0]) >> 24 >= (is_ipv4(addr) ? 224 : 255);
}

INLINE bool is_same(const struct kernel_addr *a, const struct kernel_addr *b)
{
	return !((a->afi ^ b->afi) | (a->words[0] ^ b->words[0]) | (a->words[1] ^ b->words[1]) |
	         (a->words[2] ^ b->words[2]) | (a->words[3] ^ b->words[3]));
}

/* The size of each packet on a wire, where this one stands for many. */
INLINE __u32 segment_size(struct __sk_buff *skb, const struct header *header)
{
	__u8 words = 0;

	if (!skb->gso_size)
		return header->len;
	if (header->protocol != IPPROTO_TCP)
		return header->size + sizeof(struct udphdr) + skb->gso_size;
	load(skb, header->size + TCP_OFFSET_AT, &words, sizeof(words));
	return header->size + 4 * (words >> 4) + skb->gso_size;
}

INLINE __u32 segment_count(const struct __sk_buff *skb)
{
	return skb->gso_size && skb->gso_segs ? skb->gso_segs : 1;
}

/* Replaces some bits of a 16-bit word in the IP header at `start`. */
INLINE void patch(struct __sk_buff *skb, __u32 start, const struct header *header, __u32 at,
                  __u16 mask, __u16 value)
{
	__be16 old, new;

	if (!load(skb, start + at, &old, sizeof(old)))
		return;
	new = (old & ~bpf_htons(mask)) | bpf_htons(value);
	if (!is_ipv4(&header->source))
		bpf_skb_store_bytes(skb, start + at, &new, sizeof(new), BPF_F_RECOMPUTE_CSUM);
	else if (bpf_skb_store_bytes(skb, start + at, &new, sizeof(new), 0) == 0)
		bpf_l3_csum_replace(skb, start + offsetof(struct iphdr, check), old, new,
		                    sizeof(new));
}

INLINE void set_class(struct __sk_buff *skb, __u32 start, const struct header *header, __u8 class)
{
	__u32 shift = is_ipv4(&header->source) ? 0 : 4;

	if (class != header->class)
		patch(skb, start, header, 0, 0xff << shift, class << shift);
}

INLINE void set_ttl(struct __sk_buff *skb, const struct header *header, __u8 ttl)
{
	if (is_ipv4(&header->source))
		patch(skb, 0, header, offsetof(struct iphdr, ttl), 0xff00, ttl << 8);
	else
		patch(skb, 0, header, offsetof(struct ipv6hdr, nexthdr), 0x00ff, ttl);
}
