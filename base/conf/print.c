/* A configuration as understood, in the file's own syntax. */
#include "base/conf/conf.h"

#define INDENT 4

static void print_quoted(const char *text, FILE *out)
{
	fputc('"', out);
	for (; *text; text++) {
		if (*text == '"' || *text == '\\')
			fputc('\\', out);
		fputc(*text, out);
	}
	fputc('"', out);
}

static void print_value(const struct conf_key *key, const void *value, FILE *out)
{
	const struct conf_type *type = key->type;
	char text[2 * CONF_PATH_SIZE];

	type->print(key, value, text, sizeof(text));
	if (type->bare)
		fputs(text, out);
	else
		print_quoted(text, out);
}

/* Zero stands for "not set", unless it is a value like any other. */
static bool is_unset(const struct conf_key *key, const char *field)
{
	if (key->type == &conf_bool || key->type == &conf_choice ||
	    (key->type == &conf_number && !key->min) || (key->preset && *key->preset))
		return false;
	for (size_t i = 0; i < key->type->size; i++)
		if (field[i])
			return false;
	return true;
}

static void print_list(const struct conf_key *key, const void *field, int indent, FILE *out)
{
	const CONF_LIST(char) *list = field;

	if (!list->count && !key->preset)
		return;
	fprintf(out, "%*s%s = {", indent, "", key->name);
	for (size_t i = 0; i < list->count; i++) {
		fputs(i ? ", " : "", out);
		print_value(key, list->at + i * key->type->size, out);
	}
	fputs("}\n", out);
}

static void print_keys(const struct conf_key *keys, const char *conf, int indent, FILE *out);

static void print_section(const struct conf_key *key, const char *section, int indent, FILE *out)
{
	fprintf(out, "%*s%s ", indent, "", key->name);
	if (key->list) {
		print_quoted(section, out);
		fputc(' ', out);
	}
	fputs("{\n", out);
	print_keys(key->keys, section, indent + INDENT, out);
	fprintf(out, "%*s}\n", indent, "");
}

static void print_key(const struct conf_key *key, const void *field, int indent, FILE *out)
{
	if (!key->type && key->list) {
		const CONF_LIST(char) *list = field;

		for (size_t i = 0; i < list->count; i++)
			print_section(key, list->at + i * key->size, indent, out);
	} else if (!key->type) {
		print_section(key, field, indent, out);
	} else if (key->list) {
		print_list(key, field, indent, out);
	} else if (!is_unset(key, field)) {
		fprintf(out, "%*s%s%s = ", indent, "", key->type == &conf_secret ? "# " : "",
		        key->name);
		print_value(key, field, out);
		fputc('\n', out);
	}
}

static void print_keys(const struct conf_key *keys, const char *conf, int indent, FILE *out)
{
	for (const struct conf_key *key = keys; key->name; key++)
		print_key(key, conf + key->offset, indent, out);
}

void conf_print(const struct conf_schema *schema, const void *conf, FILE *out)
{
	print_keys(schema->keys, conf, 0, out);
}
