/* Between the TUN device and the tunnel devices: what outbound.c and inbound.c do in the daemon. */
#pragma once

#include <linux/pkt_cls.h>

#include "router/kernel/bpf/maps.h"

enum {
	FAMILY_IPV4 = 2, /* AF_INET */
	FAMILY_IPV6 = 10,
	LOOPBACK_INDEX = 1,
	LISP_SIZE = 8,
	LISP_INSTANCE = 0x08,
	ICMP_ECHO_ANSWER = 0,
	ICMP_ECHO_ASK = 8,
	ICMPV6_FIRST_QUERY = 128,
	MTU_LEAST = 552, /* Linux believes no smaller path */
};

/* Notes in tc_index, from encapsulate() to leave(). */
enum {
	NOTE = 0x4340,
	NOTE_PLAIN = 2,
	NOTE_CONGESTED = 4, /* the tunnel device would not copy that mark */
	NOTE_BITS = NOTE_PLAIN | NOTE_CONGESTED,
};

/* The interface that takes a packet of that size, or 0. */
INLINE __u32 way_out(struct __sk_buff *skb, __u32 from, const struct kernel_addr *source,
                     const struct kernel_addr *destination, __u32 size)
{
	struct bpf_fib_lookup route = {.family = is_ipv4(source) ? FAMILY_IPV4 : FAMILY_IPV6,
	                               .l4_protocol = IPPROTO_UDP,
	                               .tot_len = size,
	                               .ifindex = from};

	__builtin_memcpy(route.ipv6_src, source->words, sizeof(route.ipv6_src));
	__builtin_memcpy(route.ipv6_dst, destination->words, sizeof(route.ipv6_dst));
	long result = bpf_fib_lookup(skb, &route, sizeof(route), 0);

	if (size > 0xffff ||
	    (result != BPF_FIB_LKUP_RET_SUCCESS && result != BPF_FIB_LKUP_RET_NO_NEIGH))
		return 0;
	return route.ifindex;
}

INLINE __u64 flow_of(struct __sk_buff *skb, __u64 seed, const struct header *ip)
{
	__u8 protocol = ip->protocol;
	__be32 ports = 0;

	if (ip->fragment ||
	    (protocol != IPPROTO_TCP && protocol != IPPROTO_UDP && protocol != IPPROTO_SCTP))
		protocol = 0;
	else
		load(skb, ip->size, &ports, sizeof(ports));
	return flow_hash(seed, ip->source.words, ip->destination.words, protocol, bpf_ntohl(ports));
}

INLINE bool can_send(struct __sk_buff *skb, const struct kernel_settings *setup,
                     const struct header *ip, const struct kernel_locator *locator)
{
	__u32 outer = is_ipv4(&locator->addr) ? sizeof(struct iphdr) : sizeof(struct ipv6hdr);
	__u32 size = outer + sizeof(struct udphdr) + LISP_SIZE + segment_size(skb, ip);

	if (locator->takes_gpe && size <= MTU_LEAST)
		return true;
	__u32 link = way_out(skb, LOOPBACK_INDEX, &locator->source, &locator->addr, size);

	if (locator->takes_gpe)
		return link && link != setup->tun;
	return !setup->has_ipsec && bpf_map_lookup_elem(&hooked, &link);
}

INLINE bool address_envelope(struct __sk_buff *skb, __u32 iid, const struct header *ip,
                             const struct kernel_locator *locator)
{
	struct bpf_tunnel_key key = {
	        .tunnel_id = iid, .tunnel_tos = ip->class, .tunnel_ttl = ip->ttl ? ip->ttl : 1};

	if (is_ipv4(&locator->addr)) {
		key.remote_ipv4 = bpf_ntohl(locator->addr.words[0]);
		key.local_ipv4 = bpf_ntohl(locator->source.words[0]);
		return bpf_skb_set_tunnel_key(skb, &key, sizeof(key), BPF_F_DONT_FRAGMENT) == 0;
	}
	__builtin_memcpy(key.remote_ipv6, locator->addr.words, sizeof(key.remote_ipv6));
	__builtin_memcpy(key.local_ipv6, locator->source.words, sizeof(key.local_ipv6));
	return bpf_skb_set_tunnel_key(skb, &key, sizeof(key), BPF_F_TUNINFO_IPV6) == 0;
}

/* The daemon may have to give it another source. */
INLINE bool is_own_error(struct __sk_buff *skb, const struct header *ip)
{
	__u8 type;

	if (skb->ingress_ifindex ||
	    ip->protocol != (is_ipv4(&ip->source) ? IPPROTO_ICMP : IPPROTO_ICMPV6) ||
	    !load(skb, ip->size, &type, sizeof(type)))
		return false;
	return is_ipv4(&ip->source) ? type != ICMP_ECHO_ASK && type != ICMP_ECHO_ANSWER
	                            : type < ICMPV6_FIRST_QUERY;
}

/* On the way out of the TUN device. What it lets pass reaches the daemon. */
SEC("tc")
int encapsulate(struct __sk_buff *skb)
{
	const struct kernel_settings *setup = only_row(&settings);
	struct kernel_counters *count = only_row(&counters);
	struct header ip;

	if (!setup || !count || !parse(skb, 0, &ip) || ip.len != skb->len ||
	    is_multicast(&ip.destination) || is_own_error(skb, &ip))
		return TC_ACT_UNSPEC;
	const struct kernel_place *from = place_of(&ip.source);

	if (!from || from->kind != PLACE_HERE)
		return TC_ACT_UNSPEC;
	const struct kernel_set *set = locators_of(setup->seed, from->iid, &ip.destination, true);
	__u64 flow = flow_of(skb, setup->seed, &ip);
	const struct kernel_locator *locator = set ? kernel_set_choose(set, flow) : NULL;

	if (!locator || !can_send(skb, setup, &ip, locator) ||
	    !address_envelope(skb, from->iid, &ip, locator))
		return TC_ACT_UNSPEC;
	bpf_set_hash(skb, flow >> 32); /* decides the source port */
	skb->mark = 0;                 /* the inner packet's must not route the outer one */
	skb->tc_index = NOTE | (locator->takes_gpe ? 0 : NOTE_PLAIN) |
	                ((ip.class & ECN_MASK) == ECN_CE ? NOTE_CONGESTED : 0);
	count->encapsulated += segment_count(skb);
	return bpf_redirect(locator->takes_gpe ? setup->gpe : setup->plain, 0);
}

struct envelope {
	struct kernel_addr sender;
	__u32 iid;
	__u8 class, ttl;
};

INLINE bool read_envelope(struct __sk_buff *skb, struct envelope *outer)
{
	struct bpf_tunnel_key key = {0};

	if (bpf_skb_get_tunnel_key(skb, &key, sizeof(key), 0) == 0) {
		outer->sender = (struct kernel_addr){KERNEL_IPV4, {bpf_htonl(key.remote_ipv4)}};
	} else if (bpf_skb_get_tunnel_key(skb, &key, sizeof(key), BPF_F_TUNINFO_IPV6) == 0) {
		outer->sender.afi = KERNEL_IPV6;
		__builtin_memcpy(outer->sender.words, key.remote_ipv6, sizeof(key.remote_ipv6));
	} else {
		return false;
	}
	outer->iid = key.tunnel_id;
	outer->class = key.tunnel_tos;
	outer->ttl = key.tunnel_ttl;
	return true;
}

INLINE int hand_to_daemon(struct __sk_buff *skb, __u32 tun, const struct envelope *outer)
{
	struct {
		struct ipv6hdr ip;
		struct udphdr udp;
		__be32 lisp[2];
	} wrapper = {
	        .ip = {.version = 6,
	               .priority = outer->class >> 4,
	               .flow_lbl = {outer->class << 4},
	               .payload_len = bpf_htons(skb->len + sizeof(struct udphdr) + LISP_SIZE),
	               .nexthdr = IPPROTO_UDP,
	               .hop_limit = outer->ttl},
	        .lisp = {bpf_htonl(LISP_INSTANCE << 24), bpf_htonl(outer->iid << 8)},
	};
	__be32 *from = wrapper.ip.saddr.in6_u.u6_addr32, *to = wrapper.ip.daddr.in6_u.u6_addr32;

	if (is_ipv4(&outer->sender)) {
		from[2] = bpf_htonl(0xffff);
		from[3] = outer->sender.words[0];
	} else {
		__builtin_memcpy(from, outer->sender.words, sizeof(outer->sender.words));
	}
	to[0] = bpf_htonl(KERNEL_WRAPPER_FIRST_WORD);
	to[3] = bpf_htonl(KERNEL_WRAPPER_LAST_WORD);
	if (bpf_skb_adjust_room(skb, sizeof(wrapper), BPF_ADJ_ROOM_MAC,
	                        BPF_F_ADJ_ROOM_FIXED_GSO | BPF_F_ADJ_ROOM_ENCAP_L3_IPV6 |
	                                BPF_F_ADJ_ROOM_ENCAP_L4_UDP) ||
	    bpf_skb_store_bytes(skb, 0, &wrapper, sizeof(wrapper), 0))
		return TC_ACT_SHOT;
	return bpf_redirect(tun, 0);
}

INLINE bool is_known_sender(__u64 seed, const struct envelope *outer, const struct header *ip)
{
	const struct kernel_set *set = locators_of(seed, outer->iid, &ip->source, false);

	for (int i = 0; set && i < KERNEL_LOCATORS_MAX; i++)
		if (set->at[i].is_sender && is_same(&set->at[i].addr, &outer->sender))
			return true;
	return false;
}

INLINE bool can_deliver(struct __sk_buff *skb, const struct kernel_settings *setup,
                        const struct envelope *outer, const struct header *ip)
{
	const struct kernel_place *to = place_of(&ip->destination), *from = place_of(&ip->source),
	                          *sender = place_of(&outer->sender);

	if (ip->len != skb->len || !to || to->kind != PLACE_HERE || to->iid != outer->iid ||
	    (from && from->kind != PLACE_PROXY) || (sender && sender->kind != PLACE_PROXY) ||
	    (setup->check_source && !sender && !is_known_sender(setup->seed, outer, ip)))
		return false;
	__u32 size = segment_size(skb, ip);

	return size <= setup->narrowest_mtu || !ip->dont_fragment ||
	       way_out(skb, setup->tun, &ip->source, &ip->destination, size);
}

/* On the way in from the tunnel device, which has already carried ECN inside. */
SEC("tc")
int decapsulate(struct __sk_buff *skb)
{
	const struct kernel_settings *setup = only_row(&settings);
	struct kernel_counters *count = only_row(&counters);
	struct envelope outer;
	struct header ip;

	if (!setup || !count || !read_envelope(skb, &outer))
		return TC_ACT_SHOT;
	if (!parse(skb, 0, &ip) || !can_deliver(skb, setup, &outer, &ip))
		return hand_to_daemon(skb, setup->tun, &outer);
	set_class(skb, 0, &ip, (outer.class & ~ECN_MASK) | (ip.class & ECN_MASK));
	if (outer.ttl < ip.ttl)
		set_ttl(skb, &ip, outer.ttl);
	skb->mark = 0;
	count->decapsulated += segment_count(skb);
	return bpf_redirect(setup->tun, BPF_F_INGRESS);
}
