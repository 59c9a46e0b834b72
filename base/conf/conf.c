/* From a file's tree to the program's struct, by the program's table. */
#include "base/conf/conf.h"

#include <stdarg.h>
#include <stdlib.h>

#include "base/conf/parser.h"

#define CONF_FILE_MAX ((size_t)16 * 1024 * 1024)

/* The bytes of the struct that one line set. */
struct origin {
	uintptr_t start;
	size_t size;
	unsigned line;
	bool nested; /* an untitled section, whose address is also that of its first field */
};

struct conf_file {
	const char *path, *root;
	struct error *error;
	struct origin *origins; /* by address, once the struct is filled */
	size_t count, room;
};

struct any_list {
	char *at;
	size_t count;
};

static bool out_of_memory(struct conf_file *file)
{
	return error_set(file->error, "%s: out of memory", file->path);
}

static bool record(struct conf_file *file, const void *field, size_t size, unsigned line,
                   bool nested)
{
	if (file->count == file->room) {
		size_t room = 2 * file->room + 32;
		struct origin *grown = reallocarray(file->origins, room, sizeof(*grown));

		if (!grown)
			return out_of_memory(file);
		file->origins = grown;
		file->room = room;
	}
	file->origins[file->count++] = (struct origin){(uintptr_t)field, size, line, nested};
	return true;
}

const char *conf_path_inside(const char *root, const char *path)
{
	size_t len = root ? strlen(root) : 0;

	while (len && root[len - 1] == '/')
		len--;
	return len && strncmp(path, root, len) == 0 && path[len] == '/' ? path + len : path;
}

static const char *resolve_path(const struct conf_file *file, const char *text, char *path)
{
	const char *slash = strrchr(file->path, '/');
	int folder = slash && *text && *text != '/' ? (int)(slash + 1 - file->path) : 0;

	if (snprintf(path, CONF_PATH_SIZE, "%.*s%s", folder, file->path,
	             conf_path_inside(file->root, text)) >= CONF_PATH_SIZE)
		return "the path is too long";
	return NULL;
}

static const char *convert(const struct conf_file *file, const struct conf_key *key,
                           const char *text, void *value)
{
	return key->type == &conf_path ? resolve_path(file, text, value)
	                               : key->type->parse(key, text, value);
}

static bool fill_value(struct conf_file *file, const struct conf_key *key,
                       const struct conf_node *word, void *value)
{
	const char *why = convert(file, key, word->text, value);

	if (!why)
		return record(file, value, key->type->size, word->line, false);
	if (word->hidden || key->type == &conf_secret)
		return error_at(file->error, file->path, word->line, "%s: %s", key->name, why);
	return error_at(file->error, file->path, word->line, "%s \"%.300s\": %s", key->name,
	                word->text, why);
}

static bool list_make(struct conf_file *file, struct any_list *list, size_t count, size_t size)
{
	list->at = count ? calloc(count, size) : NULL;
	list->count = list->at ? count : 0;
	return list->count == count || out_of_memory(file);
}

static bool fill_preset(struct conf_file *file, const struct conf_key *key, char *field)
{
	const char *text = key->preset;
	size_t count = 1;

	if (!text || !*text)
		return true;
	if (key->list) {
		for (const char *c = text; *c; c++)
			count += *c == ',';
		if (!list_make(file, (void *)field, count, key->type->size))
			return false;
		field = ((struct any_list *)(void *)field)->at;
	}
	for (size_t i = 0; i < count; i++) {
		size_t len = key->list ? strcspn(text, ",") : strlen(text);
		char item[CONF_PATH_SIZE];

		snprintf(item, sizeof(item), "%.*s", (int)len, text);
		const char *why =
		        convert(file, key, item + strspn(item, " "), field + i * key->type->size);

		if (why)
			return error_at(file->error, file->path, 1, "the default of %s: %s",
			                key->name, why);
		text += len + 1;
	}
	return true;
}

static bool fill_list(struct conf_file *file, const struct conf_key *key,
                      const struct conf_node *setting, unsigned section_line, struct any_list *list)
{
	size_t i = 0;

	if (!list_make(file, list, MIN(setting->count, key->list), key->type->size))
		return false;
	for (const struct conf_node *word = setting->first; word; word = word->next, i++) {
		if (i == key->list)
			return error_at(file->error, file->path, word->line,
			                "%s takes at most %zu values", key->name, key->list);
		if (!fill_value(file, key, word, list->at + i * key->type->size))
			return false;
	}
	return record(file, list, sizeof(*list), i ? setting->first->line : section_line, false);
}

static const struct conf_node *first_of(const struct conf_node *setting)
{
	return setting ? setting->first : NULL;
}

static bool fill_secret(struct conf_file *file, const struct conf_key *key,
                        const struct conf_node *section, struct secret *secret)
{
	char name[CONF_NAME_SIZE], path[CONF_PATH_SIZE];
	const struct conf_node *word = first_of(conf_setting(section, key->name));
	const struct conf_node *key_file =
	        first_of(conf_setting(section, conf_secret_file_name(key, name)));
	struct error cause;

	if (!key_file)
		return !word || fill_value(file, key, word, secret);
	if (word)
		return error_at(file->error, file->path, MAX(word->line, key_file->line),
		                "set %s or %s, not both", key->name, name);
	const char *why = resolve_path(file, key_file->text, path);

	if (why || !secret_load(path, secret, &cause))
		return error_at(file->error, file->path, key_file->line, "%s: %s", name,
		                why ? why : cause.text);
	return record(file, secret, sizeof(*secret), key_file->line, false);
}

static bool fill(struct conf_file *file, const struct conf_key *keys,
                 const struct conf_node *section, char *conf);

static bool fill_titled(struct conf_file *file, const struct conf_key *key,
                        const struct conf_node *setting, struct any_list *list)
{
	size_t i = 0;

	if (!list_make(file, list, MIN(setting->count, key->list), key->size))
		return false;
	for (const struct conf_node *section = setting->first; section;
	     section = section->next, i++) {
		const char *title = section->text;
		unsigned line = section->line;

		if (i == key->list)
			return error_at(file->error, file->path, line, "at most %zu %s sections",
			                key->list, key->name);
		char *item = list->at + i * key->size;

		/* A title goes into JSON, which takes only UTF-8. */
		if (!*title || !text_to_utf8(item, CONF_TEXT_SIZE, title))
			return error_at(file->error, file->path, line, "a title has 1 to %d bytes",
			                CONF_TEXT_SIZE - 1);
		if ((!i && !record(file, list, sizeof(*list), line, false)) ||
		    !record(file, item, key->size, line, false) ||
		    !fill(file, key->keys, section, item))
			return false;
	}
	return true;
}

/* The size of the struct that the keys describe, up to the end of its last field. */
static size_t extent(const struct conf_key *keys)
{
	size_t end = 0;

	for (const struct conf_key *key = keys; key->name; key++) {
		size_t size = key->type ? key->type->size : extent(key->keys);

		end = MAX(end, key->offset + (key->list ? sizeof(struct any_list) : size));
	}
	return end;
}

static bool fill_key(struct conf_file *file, const struct conf_key *key,
                     const struct conf_node *section, void *field)
{
	const struct conf_node *setting = conf_setting(section, key->name);

	if (!key->type && key->list)
		return !setting || fill_titled(file, key, setting, field);
	if (!key->type)
		return (!setting || record(file, field, MAX(key->size, extent(key->keys)),
		                           setting->first->line, true)) &&
		       fill(file, key->keys, first_of(setting), field);
	if (section && key->type == &conf_secret)
		return fill_secret(file, key, section, field);
	if (!setting)
		return fill_preset(file, key, field);
	return key->list ? fill_list(file, key, setting, section->line, field)
	                 : fill_value(file, key, setting->first, field);
}

/* A NULL section is one that the file lacks. */
static bool fill(struct conf_file *file, const struct conf_key *keys,
                 const struct conf_node *section, char *conf)
{
	for (const struct conf_key *key = keys; key->name; key++)
		if (!fill_key(file, key, section, conf + key->offset))
			return false;
	return true;
}

static void free_lists(const struct conf_key *keys, char *conf)
{
	for (const struct conf_key *key = keys; key->name; key++) {
		struct any_list *list = key->list ? (void *)(conf + key->offset) : NULL;

		if (!key->type && !list)
			free_lists(key->keys, conf + key->offset);
		for (size_t i = 0; !key->type && list && i < list->count; i++)
			free_lists(key->keys, list->at + i * key->size);
		if (list)
			free(list->at);
	}
}

void conf_free(const struct conf_schema *schema, void *conf)
{
	if (!conf)
		return;
	if (schema->release)
		schema->release(conf);
	free_lists(schema->keys, conf);
	free(conf);
}

static int by_address(const void *left, const void *right)
{
	const struct origin *a = left, *b = right;

	return a->start != b->start ? (a->start > b->start) - (a->start < b->start)
	                            : a->nested - b->nested;
}

static void *parse_inside(const struct conf_schema *schema, const char *chroot, const char *path,
                          const char *text, struct error *error)
{
	struct conf_file file = {.path = path, .root = chroot, .error = error};
	struct conf_node root = {.line = 1};
	void *conf = calloc(1, schema->size);
	bool valid = conf ? conf_tree_parse(&root, schema->keys, path, text, error) &&
	                             fill(&file, schema->keys, &root, conf)
	                  : out_of_memory(&file);

	conf_node_free(root.first);
	if (file.count)
		qsort(file.origins, file.count, sizeof(*file.origins), by_address);
	valid = valid && (!schema->check || schema->check(&file, conf));
	free(file.origins);
	if (!valid)
		conf_free(schema, conf);
	return valid ? conf : NULL;
}

void *conf_parse(const struct conf_schema *schema, const char *path, const char *text,
                 struct error *error)
{
	return parse_inside(schema, NULL, path, text, error);
}

void *conf_load_inside(const struct conf_schema *schema, const char *root, const char *path,
                       struct error *error)
{
	char *text = text_load(path, CONF_FILE_MAX, error);
	void *conf = text ? parse_inside(schema, root, path, text, error) : NULL;

	free(text);
	return conf;
}

void *conf_load(const struct conf_schema *schema, const char *path, struct error *error)
{
	return conf_load_inside(schema, NULL, path, error);
}

unsigned conf_line(const struct conf_file *file, const void *field)
{
	const struct origin wanted = {.start = (uintptr_t)field}, *found = NULL;

	if (file->count)
		found = bsearch(&wanted, file->origins, file->count, sizeof(wanted), by_address);
	return found ? found->line : 0;
}

bool conf_refuse(struct conf_file *file, const void *field, const char *format, ...)
{
	struct origin closest = {.size = SIZE_MAX, .line = 1};
	char cause[sizeof(file->error->text)];
	va_list args;

	for (size_t i = 0; i < file->count; i++) {
		const struct origin *origin = &file->origins[i];

		if ((uintptr_t)field - origin->start < origin->size && origin->size < closest.size)
			closest = *origin;
	}
	va_start(args, format);
	vsnprintf(cause, sizeof(cause), format, args);
	va_end(args);
	return error_at(file->error, file->path, closest.line, "%s", cause);
}

const char *conf_file_path(const struct conf_file *file)
{
	return file->path;
}

struct error *conf_error(struct conf_file *file)
{
	return file->error;
}
