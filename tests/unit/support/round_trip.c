#include "tests/unit/support/round_trip.h"

#include <stdlib.h>

#include "base/mem.h"

static bool differs(const char *what, const char *printed)
{
	fprintf(stderr, "%s, after this was printed:\n%s", what, printed);
	return false;
}

static const char *first_difference(const struct conf_key *keys, const char *a, const char *b);

static const char *value_difference(const struct conf_key *key, const void *a, const void *b)
{
	if (!key->type)
		return key->list && strcmp(a, b) != 0 ? key->name
		                                      : first_difference(key->keys, a, b);
	/* A key is never printed, so only its presence can be compared. */
	if (key->type == &conf_secret)
		return !((const struct secret *)a)->len == !((const struct secret *)b)->len
		               ? NULL
		               : key->name;
	return memcmp(a, b, key->type->size) == 0 ? NULL : key->name;
}

static const char *list_difference(const struct conf_key *key, const void *a, const void *b)
{
	const CONF_LIST(char) *first = a, *second = b;
	size_t size = key->type ? key->type->size : key->size;
	const char *name = first->count == second->count ? NULL : key->name;

	for (size_t i = 0; !name && i < first->count; i++)
		name = value_difference(key, first->at + i * size, second->at + i * size);
	return name;
}

/* The name of the first key whose values differ, or NULL. */
static const char *first_difference(const struct conf_key *keys, const char *a, const char *b)
{
	const char *name = NULL;

	for (const struct conf_key *key = keys; !name && key->name; key++)
		name = key->list ? list_difference(key, a + key->offset, b + key->offset)
		                 : value_difference(key, a + key->offset, b + key->offset);
	return name;
}

/* Blanks out the '#' that starts a line. The printer writes one before each key and mapping. */
static void uncomment(char *text)
{
	for (char *line = text; line; line = strchr(line, '\n')) {
		line += strspn(line, "\n ");
		if (*line == '#')
			*line = ' ';
	}
}

bool conf_round_trips(const struct conf_schema *schema, const char *path, const void *conf)
{
	char *printed;
	size_t len;
	FILE *out = must_have(open_memstream(&printed, &len));
	struct error error;

	conf_print(schema, conf, out);
	fclose(out);
	uncomment(printed);
	for (char *hidden = printed; (hidden = strstr(hidden, "= (hidden)\n")); hidden++)
		hidden[2] = hidden[9] = '"';
	void *again = conf_parse(schema, path, printed, &error);
	const char *why = again ? first_difference(schema->keys, conf, again) : error.text;
	bool same = !why || differs(why, printed);

	conf_free(schema, again);
	free(printed);
	return same;
}

static bool lines_equal(const struct mapfile_line *a, const struct mapfile_line *b, bool with_tags)
{
	struct record first, second;

	mapfile_record(a, &first);
	mapfile_record(b, &second);
	return prefix_equal(&a->eid, &b->eid) && a->ttl == b->ttl &&
	       first.locator_count == second.locator_count &&
	       !memcmp(first.locators, second.locators,
	               first.locator_count * sizeof(struct locator)) &&
	       (!with_tags || mapfile_tags_equal(a->tags, b->tags));
}

static bool loads_as(const char *printed, const struct mapfile *file, bool with_tags)
{
	char *text = must_have(strdup(printed));
	struct error error;
	struct mapfile *again = mapfile_parse("printed", text, &error);
	bool same = again && again->count == file->count;

	for (size_t i = 0; same && i < file->count; i++)
		same = lines_equal(&file->lines[i], &again->lines[i], with_tags);
	if (!same)
		differs(again ? "other mappings" : error.text, printed);
	mapfile_free(again);
	free(text);
	return same;
}

/* There are two printers: one for records, and the one of -nv, which also gives as= and name=. */
bool mapfile_round_trips(const struct mapfile *file)
{
	char *records, *described;
	size_t len;
	FILE *out = must_have(open_memstream(&records, &len));
	struct record record;

	for (size_t i = 0; i < file->count; i++) {
		mapfile_record(&file->lines[i], &record);
		mapfile_print(&record, out);
	}
	fclose(out);
	out = must_have(open_memstream(&described, &len));
	mapfile_describe(file, out);
	fclose(out);
	uncomment(strchr(described, '\n')); /* the first line gives the count */
	bool same = loads_as(records, file, false) && loads_as(described, file, true);

	free(records);
	free(described);
	return same;
}
