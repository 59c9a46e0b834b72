#include <inttypes.h>
#include <strings.h>
#include <unistd.h>

#include "base/daemon/clock.h"
#include "base/log.h"
#include "cli/sender.h"
#include "cli/tap/capture.h"

#define DNS_PORT 53
#define ZONES_MAX 256
#define RATE_DEFAULT 20000
/* The tap hears no status, so it cannot tell when a listener restarts, and keeps back only briefly.
 */
#define REPEAT_SPAN SECOND

struct zones {
	struct name at[ZONES_MAX];
	size_t count;
};

struct tap {
	const char *interface, *path;
	bool print, json;
	uint32_t forms; /* a bit for each */
	uint32_t rate, dns_port;
	struct zones skip;
	struct sender sender;
	struct bucket bucket;
	struct recent sent;
	struct decoder decoder;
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
		*(uint32_t *)out |= 1U << form;
		text += len;
	} while (*text++);
	return NULL;
}

static const char *parse_zone(const char *text, void *out)
{
	struct zones *zones = out;

	return zones->count < ZONES_MAX ? name_parse(text, &zones->at[zones->count++])
	                                : "at most 256 zones can be skipped";
}

static const char *parse_rate(const char *text, void *out)
{
	return number_parse(text, 1000000, out) && *(uint32_t *)out ? NULL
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

static enum tap_count print_trigger(const struct tap *tap, const struct trigger *trigger, usec time)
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
	return TAP_TRIGGERS;
}

static uint64_t trigger_hash(const struct trigger *trigger)
{
	uint64_t hash = hash_prefix(hash_u64(map_seed(), trigger->form), &trigger->client);

	hash = hash_bytes(hash, trigger->name.wire, trigger->name.len);
	return hash_bytes(hash, trigger->addrs, trigger->addr_count * sizeof(*trigger->addrs));
}

static enum tap_count send_trigger(struct tap *tap, const struct trigger *trigger)
{
	const struct clock clock = {0};
	uint64_t hash = trigger_hash(trigger);
	struct error error;

	if (recent_wait(&tap->sent, hash, clock_now(&clock)))
		return TAP_REPEATED;
	/* A file can wait its turn; live traffic cannot. */
	while (!bucket_take(&tap->bucket, clock_now(&clock), tap->rate))
		if (tap->interface || usleep(MSEC) != 0)
			return TAP_LIMITED;
	if (!sender_send(&tap->sender, trigger, &error)) {
		log_limited(LEVEL_WARNING, "%s", error.text);
		return TAP_UNSENT;
	}
	recent_mark(&tap->sent, hash, clock_now(&clock) + REPEAT_SPAN);
	return TAP_TRIGGERS;
}

static void emit(struct tap *tap, struct trigger trigger, enum trigger_form form, usec time)
{
	trigger.form = form;
	if (tap->forms & 1U << form)
		tap->decoder.counts[tap->print ? print_trigger(tap, &trigger, time)
		                               : send_trigger(tap, &trigger)]++;
}

static void on_found(void *ctx, const struct trigger *trigger, usec time)
{
	struct tap *tap = ctx;

	for (size_t i = 0; i < tap->skip.count; i++) {
		if (name_within(&trigger->name, &tap->skip.at[i])) {
			tap->decoder.counts[TAP_SKIPPED_ZONE]++;
			return;
		}
	}
	emit(tap, *trigger, trigger->form, time);
	emit(tap, *trigger,
	     trigger->form == TRIGGER_QUERY ? TRIGGER_NAME_REQUEST : TRIGGER_ADDRESS_REQUEST, time);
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

	if (!tap->print && !sender_open(&tap->sender, &error))
		return fail(EXIT_RUNTIME, "%s", error.text);
	if (!tap->forms)
		tap->forms = 1U << TRIGGER_QUERY | 1U << TRIGGER_RESPONSE;
	decoder->dns_port = (uint16_t)tap->dns_port;
	decoder->own = (struct endpoint){tap->sender.group, (uint16_t)tap->sender.port};
	decoder->found = on_found;
	decoder->ctx = tap;
	bool ok = tap->path ? capture_file(tap->path, decoder, &error)
	                    : capture_live(tap->interface, decoder, &error);

	if (!tap->print)
		sender_close(&tap->sender);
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
	         &tap.forms},
	        {0, "skip", "ZONE", "a zone that never triggers; repeatable", parse_zone,
	         &tap.skip},
	        {0, "rate", "COUNT", "the most triggers in a second (20000)", parse_rate,
	         &tap.rate},
	        {0, "print", NULL, "list the triggers, and send nothing", flag_bool, &tap.print},
	        FLAG_JSON(&tap.json),
	        FLAGS_SENDER(&tap.sender),
	        {0},
	};

	tap.rate = RATE_DEFAULT;
	tap.dns_port = DNS_PORT;
	flags_parse(verb, argc, argv, flags, 0, 0);
	if (!tap.interface == !tap.path)
		return fail_usage(verb, "give either --interface or --read");
	return run(&tap);
}
