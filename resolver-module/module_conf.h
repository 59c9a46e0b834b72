/* premap.conf, the Unbound module's configuration. */
#pragma once

#include "base/conf/conf.h"
#include "wire/trigger.h"

#define MODULE_GROUPS_MAX 16

#define FORM_BIT(form) (1U << (form))
#define QUERY_FORMS (FORM_BIT(TRIGGER_QUERY) | FORM_BIT(TRIGGER_NAME_REQUEST))
#define ANSWER_FORMS (FORM_BIT(TRIGGER_RESPONSE) | FORM_BIT(TRIGGER_ADDRESS_REQUEST))

struct module_conf {
	CONF_LIST(struct addr) groups;
	CONF_LIST(uint32_t) send;
	CONF_LIST(struct name) skip;
	char interface[CONF_TEXT_SIZE];
	char metrics_file[CONF_PATH_SIZE];
	uint32_t port, ttl, rate, hold_ms;
	struct secret key;
	unsigned forms; /* `send`, as a FORM_BIT() each */
};

extern const struct conf_schema module_conf_schema;
