#include "router/config.h"
#include "lisp/mapfile.h"
#include "wire/ip.h"

static const char *parse_device(UNUSED const struct conf_key *key, const char *text, void *value)
{
	size_t len = strlen(text);

	if (!len || len >= IF_NAMESIZE || strpbrk(text, "%/: \t"))
		return "a device's name has 1 to 15 characters, and no blank, '%', '/' or ':'";
	memcpy(value, text, len + 1);
	return NULL;
}

static const struct conf_type conf_device = {CONF_TEXT_SIZE, parse_device, conf_print_text};

static const char *const forwarding_names[] = {"auto", "kernel", "daemon", NULL};

#define AT(field) offsetof(struct builtin_conf, field)

const struct conf_key builtin_conf_keys[] = {
        {"device", AT(device), &conf_device, "premap0"},
        {"table", AT(table), &conf_number, "4341", 256, INT32_MAX},
        {"rule-priority", AT(rule_priority), &conf_number, "4341", 1, 32763},
        {"mtu", AT(mtu), &conf_number, "1500", IPV6_MTU_MIN, 65000},
        {"queue-packets", AT(queue_packets), &conf_number, "128", 0, 65536},
        {"queue-total-kib", AT(queue_total_kib), &conf_number, "16384", 1, 1 << 20},
        {"queue-ms", AT(queue_ms), &conf_number, "3000", 1, 60000},
        {"offload", AT(offload), &conf_bool, "true"},
        {"forwarding", AT(forwarding), &conf_choice, "auto", .choices = forwarding_names},
        {"own-traffic", AT(own_traffic), &conf_bool, "false"},
        {"check-source", AT(check_source), &conf_bool, "true"},
        {"native", AT(native), &conf_bool, "false"},
        {"proxy-etrs", AT(proxy_etrs), &conf_locator, .list = LOCATORS_MAX},
        {"proxy-for", AT(proxy_for), &conf_prefix, .list = 1024},
        {"proxy-to", AT(proxy_to), &conf_prefix, .list = 1024},
        {"proxy-itrs", AT(proxy_itrs), &conf_prefix, .list = 256},
        {0},
};
