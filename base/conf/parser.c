#include "base/conf/parser.h"

#include <search.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

#include "base/conf/lexer.h"

/* An error at the current token. It quotes the word only from a line that cannot hold a key. */
static bool refuse(const struct conf_lexer *lexer, const char *cause, const char *word)
{
	unsigned line = lexer->token_line;

	if (lexer->token == TOKEN_END)
		return error_at(lexer->error, lexer->path, line, "premature end of file");
	if (lexer->lines[line] != LINE_HAS_SETTING)
		return error_at(lexer->error, lexer->path, line, "%s", cause);
	return error_at(lexer->error, lexer->path, line, "%s '%.180s'", cause, word);
}

static bool refuse_token(const struct conf_lexer *lexer)
{
	return refuse(lexer, "unexpected token", lexer->text);
}

const char *conf_secret_file_name(const struct conf_key *key, char name[CONF_NAME_SIZE])
{
	snprintf(name, CONF_NAME_SIZE, "%s-file", key->name);
	return name;
}

static bool refuse_name(const struct conf_lexer *lexer, const struct conf_key *keys)
{
	char *text = lexer->error->text, name[CONF_NAME_SIZE];

	refuse(lexer, "no such option", lexer->text);
	for (const struct conf_key *key = keys; key->name; key++) {
		bool secret = key->type == &conf_secret;
		size_t used = strlen(text);

		snprintf(text + used, sizeof(lexer->error->text) - used, "%s%s%s%s",
		         key == keys ? "; here you can set " : ", ", key->name, secret ? ", " : "",
		         secret ? conf_secret_file_name(key, name) : "");
	}
	return false;
}

/* A node on the current token's line. Out of memory, it sets the error and returns NULL. */
static struct conf_node *add_node(const struct conf_lexer *lexer, struct conf_node *parent,
                                  const char *text)
{
	size_t size = strlen(text) + 1;
	struct conf_node *node = calloc(1, sizeof(*node) + size);

	if (!node) {
		error_set(lexer->error, "%s: out of memory", lexer->path);
		return NULL;
	}
	node->line = lexer->token_line;
	node->hidden = lexer->lines[node->line] & LINE_HAS_KEY;
	memcpy(node->text, text, size);
	*(parent->count++ ? &parent->last->next : &parent->first) = node;
	parent->last = node;
	return node;
}

static void keep_title(UNUSED void *title)
{
}

void conf_node_free(struct conf_node *node)
{
	for (struct conf_node *next; node; node = next) {
		next = node->next;
		tdestroy(node->titles, keep_title);
		conf_node_free(node->first);
		free(node);
	}
}

struct conf_node *conf_setting(const struct conf_node *section, const char *name)
{
	struct conf_node *setting = section ? section->first : NULL;

	while (setting && strcasecmp(setting->text, name) != 0)
		setting = setting->next;
	return setting;
}

/* Also gives the name as the table spells it. */
static const struct conf_key *find_key(const struct conf_key *keys, const char *word,
                                       char name[CONF_NAME_SIZE])
{
	for (const struct conf_key *key = keys; key->name; key++) {
		snprintf(name, CONF_NAME_SIZE, "%s", key->name);
		if (strcasecmp(word, name) == 0)
			return key;
		if (key->type == &conf_secret &&
		    !strcasecmp(word, conf_secret_file_name(key, name)))
			return key;
	}
	return NULL;
}

static int by_title(const void *a, const void *b)
{
	return strcasecmp(a, b);
}

static bool parse_values(struct conf_lexer *lexer, const struct conf_key *key,
                         struct conf_node *setting)
{
	if (conf_lexer_next(lexer) != '=')
		return refuse(lexer, "missing equal sign after option", setting->text);
	bool braces = conf_lexer_next(lexer) == '{' && key->list;

	if (braces && conf_lexer_next(lexer) == '}')
		return !setting->count || error_at(lexer->error, lexer->path, setting->first->line,
		                                   "this list is set again further down");
	if (lexer->token == TOKEN_WORD && setting->count)
		return error_at(lexer->error, lexer->path, lexer->token_line,
		                "%s is already set on line %u", setting->text,
		                setting->first->line);
	do {
		if (lexer->token != TOKEN_WORD)
			return refuse_token(lexer);
		if (!add_node(lexer, setting, lexer->text))
			return false;
	} while (braces && conf_lexer_next(lexer) == ',' && conf_lexer_next(lexer) != '}');
	return !braces || lexer->token == '}' || refuse_token(lexer);
}

static bool parse_settings(struct conf_lexer *lexer, const struct conf_key *keys,
                           struct conf_node *section);

static bool parse_section(struct conf_lexer *lexer, const struct conf_key *key,
                          struct conf_node *setting)
{
	if (key->list && conf_lexer_next(lexer) != TOKEN_WORD)
		return refuse(lexer, "missing title for section", key->name);
	struct conf_node *section = add_node(lexer, setting, key->list ? lexer->text : "");

	if (!section)
		return false;
	if (conf_lexer_next(lexer) != '{')
		return refuse(lexer, "missing opening brace for section", key->name);
	section->line = lexer->token_line;
	char **title = tsearch(section->text, &setting->titles, by_title);

	if (!title)
		return error_set(lexer->error, "%s: out of memory", lexer->path);
	if (*title == section->text)
		return parse_settings(lexer, key->keys, section);
	return key->list
	               ? refuse(lexer, "found duplicate title", section->text)
	               : error_at(lexer->error, lexer->path, section->line,
	                          "%s is already set on line %u", key->name, setting->first->line);
}

static bool parse_setting(struct conf_lexer *lexer, const struct conf_key *keys,
                          struct conf_node *section)
{
	char name[CONF_NAME_SIZE];
	const struct conf_key *key = find_key(keys, lexer->text, name);

	if (!key)
		return refuse_name(lexer, keys);
	struct conf_node *setting = conf_setting(section, name);

	if (!setting && !(setting = add_node(lexer, section, name)))
		return false;
	return key->type ? parse_values(lexer, key, setting) : parse_section(lexer, key, setting);
}

/* Up to the section's '}' or the file's end. The lexer has checked that the braces pair up. */
static bool parse_settings(struct conf_lexer *lexer, const struct conf_key *keys,
                           struct conf_node *section)
{
	while (conf_lexer_next(lexer) == TOKEN_WORD)
		if (!parse_setting(lexer, keys, section))
			return false;
	return lexer->token == '}' || lexer->token == TOKEN_END || refuse_token(lexer);
}

bool conf_tree_parse(struct conf_node *root, const struct conf_key *keys, const char *path,
                     const char *text, struct error *error)
{
	struct conf_lexer lexer;
	bool parsed =
	        conf_lexer_open(&lexer, path, text, error) && parse_settings(&lexer, keys, root);

	free(lexer.lines);
	return parsed;
}
