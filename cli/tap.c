#include <inttypes.h>
#include <strings.h>
#include <unistd.h>

#include "base/containers/hash.h"
#include "base/daemon/clock.h"
#include "base/log.h"
#include "cli/sender.h"
#include "cli/tap/decoder.h"

#define DNS_PORT 53
#define ZONES_MAX 256

struct tap {
	const char *interface, *path;
	bool print, json;
	uint32_t dns_port;
	struct name skip[ZONES_MAX];
	struct cli_sender out;
	struct decoder decoder;
};

/* A captured message, as the sender takes it. */
struct captured {
	struct lookup lookup;
	const struct trigger *trigger;
};

static const struct {
	const char *field, *phrase;
} count_names[TAP_COUNTS] = {
        [TAP_FRAMES] = {"frames", "frames"},
        [TAP_MESSAGES] = {"messages", "DNS messages"},
        [TAP_TRIGGERS] = {"triggers", "triggers"},
        [TAP_NOT_DNS] = {"not_dns", "not DNS"},
        [TAP_CUT_SHORT] = {"cut_short", "cut short by the capture"},
        [TAP_MALFORMED] = {"malformed", "malformed, or not a standard query or answer"},
        [TAP_INCOMPLETE_DATAGRAMS] = {"incomplete_datagrams", "with a fragment missing"},
        [TAP_INCOMPLETE_STREAMS] = {"incomplete_streams", "with a TCP segment missing"},
        [TAP_NO_ADDRESS] = {"no_address", "neither asking for an address nor giving one"},
        [TAP_OWN] = {"own", "sent to where our triggers go"},
        [TAP_SKIPPED_ZONE] = {"skipped_zone", "in a zone to skip"},
        [TAP_REPEATED] = {"repeated", "repeated within a second"},
        [TAP_LIMITED] = {"limited", "over the rate"},
        [TAP_UNSENT] = {"unsent", "that could not be sent"},
        [TAP_CAPTURE_DROPS] = {"capture_drops", "dropped by the kernel"},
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

static const char *parse_zone(const char *text, void *out)
{
	struct trigger_conf *conf = out;

	return conf->skip.count < ZONES_MAX ? name_parse(text, &conf->skip.at[conf->skip.count++])
	                                    : "at most 256 zones can be skipped";
}

static const char *parse_rate(const char *text, void *out)
{
	return number_parse(text, TRIGGER_RATE_MAX, out) && *(uint32_t *)out
	               ? NULL
	               : "expected 1 to 1000000";
}

static json_t *trigger_json(const struct trigger *trigger, usec time)
{
	json_t *addresses = json_array();

	for (size_t i = 0; i < trigger->addr_count; i++)
		json_array_append_new(addresses, json_string(ADDR_TEXT(&trigger->addrs[i])));
	return json_pack("{sf ss ss ss so}", "time", (double)time / (double)SECOND, "form",
	                 trigger_form_names[trigger->form], "name", NAME_TEXT(&trigger->name),
	                 "client", PREFIX_TEXT(&trigger->client), "addresses", addresses);
}

static void print_trigger(const struct tap *tap, const struct trigger *trigger, usec time)
{
	if (tap->json) {
		print_json(trigger_json(trigger, time));
	} else {
		printf("%s %s", trigger_form_names[trigger->form], NAME_TEXT(&trigger->name));
		for (size_t i = 0; i < trigger->addr_count; i++)
			printf(" %s", ADDR_TEXT(&trigger->addrs[i]));
		putchar('\n');
	}
	if (tap->interface)
		fflush(stdout);
}

static void collect(const struct lookup *lookup, struct answer *answer)
{
	const struct trigger *trigger =
	        CONTAINER_OF(lookup, const struct captured, lookup)->trigger;

	memcpy(answer->addrs, trigger->addrs, trigger->addr_count * sizeof(*trigger->addrs));
	answer->count = trigger->addr_count;
	answer->ttl = trigger->ttl;
}

static enum tap_count send_trigger(struct tap *tap, const struct trigger *trigger, unsigned forms)
{
	static const enum tap_count counts[] = {[TRIGGER_SENT] = TAP_TRIGGERS,
	                                        [TRIGGER_REPEATED] = TAP_REPEATED,
	                                        [TRIGGER_LIMITED] = TAP_LIMITED,
	                                        [TRIGGER_UNSENT] = TAP_UNSENT};
	struct captured captured = {{trigger->name.wire, trigger->name.len, trigger->qtype,
	                             trigger->client.addr, trigger->client.len,
	                             .digest = trigger->client.len, .collect = collect},
	                            trigger};
	enum trigger_outcome outcome;

	for (size_t i = 0; i < trigger->addr_count; i++)
		captured.lookup.digest += hash_addr(tap->out.all->seed, &trigger->addrs[i]);
	/* A file can wait its turn; live traffic cannot. */
	do
		outcome = trigger_sender_offer(tap->out.sender, &captured.lookup, forms,
		                               clock_now(&(struct clock){0}));
	while (outcome == TRIGGER_LIMITED && tap->path && usleep(MSEC) == 0);
	return counts[outcome];
}

static void on_found(void *ctx, const struct trigger *trigger, usec time)
{
	struct tap *tap = ctx;
	uint64_t *counts = tap->decoder.counts;
	unsigned forms =
	        tap->out.conf.forms & (trigger->form == TRIGGER_QUERY ? QUERY_FORMS : ANSWER_FORMS);

	if (trigger_conf_skips(&tap->out.conf, &trigger->name)) {
		counts[TAP_SKIPPED_ZONE]++;
	} else if (tap->print) {
		for (struct trigger shown = *trigger; forms; forms &= forms - 1) {
			shown.form = (enum trigger_form)__builtin_ctz(forms);
			print_trigger(tap, &shown, time);
			counts[TAP_TRIGGERS]++;
		}
	} else if (forms) {
		counts[send_trigger(tap, trigger, forms)] += (unsigned)__builtin_popcount(forms);
	}
}

static void warn(const char *text)
{
	log_line(LEVEL_WARNING, "%s", text);
}

/* On standard error, so that standard output holds only triggers. */
static void report(const uint64_t *counts, bool json)
{
	fflush(stdout);
	for (size_t i = 0; i < TAP_COUNTS; i++) {
		if (json)
			fprintf(stderr, "%s\"%s\":%" PRIu64, i ? "," : "{", count_names[i].field,
			        counts[i]);
		else if (i <= TAP_TRIGGERS)
			fprintf(stderr, "%s%" PRIu64 " %s", i ? ", " : "premap: ", counts[i],
			        count_names[i].phrase);
		else if (counts[i])
			fprintf(stderr, "\npremap: skipped %" PRIu64 " %s", counts[i],
			        count_names[i].phrase);
	}
	fputs(json ? "}\n" : "\n", stderr);
}

static int run(struct tap *tap)
{
	struct decoder *decoder = &tap->decoder;
	struct error error;

	if (!tap->out.conf.forms)
		tap->out.conf.forms = FORM_BIT(TRIGGER_QUERY) | FORM_BIT(TRIGGER_RESPONSE);
	if (!tap->print && !cli_sender_open(&tap->out, warn))
		return EXIT_RUNTIME;
	decoder->dns_port = (uint16_t)tap->dns_port;
	decoder->own = (struct endpoint){tap->out.group, (uint16_t)tap->out.conf.port};
	decoder->found = on_found;
	decoder->ctx = tap;
	bool ok = tap->path ? capture_file(tap->path, decoder, &error)
	                    : capture_live(tap->interface, decoder, &error);

	if (!tap->print)
		cli_sender_close(&tap->out);
	if (ok || decoder->counts[TAP_FRAMES])
		report(decoder->counts, tap->json);
	if (!ok)
		return fail(EXIT_RUNTIME, "%s", error.text);
	return tap->path && decoder->counts[TAP_UNSENT] ? EXIT_RUNTIME : 0;
}

int tap_main(const struct verb *verb, int argc, char **argv)
{
	static struct tap tap;
	const struct flag flags[] = {
	        {'i', "interface", "NAME", "capture on this interface, or on \"any\"", flag_text,
	         &tap.interface},
	        {'r', "read", "FILE", "read a pcap or pcapng file; - is standard input", flag_text,
	         &tap.path},
	        {0, "dns-port", "PORT", "the port of the DNS traffic (53)", flag_port,
	         &tap.dns_port},
	        {0, "send", "FORM,...", "the forms of trigger (query,response)", parse_forms,
	         &tap.out.conf.forms},
	        {0, "skip", "ZONE", "a zone that never triggers; repeatable", parse_zone,
	         &tap.out.conf},
	        {0, "rate", "COUNT", "the most triggers in a second (20000)", parse_rate,
	         &tap.out.conf.rate},
	        {0, "print", NULL, "list the triggers, and send nothing", flag_bool, &tap.print},
	        FLAG_JSON(&tap.json),
	        FLAGS_SENDER(&tap.out),
	        {0},
	};

	tap.out.conf.skip.at = tap.skip;
	tap.dns_port = DNS_PORT;
	flags_parse(verb, argc, argv, flags, 0, 0);
	if (!tap.interface == !tap.path)
		return fail_usage(verb, "give either --interface or --read");
	return run(&tap);
}
