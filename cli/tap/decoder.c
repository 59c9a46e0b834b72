#include "cli/tap/decoder.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <netinet/udp.h>
#include <stdlib.h>

#include "base/containers/hash.h"
#include "cli/tap/framing.h"
#include "cli/tap/ip.h"
#include "cli/tap/link.h"

/* A forwarder names its client in the query. A resolver without RFC 7871 leaves that out of the
 * answer. */
static void find_client(struct decoder *decoder, struct trigger *trigger, uint16_t id)
{
	bool query = trigger->form == TRIGGER_QUERY;
	const struct endpoint *asker = query ? &decoder->from : &decoder->to;
	uint64_t exchange =
	        hash_u64(hash_addr(map_seed(), &asker->addr), (uint32_t)asker->port << 16 | id);
	struct given_subnet *given = &decoder->given[exchange % GIVEN_SUBNETS];

	decoder->asker = asker->addr;
	if (trigger->client.addr.afi || trigger->opted_out) {
		if (query)
			*given = (struct given_subnet){exchange, trigger->client};
	} else if (given->exchange == exchange) {
		trigger->client = given->subnet;
		trigger->opted_out = !given->subnet.addr.afi;
	} else {
		trigger->client = prefix_subnet(0, &asker->addr);
	}
}

static void take_message(struct decoder *decoder, struct reader padded)
{
	struct reader message = framing_trim(padded);
	struct trigger trigger;
	enum trigger_verdict verdict =
	        trigger_parse_dns(message.data, message.len, &trigger, &decoder->answer);

	decoder->counts[TAP_MESSAGES]++;
	if (verdict != TRIGGER_GOOD)
		decoder->counts[verdict == TRIGGER_EMPTY ? TAP_NO_ADDRESS : TAP_MALFORMED]++;
	if (verdict == TRIGGER_MALFORMED)
		return;
	/* We would not read the statuses that another sender's token asks for, so it is removed. */
	trigger.token = 0;
	find_client(decoder, &trigger, get_u16(&message));
	if (verdict == TRIGGER_GOOD || trigger.denied)
		decoder->found(decoder->ctx, &trigger, decoder->now);
}

static void take_stream_message(void *ctx, const struct assembly_key *stream, struct reader message)
{
	struct decoder *decoder = ctx;

	decoder->udp = false;
	decoder->from = (struct endpoint){stream->from, (uint16_t)(stream->id >> 16)};
	decoder->to = (struct endpoint){stream->to, (uint16_t)stream->id};
	take_message(decoder, message);
}

void decoder_start(struct decoder *decoder)
{
	assemblies_init(&decoder->fragments, &decoder->counts[TAP_INCOMPLETE_DATAGRAMS]);
	assemblies_init(&decoder->streams.table, &decoder->counts[TAP_INCOMPLETE_STREAMS]);
	decoder->streams.message = take_stream_message;
	decoder->streams.ctx = decoder;
}

void decoder_finish(struct decoder *decoder)
{
	assemblies_clear(&decoder->fragments);
	streams_finish(&decoder->streams);
}

void decoder_tick(struct decoder *decoder, usec time)
{
	decoder->now = time;
	/* Time goes back where captures have been joined. */
	if (llabs(time - decoder->ticked) < SECOND)
		return;
	decoder->ticked = time;
	streams_expire(&decoder->streams, time);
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
		streams_follow(&decoder->streams, &segment, decoder->now);
}

static bool is_dns(const struct decoder *decoder)
{
	return decoder->from.port == decoder->dns_port || decoder->to.port == decoder->dns_port ||
	       (decoder->any_port && decoder->udp && addr_is_unicast(&decoder->to.addr));
}

static bool goes_to_own_group(const struct decoder *decoder)
{
	const struct trigger_conf *own = decoder->own;

	return own && decoder->to.port == own->port &&
	       addrs_include(own->groups.at, own->groups.count, &decoder->to.addr);
}

static void take_transport(struct decoder *decoder, struct ip_packet *packet)
{
	struct reader *r = &packet->payload;
	bool udp = packet->ip.protocol == IPPROTO_UDP;

	decoder->udp = udp;
	decoder->from = (struct endpoint){packet->ip.source, get_u16(r)};
	decoder->to = (struct endpoint){packet->ip.destination, get_u16(r)};
	if (packet->cut && !reader_ok(r)) {
		decoder->counts[TAP_CUT_SHORT]++;
	} else if ((!udp && packet->ip.protocol != IPPROTO_TCP) || !is_dns(decoder)) {
		decoder->counts[TAP_NOT_DNS]++;
	} else if (udp && goes_to_own_group(decoder)) {
		decoder->counts[TAP_OWN]++;
	} else {
		(udp ? take_udp : take_tcp)(decoder, r);
		if (packet->cut || !reader_ok(r))
			decoder->counts[packet->cut ? TAP_CUT_SHORT : TAP_MALFORMED]++;
	}
}

void decoder_take(struct decoder *decoder, usec time, const uint8_t *frame, size_t len)
{
	struct reader r = reader_of(frame, len);
	struct ip_packet packet;

	decoder_tick(decoder, time);
	decoder->counts[TAP_FRAMES]++;
	if (!link_is_known(decoder->link_type))
		decoder->counts[TAP_UNKNOWN_LINK]++;
	else if (!link_skip(&r, decoder->link_type))
		decoder->counts[reader_ok(&r) ? TAP_NOT_DNS : TAP_CUT_SHORT]++;
	else if (!ip_packet_parse(&r, &packet))
		decoder->counts[r.status == WIRE_SHORT ? TAP_CUT_SHORT : TAP_MALFORMED]++;
	else if (packet.cut && ip_packet_is_fragment(&packet))
		decoder->counts[TAP_CUT_SHORT]++;
	else if (!ip_packet_is_fragment(&packet) ||
	         ip_reassemble(&decoder->fragments, &packet, time, decoder->whole))
		take_transport(decoder, &packet);
}
