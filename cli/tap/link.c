#include "cli/tap/link.h"

#include <linux/if_ether.h>
#include <linux/ppp_defs.h>
#include <pcap/dlt.h>

#define NO_ETHERTYPE (-1)

static const struct link_layer {
	int type, ethertype_at;
	size_t size;
} layers[] = {
        {DLT_EN10MB, 12, 14},        {DLT_LINUX_SLL, 14, 16},     {DLT_LINUX_SLL2, 0, 20},
        {DLT_NULL, NO_ETHERTYPE, 4}, {DLT_LOOP, NO_ETHERTYPE, 4}, {DLT_RAW, NO_ETHERTYPE, 0},
        {DLT_IPV4, NO_ETHERTYPE, 0}, {DLT_IPV6, NO_ETHERTYPE, 0},
};

static const struct link_layer *layer_of(int type)
{
	for (size_t i = 0; i < ARRAY_LEN(layers); i++)
		if (layers[i].type == type)
			return &layers[i];
	return NULL;
}

bool link_is_known(int type)
{
	return layer_of(type) != NULL;
}

static bool pppoe_skip(struct reader *r)
{
	get_span(r, 6);
	unsigned protocol = get_u8(r);

	/* An odd first byte is the whole of a compressed field (RFC 1661, 6.5). */
	if (protocol % 2 == 0)
		protocol = protocol << 8 | get_u8(r);
	return protocol == PPP_IP || protocol == PPP_IPV6;
}

bool link_skip(struct reader *r, int type)
{
	const struct link_layer *layer = layer_of(type);
	struct reader header = get_reader(r, layer->size);

	if (layer->ethertype_at == NO_ETHERTYPE)
		return reader_ok(r);
	get_span(&header, (size_t)layer->ethertype_at);
	unsigned ethertype = get_u16(&header);

	while (ethertype == ETH_P_8021Q || ethertype == ETH_P_8021AD || ethertype == ETH_P_QINQ1)
		ethertype = (uint16_t)get_u32(r);
	if (ethertype == ETH_P_PPP_SES)
		return pppoe_skip(r);
	return ethertype == ETH_P_IP || ethertype == ETH_P_IPV6;
}
