/*
 * On the locators' links. The kernel's tunnel device speaks only LISP-GPE (RFC 9305), so a plain
 * header is rewritten as it arrives, and made again as it leaves. No packet is taken or dropped
 * here, so the firewall and IPsec still see each.
 */
#pragma once

#include "router/kernel/bpf/tunnel.h"

enum {
	LISP_NEXT_PROTOCOL = 0x04,
	LISP_KEY = 0x03,
	NEXT_IPV4 = 1,
	NEXT_IPV6 = 2,
	JOINED_MAX = 128, /* datagrams in one buffer, as a virtual link delivers a batch */
};

struct lisp {
	__u8 flags, nonce[2], next;
	__be32 instance;
};

struct datagram {
	struct lisp lisp;
	__u8 inner[2]; /* the version, and the class */
} __attribute__((packed, aligned(4)));

INLINE bool is_data(struct __sk_buff *skb, __u32 start, struct header *ip, struct udphdr *udp)
{
	return parse(skb, start, ip) && ip->protocol == IPPROTO_UDP && !ip->fragment &&
	       load(skb, start + ip->size, udp, sizeof(*udp)) &&
	       udp->dest == bpf_htons(KERNEL_DATA_PORT);
}

INLINE void replace_header(struct __sk_buff *skb, __u32 udp_at, __u32 at, struct lisp *old,
                           struct lisp *new)
{
	__s64 change = bpf_csum_diff((__be32 *)old, sizeof(*old), (__be32 *)new, sizeof(*new), 0);
	__be16 check = 0;

	/* Without a UDP checksum to make up for the change, a card's sum of the packet must follow
	 * it. */
	load(skb, udp_at + offsetof(struct udphdr, check), &check, sizeof(check));
	if (bpf_skb_store_bytes(skb, at, new, sizeof(*new), check ? 0 : BPF_F_RECOMPUTE_CSUM) == 0)
		bpf_l4_csum_replace(skb, udp_at + offsetof(struct udphdr, check), 0, change,
		                    BPF_F_MARK_MANGLED_0);
}

/* False for what the tunnel device would drop without a word, where the daemon counts it. */
INLINE bool make_gpe(struct __sk_buff *skb, __u32 udp_at, __u32 at, __u8 outer_class)
{
	struct datagram got;

	if (bpf_skb_load_bytes(skb, at, &got, sizeof(got.lisp) + sizeof(got.inner)))
		return false;
	__u8 version = got.inner[0] >> 4, ecn = got.inner[1] >> (version == 4 ? 0 : 4) & ECN_MASK;
	struct lisp gpe = {
	        .flags = LISP_INSTANCE | LISP_NEXT_PROTOCOL,
	        .next = version == 4 ? NEXT_IPV4 : NEXT_IPV6,
	        .instance =
	                got.lisp.flags & LISP_INSTANCE ? got.lisp.instance & bpf_htonl(~0xffU) : 0,
	};

	if (got.lisp.flags & LISP_KEY || (version != 4 && version != 6) ||
	    at + LISP_SIZE + (version == 4 ? sizeof(struct iphdr) : sizeof(struct ipv6hdr)) >
	            skb->len ||
	    ((outer_class & ECN_MASK) == ECN_CE && !ecn))
		return false;
	if (got.lisp.flags != gpe.flags || got.lisp.next != gpe.next || got.lisp.nonce[0] ||
	    got.lisp.nonce[1] || got.lisp.instance != gpe.instance)
		replace_header(skb, udp_at, at, &got.lisp, &gpe);
	return true;
}

/* Whether the buffer holds one tunnelled packet, however many segments that stands for. */
INLINE bool is_single(struct __sk_buff *skb, __u32 at)
{
	struct header inner;

	at += LISP_SIZE;
	return !skb->gso_size || ((parse_ipv4(skb, at, &inner) || parse_ipv6(skb, at, &inner)) &&
	                          at + inner.len == skb->len);
}

struct batch {
	struct __sk_buff *skb;
	__u32 udp_at;
	__u8 class;
	bool failed;
};

static long rewrite_one(__u32 index, struct batch *batch)
{
	__u32 at = batch->udp_at + sizeof(struct udphdr) + index * batch->skb->gso_size;

	if (at >= batch->skb->len)
		return 1;
	batch->failed = !make_gpe(batch->skb, batch->udp_at, at, batch->class);
	return batch->failed;
}

INLINE bool is_from_peer(const struct kernel_addr *sender, __u16 port)
{
	return port >= KERNEL_GPE_PORT_FIRST && bpf_map_lookup_elem(&peers, sender);
}

/* steer() leaves a look-up from port 0 alone, so this finds the tunnel device's socket. */
INLINE void assign_to_device(struct __sk_buff *skb, const struct header *ip)
{
	struct bpf_sock_tuple tuple = {0};
	struct bpf_sock *socket;

	if (is_ipv4(&ip->source)) {
		tuple.ipv4.daddr = ip->destination.words[0];
		tuple.ipv4.dport = bpf_htons(KERNEL_DATA_PORT);
		socket = bpf_sk_lookup_udp(skb, &tuple, sizeof(tuple.ipv4), BPF_F_CURRENT_NETNS, 0);
	} else {
		__builtin_memcpy(tuple.ipv6.daddr, ip->destination.words, sizeof(tuple.ipv6.daddr));
		tuple.ipv6.dport = bpf_htons(KERNEL_DATA_PORT);
		socket = bpf_sk_lookup_udp(skb, &tuple, sizeof(tuple.ipv6), BPF_F_CURRENT_NETNS, 0);
	}
	if (!socket)
		return;
	bpf_sk_assign(skb, socket, 0);
	bpf_sk_release(socket);
}

INLINE int arrive(struct __sk_buff *skb, __u32 start)
{
	struct header ip;
	struct udphdr udp;
	__u8 flags;

	if (!is_data(skb, start, &ip, &udp))
		return TC_ACT_UNSPEC;
	__u32 udp_at = start + ip.size, at = udp_at + sizeof(udp);
	struct batch batch = {skb, udp_at, ip.class};

	if (!load(skb, at, &flags, sizeof(flags)) ||
	    (flags & LISP_NEXT_PROTOCOL && is_from_peer(&ip.source, bpf_ntohs(udp.source))) ||
	    !is_our_locator(&ip.destination))
		return TC_ACT_UNSPEC;
	if (is_single(skb, at))
		batch.failed = !make_gpe(skb, udp_at, at, ip.class);
	else
		bpf_loop(JOINED_MAX, rewrite_one, &batch, 0);
	if (batch.failed)
		return TC_ACT_UNSPEC;
	/*
	 * A peer may know that we speak LISP-GPE before we know it of the peer. NAT on this host
	 * undoes the assignment, and the daemon would not finish the packet's checksum.
	 */
	if (flags & LISP_NEXT_PROTOCOL && bpf_ntohs(udp.source) >= KERNEL_GPE_PORT_FIRST)
		bpf_map_update_elem(&peers, &ip.source, &(__u32){0}, BPF_NOEXIST);
	assign_to_device(skb, &ip);
	return TC_ACT_UNSPEC;
}

INLINE int leave(struct __sk_buff *skb, __u32 start)
{
	__u32 note = skb->tc_index;
	struct header ip;
	struct udphdr udp;
	struct lisp gpe;

	if ((note & ~NOTE_BITS) != NOTE || !(note & NOTE_BITS) || !is_data(skb, start, &ip, &udp))
		return TC_ACT_UNSPEC;
	__u32 udp_at = start + ip.size, at = udp_at + sizeof(udp);

	if (note & NOTE_CONGESTED)
		set_class(skb, start, &ip, ip.class | ECN_CE);
	if (note & NOTE_PLAIN && load(skb, at, &gpe, sizeof(gpe))) {
		struct lisp plain = {gpe.instance ? LISP_INSTANCE : 0, .instance = gpe.instance};

		replace_header(skb, udp_at, at, &gpe, &plain);
	}
	return TC_ACT_UNSPEC;
}

SEC("tc")
int arrive_ethernet(struct __sk_buff *skb)
{
	return arrive(skb, ETH_HLEN);
}

SEC("tc")
int leave_ethernet(struct __sk_buff *skb)
{
	return leave(skb, ETH_HLEN);
}

/* For a link without a header of its own, such as PPP or WireGuard. */
SEC("tc")
int arrive_bare(struct __sk_buff *skb)
{
	return arrive(skb, 0);
}

SEC("tc")
int leave_bare(struct __sk_buff *skb)
{
	return leave(skb, 0);
}

/*
 * The tunnel device holds the data port. What arrive() did not give to it goes to the daemon's
 * socket instead: fragments, what IPsec had hidden, what came by another link, and what is
 * malformed. This program lives only as long as the daemon.
 */
SEC("sk_lookup")
int steer(struct bpf_sk_lookup *lookup)
{
	const struct kernel_settings *setup = only_row(&settings);
	struct kernel_addr sender = {KERNEL_IPV4, {lookup->remote_ip4}};

	if (lookup->protocol != IPPROTO_UDP || lookup->local_port != KERNEL_DATA_PORT ||
	    !lookup->remote_port || !setup || !setup->steering)
		return SK_PASS;
	if (lookup->family == FAMILY_IPV6)
		sender = (struct kernel_addr){KERNEL_IPV6,
		                              {lookup->remote_ip6[0], lookup->remote_ip6[1],
		                               lookup->remote_ip6[2], lookup->remote_ip6[3]}};
	/* The sender is we ourselves when an ICMP error seeks the device whose packet caused it. */
	if (is_from_peer(&sender, bpf_ntohs(lookup->remote_port)) || is_our_locator(&sender))
		return SK_PASS;
	struct bpf_sock *socket = bpf_map_lookup_elem(&sockets, &sender.afi);

	if (socket) {
		bpf_sk_assign(lookup, socket, 0);
		bpf_sk_release(socket);
	}
	return SK_PASS;
}
