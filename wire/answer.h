/*
 * Which addresses a DNS answer gives a client: A and AAAA records, the hints of HTTPS and SVCB
 * records, and the addresses attached for the targets of SRV, MX, HTTPS and SVCB records.
 * The module, the listener and the tap all decide it here. Needs no ldns and allocates nothing.
 */
#pragma once

#include "base/cursor.h"
#include "base/name.h"

#define ANSWER_ADDRS_MAX 4096 /* as many as fit a DNS message */
#define ANSWER_TARGETS_MAX 256

enum dns_type {
	DNS_A = 1,
	DNS_MX = 15,
	DNS_AAAA = 28,
	DNS_SRV = 33,
	DNS_SVCB = 64,
	DNS_HTTPS = 65,
};

/* Only these queries trigger by name. */
static inline bool dns_type_names_host(unsigned type)
{
	return type == DNS_A || type == DNS_AAAA || type == DNS_SVCB || type == DNS_HTTPS;
}

/* Block lists answer with 0.0.0.0, 127.0.0.1, :: or ::1. */
static inline bool answer_is_block(const struct addr *addr)
{
	return addr_is_unspecified(addr) || addr_is_loopback(addr);
}

struct answer {
	size_t count, target_count;
	struct addr addrs[ANSWER_ADDRS_MAX];
	uint64_t targets[ANSWER_TARGETS_MAX]; /* hashes of names */
	uint32_t ttl;                         /* the longest, in seconds, of what gave an address */
};

/* One record of class IN. Its names are uncompressed, in any letter case. */
struct answer_record {
	bool additional; /* else it is in the answer section, and those must come first */
	const uint8_t *owner, *rdata;
	size_t owner_len, rdata_len;
	uint16_t type;
	uint32_t ttl;
};

static inline void answer_reset(struct answer *answer)
{
	answer->count = answer->target_count = answer->ttl = 0;
}

/* A malformed record gives nothing. */
void answer_take(struct answer *answer, const struct answer_record *record);
