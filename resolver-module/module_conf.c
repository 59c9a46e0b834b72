#include "resolver-module/module_conf.h"

#include <net/if.h>

#define AT(field) offsetof(struct module_conf, field)

static const struct conf_key keys[] = {
        {"group", AT(sender.groups), &conf_addr, TRIGGER_GROUP "," TRIGGER_GROUP_IPV6,
         .list = TRIGGER_GROUPS_MAX},
        {"port", AT(sender.port), &conf_number, "4342", .min = 1, .max = UINT16_MAX},
        {"interface", AT(sender.interface), &conf_text, .max = IFNAMSIZ - 1},
        {"ttl", AT(sender.ttl), &conf_number, "1", .min = 1, .max = UINT8_MAX},
        {"send", AT(send), &conf_choice, "query,response", .choices = trigger_form_names,
         .list = 4},
        {"hold-ms", AT(hold_ms), &conf_number, "0", .max = TRIGGER_HOLD_MS_MAX},
        {"zones", AT(sender.zones), &conf_name, .list = 1024},
        {"skip", AT(sender.skip), &conf_name, .list = 1024},
        {"eid-space", AT(sender.eid_space), &conf_prefix, .list = 256},
        {"local", AT(local), &conf_bool},
        {"rate", AT(sender.rate), &conf_number, "20000", .min = 1, .max = TRIGGER_RATE_MAX},
        {"key", AT(sender.key), &conf_secret},
        {"metrics-file", AT(metrics_file), &conf_path},
        {0},
};

static bool check_groups(struct conf_file *file, const struct trigger_conf *conf)
{
	if (!conf->groups.count)
		return conf_refuse(file, &conf->groups, "group needs at least one address");
	CONF_EACH (const struct addr, group, conf->groups) {
		if (!addr_is_multicast(group) && !addr_is_unicast(group))
			return conf_refuse(file, group,
			                   "group \"%s\" is neither a group nor a host",
			                   ADDR_TEXT(group));
		for (const struct addr *earlier = conf->groups.at; earlier < group; earlier++)
			if (addr_equal(earlier, group))
				return conf_refuse(file, group, "group \"%s\" is listed twice",
				                   ADDR_TEXT(group));
	}
	return true;
}

static bool check(struct conf_file *file, void *data)
{
	struct module_conf *conf = data;

	CONF_EACH (const uint32_t, form, conf->send)
		conf->sender.forms |= FORM_BIT(*form);
	if (conf->hold_ms && !(conf->sender.forms & ANSWER_FORMS))
		return conf_refuse(file, &conf->hold_ms,
		                   "hold-ms needs response or address-request in send");
	CONF_EACH (const struct prefix, prefix, conf->sender.eid_space)
		if (prefix->iid)
			return conf_refuse(file, prefix,
			                   "eid-space takes no instance: the routers choose it");
	conf->sender.default_groups = !conf_line(file, &conf->sender.groups);
	trigger_conf_sort(&conf->sender);
	return check_groups(file, &conf->sender);
}

const struct conf_schema module_conf_schema = {keys, sizeof(struct module_conf), check};
