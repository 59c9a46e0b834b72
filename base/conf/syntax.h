/* Private to the loader: libconfuse's tree of a file, each value as text with its line. */
#pragma once

#include <confuse.h>

#include "base/conf/conf.h"

#define CONF_NAME_SIZE 64

/* What cfg_getnptr() returns. */
struct conf_word {
	const cfg_opt_t *option;
	unsigned line;
	bool hidden; /* its line may hold a key */
	char text[];
};

/* Returns a tree for cfg_free(), or NULL. Every section is repeatable in it. */
cfg_t *conf_syntax_parse(const struct conf_key *keys, const char *path, const char *text,
                         struct error *error);
unsigned conf_section_line(cfg_t *section);
/* The name of a secret's twin. */
void conf_twin_name(const struct conf_key *key, char name[CONF_NAME_SIZE]);
