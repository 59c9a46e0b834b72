/* The DNS numbers that both the writer and the reader of triggers need. */
#pragma once

#define DNS_HEADER_SIZE 12
#define DNS_CLASS_IN 1
#define DNS_TYPE_OPT 41

#define DNS_FLAG_RESPONSE 0x8000
#define DNS_FLAG_RECURSION_DESIRED 0x0100
#define DNS_FLAG_RECURSION_AVAILABLE 0x0080
#define DNS_OPCODE_MASK 0x7800
#define DNS_RCODE_MASK 0x000f

#define EDNS_CLIENT_SUBNET 8 /* RFC 7871 */
#define EDNS_TOKEN 65342     /* in the range for local use (RFC 6891, 9) */
