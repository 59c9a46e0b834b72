/* Addresses, prefixes and endpoints, as values. Unused bytes of an address are always zero. */
#pragma once

#include <string.h>
#include <sys/socket.h>

#include "base/util.h"

/* IANA's address family numbers, as LISP uses them. */
enum afi {
	AFI_NONE = 0,
	AFI_IPV4 = 1,
	AFI_IPV6 = 2,
};

#define IID_MAX 0xffffff

struct addr {
	uint8_t afi;
	uint8_t bytes[16];
};

/* An EID-prefix in one instance. Bits past len are zero. */
struct prefix {
	uint32_t iid;
	struct addr addr;
	uint8_t len;
};

struct endpoint {
	struct addr addr;
	uint16_t port;
};

/* Text returned by value, so that it can stand in an argument list: ADDR_TEXT(&a). */
struct addr_text {
	char s[64];
};

struct addr_text addr_text(const struct addr *addr);
struct addr_text prefix_text(const struct prefix *prefix);
struct addr_text endpoint_text(const struct endpoint *endpoint);
#define ADDR_TEXT(a) (addr_text(a).s)
#define PREFIX_TEXT(p) (prefix_text(p).s)
#define ENDPOINT_TEXT(e) (endpoint_text(e).s)

/* Each returns NULL, or why the text is refused. */
const char *addr_parse(const char *text, struct addr *addr);
/* "[IID]ADDRESS/LENGTH"; the instance and the length are optional. */
const char *prefix_parse(const char *text, struct prefix *prefix);
/* "ADDRESS:PORT" or "[IPV6]:PORT". */
const char *endpoint_parse(const char *text, struct endpoint *endpoint);
/* Decimal digits only. */
bool number_parse(const char *text, uint32_t max, uint32_t *number);

static inline size_t afi_size(unsigned afi)
{
	return afi == AFI_IPV4 ? 4 : afi == AFI_IPV6 ? 16 : 0;
}

static inline int afi_family(unsigned afi)
{
	return afi == AFI_IPV4 ? AF_INET : AF_INET6;
}

static inline uint8_t addr_bits(const struct addr *addr)
{
	return (uint8_t)(8 * afi_size(addr->afi));
}

/* IPv4 sorts before IPv6, as RFC 9301, 5.5 wants for locators. */
static inline int addr_compare(const struct addr *a, const struct addr *b)
{
	return memcmp(a, b, sizeof(*a));
}

static inline bool addr_equal(const struct addr *a, const struct addr *b)
{
	return addr_compare(a, b) == 0;
}

static inline struct addr addr_make(enum afi afi, const void *bytes)
{
	struct addr addr = {.afi = (uint8_t)afi};

	if (afi == AFI_IPV4)
		memcpy(addr.bytes, bytes, 4);
	else if (afi == AFI_IPV6)
		memcpy(addr.bytes, bytes, 16);
	return addr;
}

bool addr_is_multicast(const struct addr *addr);
bool addr_is_loopback(const struct addr *addr);
/* In fe80::/10. */
bool addr_is_link_local(const struct addr *addr);
/* Of RFC 1918, 6598 or 4193: the Internet does not route it. */
bool addr_is_private(const struct addr *addr);
bool addr_is_unspecified(const struct addr *addr);
/* Not unspecified, multicast or the broadcast address. */
bool addr_is_unicast(const struct addr *addr);
bool addrs_include(const struct addr *addrs, size_t count, const struct addr *addr);
/* Between IPv4 and ::ffff:0:0/96; any other address stays as it is. */
struct addr addr_mapped(const struct addr *addr);
struct addr addr_unmapped(const struct addr *addr);

static inline struct prefix prefix_host(uint32_t iid, const struct addr *addr)
{
	return (struct prefix){iid, *addr, addr_bits(addr)};
}

/* Shortens a prefix: 10.1.2.0/24 cut to 16 is 10.1.0.0/16. */
struct prefix prefix_cut(const struct prefix *prefix, unsigned len);
/* The /24 or /56 of an address: all that we tell others about a DNS client. */
struct prefix prefix_subnet(uint32_t iid, const struct addr *addr);
/* The first address past the prefix; false at the end of the address space. */
bool prefix_following(const struct prefix *prefix, struct prefix *host);
bool prefix_equal(const struct prefix *a, const struct prefix *b);
/* Equal prefixes cover each other. */
bool prefix_covers(const struct prefix *outer, const struct prefix *inner);
bool prefix_overlaps(const struct prefix *a, const struct prefix *b);
/* Whether the address lies in the prefix, or in one of them. Instance IDs are ignored. */
bool prefix_holds(const struct prefix *prefix, const struct addr *addr);
bool prefixes_hold(const struct prefix *prefixes, size_t count, const struct addr *addr);

/* Cuts a prefix around that host down until it lies inside `other` or outside it. */
void prefix_narrow(const struct prefix *host, const struct prefix *other, struct prefix *around);

/* RFC 1918 and fc00::/7. Instance IDs are ignored here too. */
extern const struct prefix private_prefixes[4];
/* Whether all of the prefix is private. */
bool prefix_is_private(const struct prefix *prefix);
/* Whether none of it is. */
bool prefix_is_public(const struct prefix *prefix);
/* Cuts a prefix around that host down until all of it is private, or none of it. */
void prefix_narrow_private(const struct prefix *host, struct prefix *around);

socklen_t endpoint_to_sockaddr(const struct endpoint *endpoint, struct sockaddr_storage *out);
/* As bind() and connect(). False with errno set. */
bool endpoint_bind(int fd, const struct endpoint *local);
bool endpoint_connect(int fd, const struct endpoint *peer);
struct endpoint socket_local(int fd);
struct endpoint endpoint_from_sockaddr(const void *sockaddr);
