#include "cli/tap/decoder.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <netinet/udp.h>

#include "cli/tap/ip.h"
#include "cli/tap/link.h"
#include "cli/tap/stream.h"

void decoder_start(struct decoder *decoder)
{
	assemblies_init(&decoder->fragments, &decoder->counts[TAP_INCOMPLETE_DATAGRAMS]);
	assemblies_init(&decoder->streams, &decoder->counts[TAP_INCOMPLETE_STREAMS]);
}

void decoder_finish(struct decoder *decoder)
{
	assemblies_clear(&decoder->fragments);
	assemblies_clear(&decoder->streams);
}

static void take_message(void *ctx, struct reader message)
{
	struct decoder *decoder = ctx;
	struct trigger trigger;
	enum trigger_verdict verdict =
	        trigger_parse_dns(message.data, message.len, &trigger, &decoder->answer);

	decoder->counts[TAP_MESSAGES]++;
	if (verdict != TRIGGER_GOOD) {
		decoder->counts[verdict == TRIGGER_EMPTY ? TAP_NO_ADDRESS : TAP_MALFORMED]++;
		if (!trigger.denied)
			return;
	}
	/* We would not read the statuses that another sender's token asks for, so it is removed. */
	trigger.token = 0;
	if (!trigger.client.addr.afi)
		trigger.client = prefix_subnet(
		        0, trigger.form == TRIGGER_QUERY ? &decoder->from.addr : &decoder->to.addr);
	decoder->found(decoder->ctx, &trigger, decoder->now);
}

/* These two start after the ports. */
static void take_udp(struct decoder *decoder, struct reader *r)
{
	size_t len = get_u16(r);

	get_span(r, 2);
	struct reader message = get_reader(r, len - sizeof(struct udphdr));

	if (reader_ok(r))
		take_message(decoder, message);
}

static void take_tcp(struct decoder *decoder, struct reader *r)
{
	uint32_t ports = (uint32_t)decoder->from.port << 16 | decoder->to.port;
	struct segment segment = {.key = {decoder->from.addr, decoder->to.addr, IPPROTO_TCP, ports},
	                          .sequence = get_u32(r)};

	get_span(r, 4);
	size_t header_len = 4 * (size_t)(get_u8(r) >> 4);

	segment.syn = get_u8(r) & TH_SYN;
	get_span(r, 6);
	get_span(r, header_len - sizeof(struct tcphdr));
	segment.data = get_rest(r);
	if (reader_ok(r))
		stream_follow(&decoder->streams, &segment, decoder->now, take_message, decoder);
}

static void take_transport(struct decoder *decoder, struct ip_packet *packet)
{
	struct reader *r = &packet->payload;
	bool udp = packet->ip.protocol == IPPROTO_UDP;

	decoder->udp = udp;
	decoder->from = (struct endpoint){packet->ip.source, get_u16(r)};
	decoder->to = (struct endpoint){packet->ip.destination, get_u16(r)};
	if ((!udp && packet->ip.protocol != IPPROTO_TCP) ||
	    (decoder->from.port != decoder->dns_port && decoder->to.port != decoder->dns_port)) {
		decoder->counts[TAP_NOT_DNS]++;
	} else if (udp && decoder->to.port == decoder->own.port &&
	           addr_equal(&decoder->to.addr, &decoder->own.addr)) {
		decoder->counts[TAP_OWN]++;
	} else {
		(udp ? take_udp : take_tcp)(decoder, r);
		decoder->counts[TAP_MALFORMED] += !reader_ok(r);
	}
}

void decoder_take(struct decoder *decoder, usec time, const uint8_t *frame, size_t len)
{
	struct reader r = reader_of(frame, len);
	struct ip_packet packet;

	decoder->now = time;
	decoder->counts[TAP_FRAMES]++;
	if (!link_skip(&r, decoder->link_type))
		decoder->counts[reader_ok(&r) ? TAP_NOT_DNS : TAP_CUT_SHORT]++;
	else if (!ip_packet_parse(&r, &packet))
		decoder->counts[r.status == WIRE_SHORT ? TAP_CUT_SHORT : TAP_MALFORMED]++;
	else if (!ip_packet_is_fragment(&packet) ||
	         ip_reassemble(&decoder->fragments, &packet, time, decoder->whole))
		take_transport(decoder, &packet);
}
