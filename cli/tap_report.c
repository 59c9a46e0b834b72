#include "cli/tap_report.h"

#include <inttypes.h>

#include "cli/cli.h"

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
        [TAP_REPEATED] = {"repeated", "that repeat a recent one"},
        [TAP_LIMITED] = {"limited", "over the rate"},
        [TAP_UNSENT] = {"unsent", "that could not be sent"},
        [TAP_CAPTURE_DROPS] = {"capture_drops", "dropped by the kernel"},
        [TAP_OUTSIDE_EID_SPACE] = {"outside_eid_space", "with no address in the EID space"},
        [TAP_OVERRUN] = {"overrun", "that passed a full queue"},
        [TAP_UNKNOWN_LINK] = {"unknown_link", "of a link type that cannot be read"},
};

static json_t *trigger_json(const struct trigger *trigger, usec time)
{
	json_t *addresses = json_array();

	for (size_t i = 0; i < trigger->addr_count; i++)
		json_array_append_new(addresses, json_string(ADDR_TEXT(&trigger->addrs[i])));
	return json_pack("{sf ss ss ss? so}", "time", (double)time / (double)SECOND, "form",
	                 trigger_form_names[trigger->form], "name", NAME_TEXT(&trigger->name),
	                 "client", trigger->client.addr.afi ? PREFIX_TEXT(&trigger->client) : NULL,
	                 "addresses", addresses);
}

void tap_print_trigger(const struct trigger *trigger, usec time, bool json)
{
	if (json) {
		print_json(trigger_json(trigger, time));
	} else {
		printf("%s %s", trigger_form_names[trigger->form], NAME_TEXT(&trigger->name));
		for (size_t i = 0; i < trigger->addr_count; i++)
			printf(" %s", ADDR_TEXT(&trigger->addrs[i]));
		putchar('\n');
	}
}

static void print_holds(const struct trigger_senders *senders, bool json)
{
	fprintf(stderr,
	        json ? ",\"holds_ready\":%" PRIu64 ",\"holds_expired\":%" PRIu64
	               ",\"holds_refused\":%" PRIu64
	             : "\npremap: held %" PRIu64
	               " answers until the routers were ready and %" PRIu64
	               " until --hold-ms; %" PRIu64 " found no room",
	        trigger_senders_count(senders, COUNT_holds_ready),
	        trigger_senders_count(senders, COUNT_holds_expired),
	        trigger_senders_count(senders, COUNT_holds_refused));
}

void tap_print_counts(const uint64_t counts[TAP_COUNTS], const struct trigger_senders *holding,
                      bool json)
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
	if (holding)
		print_holds(holding, json);
	fputs(json ? "}\n" : "\n", stderr);
}
