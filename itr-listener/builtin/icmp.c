/* ICMP errors, to a host of the site or back through the tunnel. */
#include "base/net/interfaces.h"
#include "itr-listener/builtin/router.h"

#define ERROR_RATE 1000 /* a second */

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

	if (make_report(builtin, offender, &offender->ip.destination, IP_ERROR_TOO_BIG, mtu,
	                &report))
		outbound_route(builtin, &destination, &report.packet);
}
