#include "base/addr.h"

#include <arpa/inet.h>
#include <stdio.h>

static const uint8_t mapped_start[12] = {[10] = 0xff, 0xff};

struct addr_text addr_text(const struct addr *addr)
{
	struct addr_text text = {"none"};

	if (addr->afi != AFI_NONE)
		inet_ntop(afi_family(addr->afi), addr->bytes, text.s, sizeof(text.s));
	return text;
}

struct addr_text prefix_text(const struct prefix *prefix)
{
	struct addr_text text;
	char instance[12] = "";

	if (prefix->iid)
		snprintf(instance, sizeof(instance), "[%u]", prefix->iid & IID_MAX);
	snprintf(text.s, sizeof(text.s), "%s%.46s/%u", instance, ADDR_TEXT(&prefix->addr),
	         prefix->len);
	return text;
}

struct addr_text endpoint_text(const struct endpoint *endpoint)
{
	struct addr_text text;

	snprintf(text.s, sizeof(text.s), endpoint->addr.afi == AFI_IPV6 ? "[%.46s]:%u" : "%.46s:%u",
	         ADDR_TEXT(&endpoint->addr), endpoint->port);
	return text;
}

bool number_parse(const char *text, uint32_t max, uint32_t *number)
{
	uint64_t value = 0;

	if (!*text)
		return false;
	for (; *text; text++) {
		if (*text < '0' || *text > '9')
			return false;
		value = value * 10 + (uint64_t)(*text - '0');
		if (value > max)
			return false;
	}
	*number = (uint32_t)value;
	return true;
}

const char *addr_parse(const char *text, struct addr *addr)
{
	*addr = (struct addr){.afi = strchr(text, ':') ? AFI_IPV6 : AFI_IPV4};
	if (inet_pton(afi_family(addr->afi), text, addr->bytes) != 1)
		return "not an IPv4 or IPv6 address";
	return NULL;
}

/* Ends the text at the last separator and returns what follows it. */
static char *split_last(char *text, char separator)
{
	char *at = strrchr(text, separator);

	if (at)
		*at++ = '\0';
	return at;
}

const char *prefix_parse(const char *text, struct prefix *prefix)
{
	char copy[80], *address = copy;

	*prefix = (struct prefix){0};
	if (snprintf(copy, sizeof(copy), "%s", text) >= (int)sizeof(copy))
		return "not an IPv4 or IPv6 prefix";
	if (copy[0] == '[') {
		address = split_last(copy, ']');
		if (!address || !number_parse(copy + 1, IID_MAX, &prefix->iid))
			return "an instance ID is [0] to [16777215]";
	}
	const char *length = split_last(address, '/');

	if (addr_parse(address, &prefix->addr))
		return "not an IPv4 or IPv6 prefix";
	uint32_t len = addr_bits(&prefix->addr);

	if (length && !number_parse(length, len, &len))
		return len == 32 ? "an IPv4 prefix length is 0 to 32"
		                 : "an IPv6 prefix length is 0 to 128";
	prefix->len = (uint8_t)len;
	struct prefix clean = prefix_cut(prefix, len);

	return prefix_equal(prefix, &clean) ? NULL : "host bits are set past the prefix length";
}

const char *endpoint_parse(const char *text, struct endpoint *endpoint)
{
	static const char form[] = "not ADDRESS:PORT or [IPV6-ADDRESS]:PORT";
	char copy[80], *address = copy;
	uint32_t port;

	if (snprintf(copy, sizeof(copy), "%s", text) >= (int)sizeof(copy))
		return form;
	const char *digits = split_last(copy, ':');

	if (!digits || !number_parse(digits, UINT16_MAX, &port) || !port)
		return form;
	if (copy[0] == '[') {
		const char *rest = split_last(++address, ']');

		if (!rest || *rest)
			return form;
	} else if (strchr(copy, ':')) {
		return form;
	}
	endpoint->port = (uint16_t)port;
	return addr_parse(address, &endpoint->addr) ? form : NULL;
}

bool addr_is_multicast(const struct addr *addr)
{
	return addr->afi == AFI_IPV4 ? addr->bytes[0] >> 4 == 0xe : addr->bytes[0] == 0xff;
}

bool addr_is_loopback(const struct addr *addr)
{
	static const struct addr ipv6 = {AFI_IPV6, {[15] = 1}};

	return addr->afi == AFI_IPV4 ? addr->bytes[0] == 127 : addr_equal(addr, &ipv6);
}

bool addr_is_link_local(const struct addr *addr)
{
	return addr->afi == AFI_IPV6 && addr->bytes[0] == 0xfe && (addr->bytes[1] & 0xc0) == 0x80;
}

bool addr_is_private(const struct addr *addr)
{
	static const struct prefix ranges[] = {{0, {AFI_IPV4, {10}}, 8},
	                                       {0, {AFI_IPV4, {172, 16}}, 12},
	                                       {0, {AFI_IPV4, {192, 168}}, 16},
	                                       {0, {AFI_IPV4, {100, 64}}, 10},
	                                       {0, {AFI_IPV6, {0xfc}}, 7}};

	return prefixes_hold(ranges, ARRAY_LEN(ranges), addr);
}

bool addr_is_unspecified(const struct addr *addr)
{
	return addr_equal(addr, &(struct addr){.afi = addr->afi});
}

bool addr_is_unicast(const struct addr *addr)
{
	static const struct addr broadcast = {AFI_IPV4, {255, 255, 255, 255}};

	return !addr_is_unspecified(addr) && !addr_is_multicast(addr) &&
	       !addr_equal(addr, &broadcast);
}

bool addrs_include(const struct addr *addrs, size_t count, const struct addr *addr)
{
	for (size_t i = 0; i < count; i++)
		if (addr_equal(&addrs[i], addr))
			return true;
	return false;
}

struct addr addr_mapped(const struct addr *addr)
{
	struct addr mapped = {.afi = AFI_IPV6};

	if (addr->afi != AFI_IPV4)
		return *addr;
	memcpy(mapped.bytes, mapped_start, sizeof(mapped_start));
	memcpy(mapped.bytes + sizeof(mapped_start), addr->bytes, 4);
	return mapped;
}

struct addr addr_unmapped(const struct addr *addr)
{
	if (addr->afi != AFI_IPV6 || memcmp(addr->bytes, mapped_start, sizeof(mapped_start)) != 0)
		return *addr;
	return addr_make(AFI_IPV4, addr->bytes + sizeof(mapped_start));
}

struct prefix prefix_cut(const struct prefix *prefix, unsigned len)
{
	struct prefix cut = *prefix;

	cut.len = (uint8_t)len;
	if (len < 128) {
		cut.addr.bytes[len / 8] &= (uint8_t)(0xff00 >> len % 8);
		memset(cut.addr.bytes + len / 8 + 1, 0, 15 - len / 8);
	}
	return cut;
}

struct prefix prefix_subnet(uint32_t iid, const struct addr *addr)
{
	struct prefix host = prefix_host(iid, addr);

	return prefix_cut(&host, MIN(host.len, addr->afi == AFI_IPV4 ? 24 : 56));
}

bool prefix_following(const struct prefix *prefix, struct prefix *host)
{
	unsigned len = prefix->len;

	*host = prefix_host(prefix->iid, &prefix->addr);
	while (len--) {
		uint8_t bit = 0x80 >> len % 8;

		host->addr.bytes[len / 8] ^= bit;
		if (host->addr.bytes[len / 8] & bit)
			return true;
	}
	return false;
}

bool prefix_equal(const struct prefix *a, const struct prefix *b)
{
	return a->iid == b->iid && a->len == b->len && addr_equal(&a->addr, &b->addr);
}

bool prefix_holds(const struct prefix *prefix, const struct addr *addr)
{
	unsigned whole = prefix->len / 8, rest = prefix->len % 8;

	if (prefix->addr.afi != addr->afi || memcmp(prefix->addr.bytes, addr->bytes, whole) != 0)
		return false;
	return !rest || !((prefix->addr.bytes[whole] ^ addr->bytes[whole]) >> (8 - rest));
}

bool prefixes_hold(const struct prefix *prefixes, size_t count, const struct addr *addr)
{
	for (size_t i = 0; i < count; i++)
		if (prefix_holds(&prefixes[i], addr))
			return true;
	return false;
}

void prefix_narrow(const struct prefix *host, const struct prefix *other, struct prefix *around)
{
	while (around->len < MIN(other->len, host->len) && prefix_holds(around, &other->addr))
		*around = prefix_cut(host, around->len + 1U);
}

const struct prefix private_prefixes[] = {{0, {AFI_IPV4, {10}}, 8},
                                          {0, {AFI_IPV4, {172, 16}}, 12},
                                          {0, {AFI_IPV4, {192, 168}}, 16},
                                          {0, {AFI_IPV6, {0xfc}}, 7}};

bool prefix_is_private(const struct prefix *prefix)
{
	for (size_t i = 0; i < ARRAY_LEN(private_prefixes); i++)
		if (private_prefixes[i].len <= prefix->len &&
		    prefix_holds(&private_prefixes[i], &prefix->addr))
			return true;
	return false;
}

bool prefix_is_public(const struct prefix *prefix)
{
	for (size_t i = 0; i < ARRAY_LEN(private_prefixes); i++)
		if (prefix_holds(prefix, &private_prefixes[i].addr))
			return false;
	return !prefix_is_private(prefix);
}

void prefix_narrow_private(const struct prefix *host, struct prefix *around)
{
	for (size_t i = 0; i < ARRAY_LEN(private_prefixes); i++)
		prefix_narrow(host, &private_prefixes[i], around);
}

bool prefix_covers(const struct prefix *outer, const struct prefix *inner)
{
	return outer->iid == inner->iid && outer->len <= inner->len &&
	       prefix_holds(outer, &inner->addr);
}

bool prefix_overlaps(const struct prefix *a, const struct prefix *b)
{
	return prefix_covers(a, b) || prefix_covers(b, a);
}

socklen_t endpoint_to_sockaddr(const struct endpoint *endpoint, struct sockaddr_storage *out)
{
	if (endpoint->addr.afi == AFI_IPV4) {
		struct sockaddr_in in = {.sin_family = AF_INET, .sin_port = htons(endpoint->port)};

		memcpy(&in.sin_addr, endpoint->addr.bytes, 4);
		memcpy(out, &in, sizeof(in));
		return sizeof(in);
	}
	struct sockaddr_in6 in6 = {.sin6_family = AF_INET6, .sin6_port = htons(endpoint->port)};

	memcpy(&in6.sin6_addr, endpoint->addr.bytes, 16);
	memcpy(out, &in6, sizeof(in6));
	return sizeof(in6);
}

bool endpoint_bind(int fd, const struct endpoint *local)
{
	struct sockaddr_storage address;
	socklen_t len = endpoint_to_sockaddr(local, &address);

	return bind(fd, (struct sockaddr *)&address, len) == 0;
}

bool endpoint_connect(int fd, const struct endpoint *peer)
{
	struct sockaddr_storage address;
	socklen_t len = endpoint_to_sockaddr(peer, &address);

	return connect(fd, (struct sockaddr *)&address, len) == 0;
}

struct endpoint endpoint_from_sockaddr(const void *sockaddr)
{
	const struct sockaddr_in *in = sockaddr;
	const struct sockaddr_in6 *in6 = sockaddr;

	if (in->sin_family == AF_INET)
		return (struct endpoint){addr_make(AFI_IPV4, &in->sin_addr), ntohs(in->sin_port)};
	if (in->sin_family != AF_INET6)
		return (struct endpoint){0};
	struct addr addr = addr_make(AFI_IPV6, &in6->sin6_addr);

	return (struct endpoint){addr_unmapped(&addr), ntohs(in6->sin6_port)};
}

struct endpoint socket_local(int fd)
{
	struct sockaddr_storage address = {0};
	socklen_t len = sizeof(address);

	if (getsockname(fd, (struct sockaddr *)&address, &len) != 0)
		return (struct endpoint){0};
	return endpoint_from_sockaddr(&address);
}
