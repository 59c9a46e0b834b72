/* A fast seeded hash. Tables that the network fills use a random seed. */
#pragma once

#include <string.h>

#include "base/addr.h"

/* The two halves of the 128-bit product, XORed. It needs no type that 32-bit machines lack. */
static inline uint64_t hash_fold_narrow(uint64_t a, uint64_t b)
{
	uint64_t a_low = (uint32_t)a, a_high = a >> 32, b_low = (uint32_t)b, b_high = b >> 32;
	uint64_t first = a_high * b_low + (a_low * b_low >> 32);
	uint64_t second = a_low * b_high + (uint32_t)first;

	return (a_high * b_high + (first >> 32) + (second >> 32)) ^ a * b;
}

static inline uint64_t hash_fold(uint64_t a, uint64_t b)
{
#ifdef __SIZEOF_INT128__
	__uint128_t product = (__uint128_t)a * b;

	return (uint64_t)(product >> 64) ^ (uint64_t)product;
#else
	return hash_fold_narrow(a, b);
#endif
}

static inline uint64_t hash_u64(uint64_t hash, uint64_t value)
{
	return hash_fold(hash ^ value, 0x9e3779b97f4a7c15U) ^ (hash << 29 | hash >> 35);
}

/* To hash several things, pass one's result as the next one's seed. */
static inline uint64_t hash_bytes(uint64_t hash, const void *data, size_t len)
{
	const uint8_t *at = data;
	uint64_t word, tail = len;

	for (; len >= sizeof(word); at += sizeof(word), len -= sizeof(word)) {
		memcpy(&word, at, sizeof(word));
		hash = hash_u64(hash, word);
	}
	while (len--)
		tail = tail << 8 | *at++;
	return hash_u64(hash, tail);
}

static inline uint64_t hash_addr(uint64_t hash, const struct addr *addr)
{
	return hash_bytes(hash, addr, 1 + afi_size(addr->afi));
}

static inline uint64_t hash_prefix(uint64_t hash, const struct prefix *prefix)
{
	return hash_addr(hash_u64(hash, (uint64_t)prefix->iid << 8 | prefix->len), &prefix->addr);
}
