/* premap.conf, the Unbound module's configuration. */
#pragma once

#include "lisp/trigger/conf.h"

struct module_conf {
	struct trigger_conf sender;
	CONF_LIST(uint32_t) send; /* becomes sender.forms */
	char metrics_file[CONF_PATH_SIZE];
	uint32_t hold_ms;
	bool local;
};

extern const struct conf_schema module_conf_schema;
