/*
 * Private to the loader: a file as a tree, its names checked and its values still text.
 *
 *   file    = setting*
 *   setting = NAME "=" WORD  |  NAME "=" "{" [WORD ("," WORD)* [","]] "}"
 *           | NAME [TITLE] "{" setting* "}"
 */
#pragma once

#include "base/conf/types.h"

#define CONF_NAME_SIZE 64

/*
 * A section's children are its settings, one for each name. A setting's children are its values,
 * or the sections of that name, in the file's order.
 */
struct conf_node {
	struct conf_node *first, *last, *next;
	size_t count;
	void *titles;  /* a tsearch() tree of the titles of a setting's sections */
	unsigned line; /* a section's is that of its '{' */
	bool hidden;   /* its line may hold a key */
	char text[];   /* the title, the name or the value */
};

/* Reads the file into a section that may set `keys`. Free root->first, also after a failure. */
bool conf_tree_parse(struct conf_node *root, const struct conf_key *keys, const char *path,
                     const char *text, struct error *error);
void conf_node_free(struct conf_node *node); /* with its children and the nodes after it */
/* Returns NULL if the section is NULL or does not set that name. */
struct conf_node *conf_setting(const struct conf_node *section, const char *name);
/* "key-file" for "key": the name that reads a secret from a file. Returns `name`. */
const char *conf_secret_file_name(const struct conf_key *key, char name[CONF_NAME_SIZE]);
