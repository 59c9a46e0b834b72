#include "cli/tap/decoder.h"

#include <pcap/pcap.h>
#include <signal.h>

#define SNAPSHOT_LEN (UINT16_MAX + 64)
#define KERNEL_BUFFER (32 << 20)

/* DNS, and whatever may hide it: later fragments, IPv6 extension headers, VLAN tags and PPPoE. */
#define LIVE_FILTER                                                               \
	"port %u or (ip and ip[6:2] & 0x1fff != 0) or "                           \
	"(ip6 and (ip6[6] = 0 or ip6[6] = 43 or ip6[6] = 44 or ip6[6] = 60)) or " \
	"ether proto 0x8100 or ether proto 0x88a8 or ether proto 0x9100 or ether proto 0x8864"

static pcap_t *running;

static void on_signal(int number UNUSED)
{
	/* NOLINTNEXTLINE(bugprone-signal-handler,cert-sig30-c): pcap_breakloop(3) allows it */
	pcap_breakloop(running);
}

static void handle_signals(void (*handler)(int))
{
	struct sigaction action = {.sa_handler = handler};

	sigaction(SIGINT, &action, NULL);
	sigaction(SIGTERM, &action, NULL);
}

static void on_frame(u_char *ctx, const struct pcap_pkthdr *header, const u_char *frame)
{
	/* A file may claim any time; 32 bits of each part cannot overflow ours. */
	usec time = (uint32_t)header->ts.tv_sec * SECOND + (uint32_t)header->ts.tv_usec;

	decoder_take((struct decoder *)(void *)ctx, time, frame, header->caplen);
}

static bool run(pcap_t *pcap, const char *source, struct decoder *decoder, struct error *error)
{
	decoder->link_type = pcap_datalink(pcap);
	if (!link_is_known(decoder->link_type))
		return error_set(error, "%s: cannot read the link type %s", source,
		                 pcap_datalink_val_to_description_or_dlt(decoder->link_type));
	running = pcap;
	handle_signals(on_signal);
	if (!pcap_file(pcap))
		fprintf(stderr, "premap: listening on %s\n", source);
	decoder_start(decoder);
	int status = pcap_loop(pcap, -1, on_frame, (u_char *)decoder);

	decoder_finish(decoder);
	handle_signals(SIG_DFL);
	return status != PCAP_ERROR || error_set(error, "%s: %s", source, pcap_geterr(pcap));
}

bool capture_file(const char *path, struct decoder *decoder, struct error *error)
{
	char why[PCAP_ERRBUF_SIZE];
	pcap_t *pcap = pcap_open_offline(path, why);

	if (!pcap) /* libpcap names the file in some of its errors */
		return strncmp(why, path, strlen(path)) == 0
		               ? error_set(error, "%s", why)
		               : error_set(error, "%s: %s", path, why);
	bool ok = run(pcap, path, decoder, error);

	pcap_close(pcap);
	return ok;
}

static bool activate(pcap_t *pcap, unsigned dns_port)
{
	struct bpf_program program;
	char filter[sizeof(LIVE_FILTER) + 8];

	pcap_set_snaplen(pcap, SNAPSHOT_LEN);
	pcap_set_buffer_size(pcap, KERNEL_BUFFER);
	pcap_set_promisc(pcap, 1);        /* for a mirror port */
	pcap_set_immediate_mode(pcap, 1); /* a trigger's worth is its head start */
	snprintf(filter, sizeof(filter), LIVE_FILTER, dns_port);
	if (pcap_activate(pcap) < 0 ||
	    pcap_compile(pcap, &program, filter, 1, PCAP_NETMASK_UNKNOWN))
		return false;
	bool ok = pcap_setfilter(pcap, &program) == 0;

	pcap_freecode(&program);
	return ok;
}

bool capture_live(const char *interface, struct decoder *decoder, struct error *error)
{
	char why[PCAP_ERRBUF_SIZE];
	pcap_t *pcap = pcap_create(interface, why);
	struct pcap_stat stats;

	if (!pcap)
		return error_set(error, "cannot capture on %s: %s", interface, why);
	bool ok = activate(pcap, decoder->dns_port) ? run(pcap, interface, decoder, error)
	                                            : error_set(error, "cannot capture on %s: %s",
	                                                        interface, pcap_geterr(pcap));

	if (ok && pcap_stats(pcap, &stats) == 0)
		decoder->counts[TAP_CAPTURE_DROPS] = stats.ps_drop;
	pcap_close(pcap);
	return ok;
}
