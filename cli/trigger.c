#include "base/daemon/clock.h"
#include "cli/sender.h"
#include "mapping-client/lib/query.h"

#define ADDRESSES_MAX 1024

static const char *parse_client(const char *text, void *out)
{
	return addr_parse(text, out);
}

static int parse_subject(const struct verb *verb, struct operands operands, struct addr *addrs,
                         struct trigger *trigger)
{
	struct question question;
	const char *why = question_parse(operands.at[0], &question);

	if (why)
		return fail_usage(verb, "'%s': %s", operands.at[0], why);
	if (*operands.at[0] == '[')
		return fail_usage(verb, "'%s': the routers choose the instance", operands.at[0]);
	if (question.name.len && operands.count == 1) {
		trigger->form = TRIGGER_NAME_REQUEST;
		trigger->name = question.name;
		return 0;
	}
	for (size_t i = 0; i < operands.count; i++)
		if ((why = addr_parse(operands.at[i], &addrs[i])))
			return fail_usage(verb, "'%s': %s", operands.at[i], why);
	trigger->form = TRIGGER_ADDRESS_REQUEST;
	trigger->addr_count = operands.count;
	return 0;
}

static void complain(const char *text)
{
	fail(EXIT_RUNTIME, "%s", text);
}

int trigger_main(const struct verb *verb, int argc, char **argv)
{
	struct cli_sender out = {.conf = {.one_way = true, .blocking = true}};
	struct addr addrs[ADDRESSES_MAX];
	struct trigger trigger = {.addrs = addrs};
	struct trigger_client client = {0};
	const struct flag flags[] = {
	        FLAGS_SENDER(&out),
	        {0, "client", "ADDRESS", "the host that will send the traffic", parse_client,
	         &client.addr},
	        {0},
	};
	struct operands operands = flags_parse(verb, argc, argv, flags, 1, ADDRESSES_MAX);
	int code = parse_subject(verb, operands, addrs, &trigger);

	if (code)
		return code;
	if (!cli_sender_open(&out, complain))
		return EXIT_RUNTIME;
	if (trigger.name.len && name_is_special(&trigger.name))
		fprintf(stderr, "premap: no listener asks its Map-Resolver for a single label or a "
		                "special-use name; give the addresses instead\n");
	if (!client.addr.afi)
		client.asker = out.conf.source;
	bool sent =
	        trigger_sender_send(out.sender, trigger, &client, clock_now(&(struct clock){0}));

	sent &= !trigger_senders_count(out.all, COUNT_send_failures);
	cli_sender_close(&out);
	return sent ? 0 : EXIT_RUNTIME;
}
