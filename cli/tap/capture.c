#include "cli/tap/capture.h"

#include <inttypes.h>
#include <pcap/pcap.h>
#include <signal.h>
#include <stdlib.h>

#include "base/log.h"
#include "base/mem.h"
#include "cli/tap/link.h"
#include "cli/tap/pcapng.h"

#define FRAMES_AT_ONCE 256
#define LINK_HEADER_MAX 64

/* DNS, and whatever may hide it: later fragments, IPv6 extension headers, VLAN tags and PPPoE. */
#define LIVE_FILTER                                                               \
	"port %u or (ip and ip[6:2] & 0x1fff != 0) or "                           \
	"(ip6 and (ip6[6] = 0 or ip6[6] = 43 or ip6[6] = 44 or ip6[6] = 60)) or " \
	"ether proto 0x8100 or ether proto 0x88a8 or ether proto 0x9100 or ether proto 0x8864"

/*
 * A kernel buffer gives every frame the room of the longest, which with offloads is 64 KiB. So
 * ordinary frames have a buffer of their own. The decoder puts the two back in order.
 */
static const struct size_class {
	int above, up_to, buffer;
} size_classes[] = {{0, 1800, 24 << 20}, {1800, UINT16_MAX, 8 << 20}};

struct capture {
	struct loop *loop;
	const char *interface;
	struct decoder *decoder;
	struct error *error;
	struct timer ticker;
	struct ring {
		struct capture *capture;
		pcap_t *pcap;
		struct watch *watch;
		unsigned drops; /* libpcap's count, when we last looked */
	} rings[ARRAY_LEN(size_classes)];
};

static volatile sig_atomic_t stopped;

static void on_signal(int number UNUSED)
{
	stopped = true;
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

static bool refuse_link_type(const char *source, int type, struct error *error)
{
	return error_set(error, "%s: cannot read the link type %s", source,
	                 pcap_datalink_val_to_description_or_dlt(type));
}

static bool take_link_type(pcap_t *pcap, const char *source, struct decoder *decoder,
                           struct error *error)
{
	decoder->link_type = pcap_datalink(pcap);
	return link_is_known(decoder->link_type) ||
	       refuse_link_type(source, decoder->link_type, error);
}

/* These two close the file. */
static bool read_pcap(FILE *file, const char *path, struct decoder *decoder, struct error *error)
{
	char why[PCAP_ERRBUF_SIZE];
	pcap_t *pcap = pcap_fopen_offline(file, why);
	int status = 1;

	if (!pcap) {
		fclose(file);
		return error_set(error, "%s: %s", path, why);
	}
	bool ok = take_link_type(pcap, path, decoder, error);

	while (ok && status > 0 && !stopped)
		status = pcap_dispatch(pcap, 1, on_frame, (u_char *)decoder);
	if (status == PCAP_ERROR && !stopped)
		ok = error_set(error, "%s: %s", path, pcap_geterr(pcap));
	pcap_close(pcap);
	return ok;
}

static bool read_pcapng(FILE *file, const char *path, struct decoder *decoder, struct error *error)
{
	const char *why = pcapng_read(file, decoder, &stopped);
	const uint64_t *counts = decoder->counts;

	fclose(file);
	if (why && !stopped)
		return error_set(error, "%s: %s", path, why);
	return !counts[TAP_FRAMES] || counts[TAP_UNKNOWN_LINK] < counts[TAP_FRAMES] ||
	       refuse_link_type(path, decoder->link_type, error);
}

/* By a file's first byte: the program that undoes the compression that Wireshark's tools offer. */
static const char *decompressor_of(int first)
{
	return first == 0x1f ? "zcat" : first == 0x28 ? "zstdcat" : first == 0x04 ? "lz4cat" : NULL;
}

bool capture_file(const char *path, struct decoder *decoder, struct error *error)
{
	FILE *file = strcmp(path, "-") == 0 ? stdin : fopen(path, "re");

	if (!file)
		return error_set(error, "%s: %m", path);
	int first = ungetc(getc(file), file);

	if (decompressor_of(first)) {
		fclose(file);
		return error_set(error, "%s: it looks compressed; pipe it through %s to `--read -`",
		                 path, decompressor_of(first));
	}
	handle_signals(on_signal);
	bool ok =
	        (first == PCAPNG_FIRST_BYTE ? read_pcapng : read_pcap)(file, path, decoder, error);

	handle_signals(SIG_DFL);
	return ok;
}

static bool activate(pcap_t *pcap, const struct size_class *sizes, unsigned dns_port)
{
	struct bpf_program program;
	char filter[sizeof(LIVE_FILTER) + 64], why[PCAP_ERRBUF_SIZE];
	bool longest = sizes->up_to == UINT16_MAX;

	pcap_set_snaplen(pcap, sizes->up_to + LINK_HEADER_MAX);
	pcap_set_buffer_size(pcap, sizes->buffer);
	pcap_set_promisc(pcap, 1);        /* for a mirror port */
	pcap_set_immediate_mode(pcap, 1); /* buffering would delay each trigger */
	snprintf(filter, sizeof(filter), "len > %d and len <= %d and (" LIVE_FILTER ")",
	         sizes->above, longest ? INT32_MAX : sizes->up_to, dns_port);
	if (pcap_activate(pcap) < 0 ||
	    pcap_compile(pcap, &program, filter, 1, PCAP_NETMASK_UNKNOWN))
		return false;
	bool ok = pcap_setfilter(pcap, &program) == 0 && pcap_setnonblock(pcap, 1, why) == 0;

	pcap_freecode(&program);
	return ok;
}

static void ring_read(void *ctx)
{
	struct ring *ring = ctx;
	struct capture *capture = ring->capture;

	if (pcap_dispatch(ring->pcap, FRAMES_AT_ONCE, on_frame, (u_char *)capture->decoder) ==
	    PCAP_ERROR) {
		error_set(capture->error, "%s: %s", capture->interface, pcap_geterr(ring->pcap));
		loop_stop(capture->loop);
	}
}

static bool ring_open(struct capture *capture, size_t index)
{
	struct ring *ring = &capture->rings[index];
	char why[PCAP_ERRBUF_SIZE];

	*ring = (struct ring){capture, pcap_create(capture->interface, why)};
	if (!ring->pcap || !activate(ring->pcap, &size_classes[index], capture->decoder->dns_port))
		return error_set(capture->error, "cannot capture on %s: %s", capture->interface,
		                 ring->pcap ? pcap_geterr(ring->pcap) : why);
	ring->watch = watch_fd(capture->loop, pcap_get_selectable_fd(ring->pcap), ring_read, ring);
	return take_link_type(ring->pcap, capture->interface, capture->decoder, capture->error);
}

/* Returns how many are new. */
static uint64_t ring_count_drops(struct ring *ring)
{
	struct pcap_stat stats;

	if (pcap_stats(ring->pcap, &stats) != 0)
		return 0;
	unsigned fresh = stats.ps_drop - ring->drops;

	ring->drops = stats.ps_drop;
	ring->capture->decoder->counts[TAP_CAPTURE_DROPS] += fresh;
	return fresh;
}

static void on_tick(void *ctx)
{
	struct capture *capture = ctx;
	uint64_t drops = 0;

	for (size_t i = 0; i < ARRAY_LEN(capture->rings); i++) {
		/* Only a read notices that an interface that was down has gone for good. */
		ring_read(&capture->rings[i]);
		drops += ring_count_drops(&capture->rings[i]);
	}
	decoder_tick(capture->decoder, clock_wall(&capture->loop->clock));
	if (drops)
		log_limited(LEVEL_WARNING,
		            "the kernel dropped %" PRIu64 " frames on %s: the tap is too slow",
		            drops, capture->interface);
	timer_start(&capture->ticker, SECOND);
}

struct capture *capture_open(struct loop *loop, const char *interface, struct decoder *decoder,
                             struct error *error)
{
	struct capture *capture = NEW(struct capture);

	*capture = (struct capture){loop, interface, decoder, error};
	for (size_t i = 0; i < ARRAY_LEN(capture->rings); i++) {
		if (!ring_open(capture, i)) {
			capture_close(capture);
			return NULL;
		}
	}
	timer_init(&capture->ticker, &loop->clock, on_tick, capture);
	timer_start(&capture->ticker, SECOND);
	return capture;
}

void capture_close(struct capture *capture)
{
	for (struct ring *ring = capture->rings; ring < capture->rings + ARRAY_LEN(capture->rings);
	     ring++) {
		if (ring->watch)
			ring_count_drops(ring);
		watch_free(ring->watch);
		if (ring->pcap)
			pcap_close(ring->pcap);
	}
	timer_stop(&capture->ticker);
	free(capture);
}
