/* The header in front of an encapsulated packet (RFC 9300, 5.3). */
#pragma once

#include "wire/lisp.h"

#define DATA_HEADER_SIZE 8

/*
 * Gives the instance, which is 0 without the I bit. Nonces, map-versions and locator-status-bits
 * are passed over. An encrypted packet is WIRE_UNSUPPORTED.
 */
bool data_header_parse(struct reader *r, uint32_t *iid);
void data_header_put(struct writer *w, uint32_t iid);

/* What encapsulation adds: the outer IP header, UDP's and ours. */
static inline size_t data_overhead(unsigned locator_afi)
{
	return (locator_afi == AFI_IPV4 ? 20 : 40) + 8 + DATA_HEADER_SIZE;
}

/* The traffic class after decapsulation: the outer DSCP, and ECN by RFC 6040. False means drop. */
bool data_inner_class(uint8_t outer, uint8_t inner, uint8_t *result);
