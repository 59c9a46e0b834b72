/* DNS numbers, and the EDNS Client Subnet option. */
#pragma once

#include "base/cursor.h"

#define DNS_HEADER_SIZE 12
#define DNS_LABEL_MAX 63
#define DNS_CLASS_IN 1
#define DNS_TYPE_OPT 41
#define DNS_TYPE_ANY 255

#define DNS_FLAG_RESPONSE 0x8000
#define DNS_FLAG_TRUNCATED 0x0200
#define DNS_FLAG_RECURSION_DESIRED 0x0100
#define DNS_FLAG_RECURSION_AVAILABLE 0x0080
#define DNS_OPCODE_MASK 0x7800
#define DNS_RCODE_MASK 0x000f
#define DNS_RCODE_NXDOMAIN 3
#define DNS_RCODE_REFUSED 5

#define EDNS_CLIENT_SUBNET 8 /* RFC 7871 */
#define EDNS_TOKEN 65342     /* in the range for local use (RFC 6891, 9) */

#define EDNS_SUBNET_SIZE_MAX 24

/* Passes over a record or a question, and checks nothing but its lengths. */
void dns_record_skip(struct reader *r, bool question);

/* The whole option, with a scope of 0 (RFC 7871, 6). */
void edns_subnet_put(struct writer *w, const struct prefix *subnet);
/* An option's value. The address is as it was sent, so bits past the length may be set. */
bool edns_subnet_get(struct reader *r, struct prefix *subnet, uint8_t *scope);
