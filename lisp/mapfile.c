#include "lisp/mapfile.h"

#include <endian.h>
#include <stdlib.h>
#include <strings.h>

#include "lisp/mapsheet.h"

#define MAPFILE_SIZE_MAX ((size_t)512 << 20)
#define REFUSAL "\"%.80s\": %s" /* the word, and why */
#define LINE_NAMES_MAX 64
#define DESCRIBED_MAX ((size_t)4 << 20) /* bytes; a configuration may have 16 MiB */

struct shared_tags {
	struct map_node node;
	struct mapfile_tags tags;
	size_t refs;
	struct name names[];
};

/* What one line says after its prefix. */
struct fields {
	uint32_t ttl, as;
	size_t locator_count, name_count;
	struct locator locators[LOCATORS_MAX];
	struct name names[LINE_NAMES_MAX];
};

const char *locator_parse(const char *text, struct locator *locator)
{
	char copy[64], *rest = copy;
	size_t len = strlen(text);
	uint32_t priority = 1, weight = 100;
	struct addr addr;

	if (len >= sizeof(copy))
		return "a locator is ADDRESS[,PRIORITY[,WEIGHT]]";
	memcpy(copy, text, len + 1);
	if (addr_parse(strsep(&rest, ","), &addr) || !addr_is_unicast(&addr))
		return "a locator is a unicast IPv4 or IPv6 address";
	if (rest && !number_parse(strsep(&rest, ","), UINT8_MAX, &priority))
		return "a locator's priority is 0 to 255";
	if (rest && !number_parse(rest, UINT8_MAX, &weight))
		return "a locator's weight is 0 to 255";
	*locator = locator_of(&addr);
	locator->priority = (uint8_t)priority;
	locator->weight = (uint8_t)weight;
	return NULL;
}

static const char *parse_locator(const struct conf_key *key UNUSED, const char *text, void *value)
{
	return locator_parse(text, value);
}

static void print_locator(const struct conf_key *key UNUSED, const void *value, char *text,
                          size_t size)
{
	const struct locator *locator = value;

	snprintf(text, size, "%s,%u,%u", ADDR_TEXT(&locator->addr), locator->priority,
	         locator->weight);
}

const struct conf_type conf_locator = {sizeof(struct locator), parse_locator, print_locator};

static const char *add_locator(const char *text, struct fields *fields)
{
	struct locator locator;
	const char *why = locator_parse(text, &locator);

	if (why)
		return why;
	if (fields->locator_count == LOCATORS_MAX)
		return "a mapping has at most 32 locators";
	for (size_t i = 0; i < fields->locator_count; i++)
		if (addr_equal(&fields->locators[i].addr, &locator.addr))
			return "the line has this locator twice";
	fields->locators[fields->locator_count++] = locator;
	return NULL;
}

static const char *set_once(const char *text, uint32_t *number)
{
	if (*number)
		return "the line sets this twice";
	return number_parse(text, UINT32_MAX, number) && *number
	               ? NULL
	               : "not a number from 1 to 4294967295";
}

/* What follows the keyword, if the text starts with it. */
static const char *after(const char *text, const char *keyword)
{
	size_t len = strlen(keyword);

	return strncasecmp(text, keyword, len) == 0 ? text + len : NULL;
}

static const char *add_field(const char *word, struct fields *fields)
{
	const char *value;

	if (!word[strspn(word, "0123456789")])
		return "a number alone could be a priority, a weight, a TTL or an AS; write "
		       "ADDRESS,PRIORITY,WEIGHT, ttl= or as=, or name the columns in a header";
	if (!strchr(word, '='))
		return add_locator(word, fields);
	if ((value = after(word, "ttl=")))
		return set_once(value, &fields->ttl);
	if ((value = after(word, "as=as")) || (value = after(word, "as=")))
		return set_once(value, &fields->as);
	if (!(value = after(word, "name=")))
		return "the options are ttl=, as= and name=";
	if (fields->name_count == LINE_NAMES_MAX)
		return "a mapping has at most 64 names";
	return name_parse(value, &fields->names[fields->name_count++]);
}

bool mapfile_refuse_emptied(const char *path, const char *way_out, struct error *error)
{
	return error_set(error, "%s has no mapping left; if you mean to drop them all, %s", path,
	                 way_out);
}

bool mapfile_tags_equal(const struct mapfile_tags *a, const struct mapfile_tags *b)
{
	if (a == b || !a || !b)
		return a == b;
	if (a->as != b->as || a->name_count != b->name_count)
		return false;
	for (size_t i = 0; i < a->name_count; i++)
		if (!name_equal(&a->names[i], &b->names[i]))
			return false;
	return true;
}

static const struct mapfile_tags *tags_get(struct map *map, const struct fields *fields)
{
	const struct mapfile_tags wanted = {fields->as, fields->name_count, fields->names};
	uint64_t hash = hash_u64(map_seed(), fields->as);

	if (!fields->as && !fields->name_count)
		return NULL;
	for (size_t i = 0; i < fields->name_count; i++)
		hash = hash_bytes(hash, fields->names[i].wire, fields->names[i].len);
	MAP_EACH (struct shared_tags, shared, map, hash, node) {
		if (mapfile_tags_equal(&shared->tags, &wanted)) {
			shared->refs++;
			return &shared->tags;
		}
	}
	struct shared_tags *shared =
	        must_alloc(sizeof(*shared) + fields->name_count * sizeof(struct name));

	shared->tags = (struct mapfile_tags){fields->as, fields->name_count, shared->names};
	shared->refs = 1;
	for (size_t i = 0; i < fields->name_count; i++)
		memcpy(&shared->names[i], &fields->names[i], 1U + fields->names[i].len);
	map_insert(map, &shared->node, hash);
	return &shared->tags;
}

static void tags_drop(struct map *map, const struct mapfile_tags *tags)
{
	struct shared_tags *shared = tags ? CONTAINER_OF(tags, struct shared_tags, tags) : NULL;

	if (!shared || --shared->refs)
		return;
	map_remove(map, &shared->node);
	free(shared);
}

/* Cuts the next word out of a line; NULL at its end. */
static char *next_word(char **rest)
{
	char *word = *rest, *end;
	size_t blank = 0;

	while (text_blank(word))
		word += text_blank(word);
	/* For speed, text_blank() is not called for visible ASCII, which is never a blank. */
	for (end = word; *end && ((*end > ' ' && *end <= '~') || !(blank = text_blank(end)));)
		end++;
	*rest = end + blank;
	*end = '\0';
	return end > word ? word : NULL;
}

/* Returns NULL, or why `word` is refused. */
static const char *add_line(struct mapfile *file, char *text, uint32_t number, const char **word)
{
	const char *first = *word = next_word(&text), *why;
	struct fields fields;
	struct prefix eid;

	if (!first)
		return NULL;
	fields.ttl = fields.as = 0;
	fields.locator_count = fields.name_count = 0;
	why = prefix_parse(first, &eid);
	if (why && !strpbrk(first, ".:/"))
		return "not a prefix; a title starts with #, or stands above a header that has "
		       "commas, semicolons or tabs and a column named prefix";
	while (!why && (*word = next_word(&text)))
		why = add_field(*word, &fields);
	if (why)
		return why;
	*word = first;
	if (!fields.locator_count)
		return "a mapping needs a locator";
	*APPEND(file->lines, file->count) = (struct mapfile_line){
	        eid, locset_get(&file->sets, fields.locators, fields.locator_count),
	        tags_get(&file->tags, &fields), fields.ttl ? fields.ttl : TTL_DEFAULT, number};
	return NULL;
}

/* The upper (0) or lower (1) 64 bits of the prefix's last address. */
static uint64_t last_address(const struct prefix *prefix, size_t half)
{
	size_t fixed = prefix->len - MIN(prefix->len, 64 * half);
	uint64_t word;

	memcpy(&word, prefix->addr.bytes + half * sizeof(word), sizeof(word));
	return be64toh(word) | (fixed < 64 ? UINT64_MAX >> fixed : 0);
}

/* The order of a prefix tree's walk: by last address, then the longer prefix first. */
static int compare_lines(const void *left, const void *right)
{
	const struct mapfile_line *a = left, *b = right;

	if (a->eid.iid != b->eid.iid)
		return a->eid.iid < b->eid.iid ? -1 : 1;
	if (a->eid.addr.afi != b->eid.addr.afi)
		return a->eid.addr.afi - b->eid.addr.afi;
	for (size_t half = 0; half < 2; half++) {
		uint64_t a_end = last_address(&a->eid, half), b_end = last_address(&b->eid, half);

		if (a_end != b_end)
			return a_end < b_end ? -1 : 1;
	}
	if (a->eid.len != b->eid.len)
		return b->eid.len - a->eid.len;
	return (a->line > b->line) - (a->line < b->line);
}

static bool sort_lines(struct mapfile *file, const char *path, struct error *error)
{
	if (file->count)
		qsort(file->lines, file->count, sizeof(*file->lines), compare_lines);
	for (size_t i = 1; i < file->count; i++) {
		const struct mapfile_line *first = &file->lines[i - 1], *again = &file->lines[i];

		if (prefix_equal(&first->eid, &again->eid))
			return error_at(error, path, again->line, "%s is already mapped on line %u",
			                PREFIX_TEXT(&again->eid), first->line);
	}
	return true;
}

/* Adds the row at `text`, and moves `text` to its end. */
static bool add_row(struct mapfile *file, struct mapsheet *sheet, const char **text,
                    const char *path, uint32_t number, struct error *error)
{
	char *plain = NULL;
	size_t len;
	FILE *out = must_have(open_memstream(&plain, &len));
	const char *word, *why = mapsheet_rewrite(sheet, text, out, &word);

	must_have(fclose(out) == 0 ? plain : NULL);
	if (why || (why = add_line(file, plain, number, &word)))
		error_at(error, path, number, REFUSAL, word, why);
	free(plain);
	return !why;
}

static bool read_lines(struct mapfile *file, const char *path, char *text, struct error *error)
{
	struct mapsheet sheet = {.header = mapsheet_find_header(text)};
	const char *done = sheet.header ? sheet.header : text, *word, *why;
	bool ok = true;

	for (uint32_t number = 1; ok && text; number++) {
		char *line = strsep(&text, "\n");

		/* A title, or a later line of a row that has been read. */
		if (line < done)
			continue;
		if (line == sheet.header || mapsheet_claims(&sheet, line)) {
			/* A row can go on past this line's end, which strsep() has cut. */
			if (text)
				text[-1] = '\n';
			done = line;
			ok = add_row(file, &sheet, &done, path, number, error);
			continue;
		}
		*strchrnul(line, '#') = '\0';
		if ((why = add_line(file, line, number, &word)))
			ok = error_at(error, path, number, REFUSAL, word, why);
	}
	sheet_row_clear(&sheet.row);
	return ok;
}

struct mapfile *mapfile_parse(const char *path, char *text, struct error *error)
{
	struct mapfile *file = NEW(struct mapfile);

	if (read_lines(file, path, text, error) && sort_lines(file, path, error))
		return file;
	mapfile_free(file);
	return NULL;
}

struct mapfile *mapfile_load(const char *path, struct error *error)
{
	char *text = text_load(path, MAPFILE_SIZE_MAX, error);
	struct mapfile *file = text ? mapfile_parse(path, text, error) : NULL;

	free(text);
	return file;
}

void mapfile_free(struct mapfile *file)
{
	if (!file)
		return;
	for (size_t i = 0; i < file->count; i++) {
		locset_drop(&file->sets, file->lines[i].locators);
		tags_drop(&file->tags, file->lines[i].tags);
	}
	free(file->lines);
	free(file);
}

void mapfile_record(const struct mapfile_line *line, struct record *record)
{
	memset(record, 0, offsetof(struct record, locators));
	record->eid = line->eid;
	record->ttl = line->ttl;
	locset_to_record(line->locators, record);
}

/* Returns the number of bytes. */
static size_t print_record(const struct record *record, FILE *out)
{
	char text[80];
	int len = fprintf(out, "%s", PREFIX_TEXT(&record->eid));

	for (size_t i = 0; i < record->locator_count; i++) {
		print_locator(NULL, &record->locators[i], text, sizeof(text));
		len += fprintf(out, " %s", text);
	}
	return (size_t)len + (size_t)fprintf(out, " ttl=%u", record->ttl);
}

void mapfile_print(const struct record *record, FILE *out)
{
	if (record_kind(record) != RECORD_MAPPING) {
		fprintf(out, "# %s %s\n", PREFIX_TEXT(&record->eid),
		        record_is_withdrawal(record) ? "withdrawn"
		                                     : action_name(record->action, 0));
		return;
	}
	print_record(record, out);
	fputc('\n', out);
}

static size_t describe_line(const struct mapfile_line *line, FILE *out)
{
	const struct mapfile_tags *tags = line->tags;
	struct record record;
	size_t len = (size_t)fprintf(out, "# ");

	mapfile_record(line, &record);
	len += print_record(&record, out);
	if (tags && tags->as)
		len += (size_t)fprintf(out, " as=%u", tags->as);
	for (size_t i = 0; tags && i < tags->name_count; i++)
		len += (size_t)fprintf(out, " name=%s", NAME_TEXT(&tags->names[i]));
	return len + (size_t)fprintf(out, "\n");
}

void mapfile_describe(const struct mapfile *file, FILE *out)
{
	size_t shown = 0;

	fprintf(out, "# Mappings read from the file: %zu\n", file->count);
	for (size_t len = 0; shown < file->count && len < DESCRIBED_MAX; shown++)
		len += describe_line(&file->lines[shown], out);
	if (shown < file->count)
		fprintf(out, "# and %zu more\n", file->count - shown);
}
