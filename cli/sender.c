#include "cli/sender.h"

#include "base/mem.h"

#define RATE_DEFAULT 20000

const char *flag_group(const char *text, void *out)
{
	struct cli_sender *sender = out;
	struct trigger_conf *conf = &sender->conf;
	struct addr group;
	const char *why = addr_parse(text, &group);

	if (why || addrs_include(sender->groups, conf->groups.count, &group))
		return why;
	if (conf->groups.count == TRIGGER_GROUPS_MAX)
		return "at most 16 groups can be given";
	conf->groups.at = sender->groups;
	conf->groups.at[conf->groups.count++] = group;
	return NULL;
}

bool cli_sender_open(struct cli_sender *out, void (*warn)(const char *text))
{
	struct trigger_conf *conf = &out->conf;
	struct error error = {"there is no interface ''"};

	conf->default_groups = !conf->groups.count;
	if (conf->default_groups) {
		flag_group(TRIGGER_GROUP, out);
		flag_group(TRIGGER_GROUP_IPV6, out);
	}
	conf->port = conf->port ? conf->port : LISP_CONTROL_PORT;
	conf->ttl = conf->ttl ? conf->ttl : 1;
	conf->rate = conf->rate ? conf->rate : RATE_DEFAULT;
	snprintf(conf->interface, sizeof(conf->interface), "%s",
	         out->interface ? out->interface : "");
	trigger_sockets_init(&out->sockets, conf, warn);
	/* An empty name, as from an unset variable, must not mean the default route. */
	if ((out->interface && !*out->interface) || !trigger_sockets_open(&out->sockets, &error)) {
		trigger_sockets_close(&out->sockets);
		fail(EXIT_RUNTIME, "%s", error.text);
		return false;
	}
	out->all = must_have(trigger_senders_new(conf));
	if (conf->default_groups)
		out->all->links.at->groups =
		        trigger_conf_choose(conf, out->sockets.io.usable(&out->sockets.io));
	if (out->sockets.io.survey)
		out->sockets.io.survey(&out->sockets.io, &out->all->links);
	out->sender = must_have(trigger_sender_new(out->all, &out->sockets.io));
	return true;
}

void cli_sender_close(struct cli_sender *out)
{
	/* Where statuses are read, the watch has said this already. */
	if (out->conf.one_way && trigger_senders_count(out->all, COUNT_triggers_kept))
		fprintf(stderr, "premap: " TRIGGERS_KEPT_ADVICE "\n", "--out-interface");
	trigger_senders_free(out->all);
	trigger_sockets_close(&out->sockets);
}
