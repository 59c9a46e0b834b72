#include <net/if.h>
#include <signal.h>
#include <strings.h>
#include <unistd.h>

#include "base/containers/hash.h"
#include "base/daemon/process.h"
#include "base/log.h"
#include "cli/sender.h"
#include "cli/tap/capture.h"
#include "cli/tap/holder.h"
#include "cli/tap/watchdog.h"
#include "cli/tap_report.h"
#include "cli/tap_watch.h"

#define DNS_PORT 53
#define LIST_MAX 256
#define NO_QUEUE UINT32_MAX

struct tap {
	const char *interface, *path;
	unsigned link; /* of `interface`, or 0 */
	bool print, json;
	uint32_t dns_port, queue, hold_ms;
	struct name zones[LIST_MAX], skip[LIST_MAX];
	struct prefix eid_space[LIST_MAX];
	struct endpoint metrics;
	struct cli_sender out;
	struct decoder decoder;
	struct holder *holder; /* with --hold-ms */
	struct error error;    /* empty unless it has failed */
};

/* A captured message, as the sender takes it. */
struct captured {
	struct lookup lookup;
	const struct trigger *trigger;
};

static const char *parse_forms(const char *text, void *out)
{
	do {
		size_t len = strcspn(text, ","), form = 0;
		const char *name;

		while ((name = trigger_form_names[form]) &&
		       (strlen(name) != len || strncasecmp(name, text, len) != 0))
			form++;
		if (!name)
			return "the forms are query, response, name-request and address-request";
		*(unsigned *)out |= FORM_BIT(form);
		text += len;
	} while (*text++);
	return NULL;
}

static const char *parse_skip(const char *text, void *out)
{
	struct trigger_conf *conf = out;

	return conf->skip.count < LIST_MAX ? name_parse(text, &conf->skip.at[conf->skip.count++])
	                                   : "at most 256 zones can be skipped";
}

static const char *parse_zone(const char *text, void *out)
{
	struct trigger_conf *conf = out;

	return conf->zones.count < LIST_MAX ? name_parse(text, &conf->zones.at[conf->zones.count++])
	                                    : "at most 256 zones can be given";
}

static const char *parse_eid_space(const char *text, void *out)
{
	struct trigger_conf *conf = out;

	if (*text == '[')
		return "the routers choose the instance";
	return conf->eid_space.count < LIST_MAX
	               ? prefix_parse(text, &conf->eid_space.at[conf->eid_space.count++])
	               : "at most 256 prefixes can be given";
}

static const char *parse_metrics(const char *text, void *out)
{
	return endpoint_parse(text, out);
}

static const char *parse_queue(const char *text, void *out)
{
	return number_parse(text, UINT16_MAX, out) ? NULL : "expected 0 to 65535";
}

static const char *parse_hold(const char *text, void *out)
{
	return number_parse(text, TRIGGER_HOLD_MS_MAX, out) ? NULL : "expected 0 to 1000";
}

static const char *parse_rate(const char *text, void *out)
{
	return number_parse(text, TRIGGER_RATE_MAX, out) && *(uint32_t *)out
	               ? NULL
	               : "expected 1 to 1000000";
}

static void collect(const struct lookup *lookup, struct answer *answer)
{
	const struct trigger *trigger =
	        CONTAINER_OF(lookup, const struct captured, lookup)->trigger;

	memcpy(answer->addrs, trigger->addrs, trigger->addr_count * sizeof(*trigger->addrs));
	answer->count = trigger->addr_count;
	answer->ttl = trigger->ttl;
}

static struct lookup question_of(const struct tap *tap, const struct trigger *trigger)
{
	return (struct lookup){
	        trigger->name.wire,
	        trigger->name.len,
	        trigger->qtype,
	        {trigger->client.addr, trigger->client.len, tap->decoder.asker, tap->link},
	        .digest = trigger->client.len};
}

static enum tap_count send_trigger(struct tap *tap, const struct trigger *trigger, unsigned forms)
{
	static const enum tap_count counts[] = {[TRIGGER_SENT] = TAP_TRIGGERS,
	                                        [TRIGGER_REPEATED] = TAP_REPEATED,
	                                        [TRIGGER_LIMITED] = TAP_LIMITED,
	                                        [TRIGGER_UNSENT] = TAP_UNSENT};
	struct captured captured = {question_of(tap, trigger), trigger};
	enum trigger_outcome outcome;

	captured.lookup.collect = collect;
	for (size_t i = 0; i < trigger->addr_count; i++)
		captured.lookup.digest += hash_addr(tap->out.all->seed, &trigger->addrs[i]);
	if (tap->holder && tap->decoder.udp && forms & ANSWER_FORMS &&
	    holder_take(tap->holder, &captured.lookup))
		return TAP_TRIGGERS;
	/* Reading a file can slow down to the rate limit. Live traffic cannot. */
	do
		outcome = trigger_sender_offer(tap->out.sender, &captured.lookup, forms,
		                               clock_now(&(struct clock){0}));
	while (outcome == TRIGGER_LIMITED && tap->path && usleep(MSEC) == 0);
	return counts[outcome];
}

/* Prints what the sender would send. */
static void print_trigger(struct tap *tap, struct trigger trigger, unsigned forms, usec time)
{
	if (trigger_conf_hides(&tap->out.conf, &trigger.name))
		trigger.name = (struct name){1};
	for (; forms; forms &= forms - 1) {
		trigger.form = (enum trigger_form)__builtin_ctz(forms);
		tap_print_trigger(&trigger, time, tap->json);
		tap->decoder.counts[TAP_TRIGGERS]++;
	}
	if (!tap->path)
		fflush(stdout);
}

static void on_found(void *ctx, const struct trigger *found, usec time)
{
	struct tap *tap = ctx;
	const struct trigger_conf *conf = &tap->out.conf;
	uint64_t *counts = tap->decoder.counts;
	bool query = found->form == TRIGGER_QUERY;
	unsigned forms = conf->forms & (query ? QUERY_FORMS : ANSWER_FORMS);
	bool maybe_ours = trigger_conf_narrow(conf, &tap->decoder.answer) && !query;
	struct trigger trigger = *found;

	trigger.addr_count = query ? 0 : tap->decoder.answer.count;
	if ((trigger.denied || maybe_ours) && !tap->print)
		trigger_sender_denial(tap->out.sender, question_of(tap, &trigger),
		                      clock_now(&(struct clock){0}));
	if (trigger.denied)
		return;
	if (trigger_conf_skips(conf, &trigger.name) ||
	    (query && trigger_conf_hides(conf, &trigger.name)))
		counts[TAP_SKIPPED_ZONE]++;
	else if (!query && !trigger.addr_count)
		counts[TAP_OUTSIDE_EID_SPACE]++;
	else if (tap->print)
		print_trigger(tap, trigger, forms, time);
	else if (forms)
		counts[send_trigger(tap, &trigger, forms)] += (unsigned)__builtin_popcount(forms);
}

static void warn(const char *text)
{
	log_line(LEVEL_WARNING, "%s", text);
}

static void on_signal(void *ctx)
{
	loop_stop(ctx);
}

/* Runs until SIGINT, SIGTERM or a failure. It reads untrusted packets, so it keeps few rights. */
static void serve(struct tap *tap, struct loop *loop, const char *source)
{
	struct watch *interrupt = watch_signal(loop, SIGINT, on_signal, loop);
	struct watch *terminate = watch_signal(loop, SIGTERM, on_signal, loop);
	struct tap_watch *listeners =
	        tap->print ? NULL : tap_watch_start(loop, tap->out.all, &tap->metrics, &tap->error);

	if ((tap->print || listeners) &&
	    process_confine(&(struct account){0}, tap->queue != NO_QUEUE, &tap->error)) {
		fprintf(stderr, "premap: listening on %s\n", source);
		process_notify("READY=1");
		loop_run(loop);
	}
	tap_watch_stop(listeners);
	watch_free(interrupt);
	watch_free(terminate);
}

static void serve_interface(struct tap *tap, struct loop *loop)
{
	struct capture *capture = capture_open(loop, tap->interface, &tap->decoder, &tap->error);

	if (!capture)
		return;
	tap->link = if_nametoindex(tap->interface);
	serve(tap, loop, tap->interface);
	capture_close(capture);
}

/* Queued DNS packets wait for the tap, so a watchdog kills it if it hangs. */
static void serve_queue(struct tap *tap, struct loop *loop)
{
	struct watchdog watchdog;
	char source[32];

	if (!watchdog_start(&watchdog, &loop->clock, &tap->error))
		return;
	struct nfqueue *queue =
	        nfqueue_open(loop, (uint16_t)tap->queue, &tap->decoder, &tap->error);

	if (queue) {
		if (tap->hold_ms)
			tap->holder = holder_new(loop, queue, tap->out.sender, &tap->out.sockets,
			                         tap->hold_ms * MSEC);
		snprintf(source, sizeof(source), "queue %u", tap->queue);
		serve(tap, loop, source);
		holder_free(tap->holder);
		nfqueue_close(queue);
	}
	watchdog_stop(&watchdog);
}

static void decode(struct tap *tap)
{
	struct decoder *decoder = &tap->decoder;

	decoder->dns_port = (uint16_t)tap->dns_port;
	decoder->own = &tap->out.conf;
	decoder->found = on_found;
	decoder->ctx = tap;
	decoder_start(decoder);
	if (tap->path) {
		capture_file(tap->path, decoder, &tap->error);
	} else {
		struct loop *loop = loop_new();

		/* A reader of --print that goes away ends the tap, as it does for a file. */
		if (tap->print)
			signal(SIGPIPE, SIG_DFL);
		(tap->interface ? serve_interface : serve_queue)(tap, loop);
		loop_free(loop);
	}
	decoder_finish(decoder);
}

static int run(struct tap *tap)
{
	struct trigger_conf *conf = &tap->out.conf;
	const uint64_t *counts = tap->decoder.counts;

	conf->one_way = tap->path != NULL;
	conf->blocking = tap->queue == NO_QUEUE;
	trigger_conf_sort(conf);
	if (!tap->print && !cli_sender_open(&tap->out, tap->path ? warn : NULL))
		return EXIT_RUNTIME;
	decode(tap);
	if (!*tap->error.text || counts[TAP_FRAMES])
		tap_print_counts(counts, tap->hold_ms ? tap->out.all : NULL, tap->json);
	if (!tap->print)
		cli_sender_close(&tap->out);
	if (*tap->error.text)
		return fail(EXIT_RUNTIME, "%s", tap->error.text);
	return tap->path && counts[TAP_UNSENT] ? EXIT_RUNTIME : 0;
}

/* NULL if the options go together. */
static const char *conflict(const struct tap *tap)
{
	if (!!tap->interface + !!tap->path + (tap->queue != NO_QUEUE) != 1)
		return "give either --interface or --read, or else --queue";
	if (tap->hold_ms && (tap->queue == NO_QUEUE || tap->print))
		return "--hold-ms needs --queue, and cannot go with --print";
	if (tap->metrics.addr.afi && (tap->path || tap->print))
		return "--metrics cannot go with --read or --print";
	if (tap->hold_ms && !(tap->out.conf.forms & ANSWER_FORMS))
		return "--hold-ms needs response or address-request in --send";
	return NULL;
}

int tap_main(const struct verb *verb, int argc, char **argv)
{
	static struct tap tap;
	const struct flag flags[] = {
	        {'i', "interface", "NAME", "capture on this interface, or on \"any\"", flag_text,
	         &tap.interface},
	        {'r', "read", "FILE", "read a pcap or pcapng file; - is standard input", flag_text,
	         &tap.path},
	        {0, "queue", "NUMBER", "take DNS from this netfilter queue", parse_queue,
	         &tap.queue},
	        {0, "hold-ms", "MS", "the longest that a queued answer waits for the routers (0)",
	         parse_hold, &tap.hold_ms},
	        {0, "dns-port", "PORT", "the port of the DNS traffic (53)", flag_port,
	         &tap.dns_port},
	        {0, "send", "FORM,...", "the forms of trigger (query,response); repeatable",
	         parse_forms, &tap.out.conf.forms},
	        {0, "zones", "ZONE", "only this zone triggers; repeatable", parse_zone,
	         &tap.out.conf},
	        {0, "skip", "ZONE", "a zone that never triggers; repeatable", parse_skip,
	         &tap.out.conf},
	        {0, "eid-space", "PREFIX", "only answers in this prefix trigger; repeatable",
	         parse_eid_space, &tap.out.conf},
	        {0, "rate", "COUNT", "the most triggers in a second (20000)", parse_rate,
	         &tap.out.conf.rate},
	        {0, "metrics", "ADDRESS:PORT", "serve metrics for Prometheus there", parse_metrics,
	         &tap.metrics},
	        {0, "print", NULL, "list the triggers, and send nothing", flag_bool, &tap.print},
	        FLAG_JSON(&tap.json),
	        FLAGS_SENDER(&tap.out),
	        {0},
	};

	tap.out.conf.zones.at = tap.zones;
	tap.out.conf.skip.at = tap.skip;
	tap.out.conf.eid_space.at = tap.eid_space;
	tap.queue = NO_QUEUE;
	tap.dns_port = DNS_PORT;
	flags_parse(verb, argc, argv, flags, 0, 0);
	if (!tap.out.conf.forms)
		tap.out.conf.forms = FORM_BIT(TRIGGER_QUERY) | FORM_BIT(TRIGGER_RESPONSE);
	const char *why = conflict(&tap);

	return why ? fail_usage(verb, "%s", why) : run(&tap);
}
