/* ICMP errors, to a host of the site or back through the tunnel. */
#include <netinet/icmp6.h>
#include <netinet/ip_icmp.h>

#include "router/router.h"
#include "router/scope.h"

#define ERROR_RATE 1000 /* a second */
#define ERROR_HEADER_SIZE 8

struct report {
	struct packet packet;
	uint8_t bytes[IPV6_MTU_MIN];
};

/* It comes from our address on the way to `host`, the offender's end that is not in the tunnel. */
static bool make_report(struct builtin *builtin, const struct packet *offender,
                        const struct addr *host, enum ip_error error, size_t mtu,
                        struct report *report)
{
	if (!ip_error_allowed(offender->data, &offender->ip) ||
	    !bucket_take(&builtin->errors, clock_now(&builtin->daemon->loop->clock), ERROR_RATE))
		return false;
	struct addr from = interfaces_source_for(host);
	struct writer w = WRITER_OF(report->bytes);

	if (!from.afi)
		return false;
	ip_error_put(&w, error, (uint16_t)mtu, &from, offender->data, &offender->ip);
	report->packet = (struct packet){.data = report->bytes};
	builtin->counters.icmp_errors_sent++;
	return ip_parse(report->bytes, w.len, &report->packet.ip);
}

void icmp_to_site(struct builtin *builtin, const struct packet *offender, enum ip_error error,
                  size_t mtu)
{
	struct report report;

	if (make_report(builtin, offender, &offender->ip.source, error, mtu, &report))
		router_write_packet(builtin, &report.packet);
}

void icmp_to_tunnel(struct builtin *builtin, const struct packet *offender, uint32_t iid,
                    size_t mtu)
{
	struct prefix destination = prefix_host(iid, &offender->ip.source);
	struct report report;

	if (!make_report(builtin, offender, &offender->ip.destination, IP_ERROR_TOO_BIG, mtu,
	                 &report))
		return;
	icmp_adopt(builtin, &report.packet);
	outbound_route(builtin, &destination, &report.packet);
}

bool icmp_is_own_error(const struct builtin *builtin, const struct packet *packet)
{
	const struct ip_header *ip = &packet->ip;
	bool ipv4 = ip->source.afi == AFI_IPV4;

	if (ip->protocol != (ipv4 ? IPPROTO_ICMP : IPPROTO_ICMPV6) || ip->fragment ||
	    ip->len - ip->transport < ERROR_HEADER_SIZE)
		return false;
	uint8_t type = packet->data[ip->transport];
	bool error = ipv4 ? type == ICMP_DEST_UNREACH || type == ICMP_TIME_EXCEEDED ||
	                             type == ICMP_PARAMETERPROB
	                  : !(type & ICMP6_INFOMSG_MASK);

	return error && host_view_address(&builtin->view, &ip->source);
}

static bool lies_in(const struct builtin *builtin, uint32_t iid, const struct addr *addr)
{
	struct prefix host = prefix_host(iid, addr);

	return tree_match(builtin->site.eids, &host) != NULL;
}

static void set_source(struct packet *error, const struct addr *source)
{
	struct ip_header *ip = &error->ip;
	uint8_t *icmp = error->data + ip->transport;
	size_t len = ip->len - ip->transport;

	ip->source = *source;
	memcpy(error->data + (source->afi == AFI_IPV4 ? IPV4_SOURCE : IPV6_SOURCE), source->bytes,
	       afi_size(source->afi));
	ip_set_length(error->data, ip->len);
	if (source->afi == AFI_IPV4)
		return;
	store16(icmp + ICMP_CHECKSUM, 0);
	store16(icmp + ICMP_CHECKSUM, ~(uint32_t)ip_sum(ip_pseudo_sum(ip, len), icmp, len));
}

/* Where the host has no address in that instance, the error speaks as the destination. */
void icmp_adopt(const struct builtin *builtin, struct packet *error)
{
	size_t quote = error->ip.transport + ERROR_HEADER_SIZE;
	struct reader r = reader_of(error->data + quote, error->ip.len - quote);
	struct ip_header offender;
	uint32_t iid;

	if (!ip_header_get(&r, &offender) || offender.destination.afi != error->ip.source.afi ||
	    !scope_instance_of(&builtin->site, &offender.destination, &iid) ||
	    lies_in(builtin, iid, &error->ip.source))
		return;
	const struct addr *source = &offender.destination;

	for (size_t i = 0; i < builtin->view.address_count; i++) {
		const struct addr *own = &builtin->view.addresses[i].addr;

		if (own->afi == source->afi && lies_in(builtin, iid, own))
			source = own;
	}
	set_source(error, source);
}
