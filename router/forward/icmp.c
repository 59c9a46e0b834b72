#include "router/forward/icmp.h"

#include <netinet/icmp6.h>
#include <netinet/ip_icmp.h>

#define ERROR_RATE 1000 /* a second */
#define ERROR_HEADER_SIZE 8

bool icmp_make(struct icmp_sender *icmp, const struct packet *offender, const struct addr *host,
               enum ip_error error, size_t mtu, struct icmp_report *report)
{
	const struct forward_env *env = icmp->env;

	if (!ip_error_allowed(offender->data, &offender->ip) ||
	    !bucket_take(&icmp->rate, clock_now(env->clock), ERROR_RATE))
		return false;
	struct addr from = env->io->source_for(env->ctx, host);
	struct writer w = WRITER_OF(report->bytes);

	if (!from.afi)
		return false;
	ip_error_put(&w, error, (uint16_t)mtu, &from, offender->data, &offender->ip);
	report->packet = (struct packet){.data = report->bytes};
	env->counters->icmp_errors_sent++;
	return ip_parse(report->bytes, w.len, &report->packet.ip);
}

void icmp_to_site(struct icmp_sender *icmp, const struct packet *offender, enum ip_error error,
                  size_t mtu)
{
	struct icmp_report report;

	if (icmp_make(icmp, offender, &offender->ip.source, error, mtu, &report))
		forward_write(icmp->env, &report.packet);
}

bool icmp_is_own_error(const struct forward_env *env, const struct packet *packet)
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

	return error && host_view_address(env->view, &ip->source);
}

static bool lies_in(const struct forward_env *env, uint32_t iid, const struct addr *addr)
{
	struct prefix host = prefix_host(iid, addr);

	return tree_match(&env->site->mappings, &host) != NULL;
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

/* Where the host has no address in that instance, the source is the offender's destination. */
void icmp_adopt(const struct forward_env *env, struct packet *error)
{
	size_t quote = error->ip.transport + ERROR_HEADER_SIZE;
	struct reader r = reader_of(error->data + quote, error->ip.len - quote);
	struct ip_header offender;
	uint32_t iid;

	if (!ip_header_get(&r, &offender) || offender.destination.afi != error->ip.source.afi ||
	    !site_instance_of(env->site, &offender.destination, &iid) ||
	    lies_in(env, iid, &error->ip.source))
		return;
	const struct addr *source = &offender.destination;

	for (size_t i = 0; i < env->view->address_count; i++) {
		const struct addr *own = &env->view->addresses[i].addr;

		if (own->afi == source->afi && lies_in(env, iid, own))
			source = own;
	}
	set_source(error, source);
}
