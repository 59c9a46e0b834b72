#include "base/conf/syntax.h"

#include <stdlib.h>

#include "base/conf/source.h"

/* libconfuse's callbacks take no context, and its scanner is global anyway. */
static struct parse {
	const char *path;
	struct conf_source source;
	struct error *error;
	bool failed;
	const cfg_opt_t *replaced; /* the first to lose a value to a later one */
	unsigned replaced_line;
} * parse;

static unsigned line_of(const cfg_t *section)
{
	return MIN((unsigned)MAX(section->line, 1), parse->source.line_count);
}

static void list_options(const cfg_t *section, char *text, size_t size)
{
	const char *before = "; here you can set ";
	size_t used = strlen(text);

	for (const cfg_opt_t *option = section->opts; option->name && used < size; option++) {
		if (strcmp(option->name, CONF_SECTION_MARK) == 0)
			continue;
		used += (size_t)snprintf(text + used, size - used, "%s%s", before, option->name);
		before = ", ";
	}
}

static void drop_placeholders(const char *format, char *text, size_t size)
{
	static const char placeholder[] = " '%s'";

	snprintf(text, size, "%s", format);
	for (char *at; (at = strstr(text, placeholder));)
		memmove(at, at + strlen(placeholder), strlen(at + strlen(placeholder)) + 1);
}

PRINTF_LIKE(2, 0) static void report(cfg_t *section, const char *format, va_list args)
{
	unsigned line = line_of(section);
	char cause[1000];

	if (parse->failed)
		return;
	parse->failed = true;
	if (parse->source.lines[line] == LINE_HAS_SETTING)
		vsnprintf(cause, 200, format, args);
	else
		drop_placeholders(format, cause, sizeof(cause));
	if (strstr(format, "no such option"))
		list_options(section, cause, sizeof(cause));
	error_at(parse->error, parse->path, line, "%s", cause);
}

static int capture(cfg_t *section, cfg_opt_t *option, const char *text, void *result)
{
	size_t size = strlen(text) + 1;
	struct conf_word *word = malloc(sizeof(*word) + size);

	if (!word)
		return -1;
	word->option = option;
	word->line = line_of(section);
	word->hidden = parse->source.lines[word->line] & LINE_HAS_KEY;
	memcpy(word->text, text, size);
	*(void **)result = word;
	return 0;
}

/* libconfuse lets the last of two settings win. Its only sign is that it frees the first. */
static void discard(void *value)
{
	struct conf_word *word = value;

	if (parse && word && !parse->replaced) {
		parse->replaced = word->option;
		parse->replaced_line = word->line;
	}
	free(word);
}

static int refuse_repeat(cfg_t *section, cfg_opt_t *option)
{
	if (parse->replaced != option)
		return 0;
	parse->failed = true;
	error_at(parse->error, parse->path, line_of(section), "%s is already set on line %u",
	         option->name, parse->replaced_line);
	return -1;
}

void conf_twin_name(const struct conf_key *key, char name[CONF_NAME_SIZE])
{
	snprintf(name, CONF_NAME_SIZE, "%s-file", key->name);
}

static cfg_opt_t value_option(const char *name, bool list)
{
	return (cfg_opt_t){.name = strdup(name),
	                   .type = CFGT_PTR,
	                   .flags = CFGF_NODEFAULT | (list ? CFGF_LIST : 0),
	                   .parsecb = capture,
	                   .validcb = refuse_repeat,
	                   .freecb = discard};
}

static void options_free(cfg_opt_t *options)
{
	for (cfg_opt_t *option = options; option && option->type != CFGT_NONE; option++) {
		free((char *)option->name);
		options_free(option->subopts);
	}
	free(options);
}

static cfg_opt_t *options_new(const struct conf_key *keys, bool *complete)
{
	size_t count = 0;

	while (keys[count].name)
		count++;
	cfg_opt_t *options = calloc(2 * count + 2, sizeof(*options)), *next = options;
	char twin[CONF_NAME_SIZE];

	if (!options) {
		*complete = false;
		return NULL;
	}
	for (const struct conf_key *key = keys; key->name; key++) {
		if (key->type)
			*next++ = value_option(key->name, key->list);
		else
			*next++ = (cfg_opt_t){
			        .name = strdup(key->name),
			        .type = CFGT_SEC,
			        .flags = CFGF_MULTI |
			                 (key->list ? CFGF_TITLE | CFGF_NO_TITLE_DUPES : 0),
			        .subopts = options_new(key->keys, complete)};
		if (key->type == &conf_secret) {
			conf_twin_name(key, twin);
			*next++ = value_option(twin, false);
		}
	}
	*next++ = value_option(CONF_SECTION_MARK, false);
	while (next-- > options)
		*complete = *complete && next->name;
	return options;
}

static cfg_t *tree_new(const struct conf_key *keys)
{
	bool complete = true;
	cfg_opt_t *options = options_new(keys, &complete);
	cfg_t *tree = complete ? cfg_init(options, CFGF_NOCASE) : NULL;

	options_free(options);
	if (tree)
		cfg_set_error_function(tree, report);
	return tree;
}

static bool tree_fill(cfg_t *tree, struct parse *state)
{
	parse = state;
	bool parsed = cfg_parse_buf(tree, state->source.text) == CFG_SUCCESS;

	if (!parsed && !state->failed)
		error_at(state->error, state->path, line_of(tree), "this is not a setting");
	else if (parsed && state->replaced)
		parsed = error_at(state->error, state->path, state->replaced_line,
		                  "this list is set again further down");
	parse = NULL;
	return parsed;
}

cfg_t *conf_syntax_parse(const struct conf_key *keys, const char *path, const char *text,
                         struct error *error)
{
	struct parse state = {.path = path, .error = error};
	cfg_t *tree = NULL;

	if (conf_source_read(&state.source, path, text, error)) {
		tree = tree_new(keys);
		if (!tree) {
			error_set(error, "%s: out of memory", path);
		} else if (!tree_fill(tree, &state)) {
			cfg_free(tree);
			tree = NULL;
		}
	}
	conf_source_release(&state.source);
	return tree;
}

unsigned conf_section_line(cfg_t *section)
{
	const struct conf_word *mark = cfg_getptr(section, CONF_SECTION_MARK);

	return mark ? mark->line : 1;
}
