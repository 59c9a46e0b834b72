#include "cli/sender.h"

#include "base/mem.h"

#define RATE_DEFAULT 20000

bool cli_sender_open(struct cli_sender *out, void (*warn)(const char *text))
{
	struct trigger_conf *conf = &out->conf;
	struct error error = {"there is no interface ''"};

	if (!out->group.afi)
		addr_parse(TRIGGER_GROUP, &out->group);
	conf->groups.at = &out->group;
	conf->groups.count = 1;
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
	out->sender = must_have(trigger_sender_new(out->all, &out->sockets.io));
	return true;
}

void cli_sender_close(struct cli_sender *out)
{
	trigger_senders_free(out->all);
	trigger_sockets_close(&out->sockets);
}
