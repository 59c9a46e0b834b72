#include "lisp/mapsheet.h"

#include <ctype.h>
#include <string.h>

#include "base/text.h"

#define SEPARATORS ",;\t"

enum kind {
	WORDS, /* as they would stand in a plain line */
	PREFIX,
	INSTANCE,
	LOCATOR,
	PRIORITY,
	WEIGHT,
	TTL,
	AS,
	NAMES,
	COMMENT,
	UNKNOWN,
};

struct row {
	char separator;
	size_t count;
	char *cells[MAPSHEET_COLUMNS_MAX];
};

/* Only the letters of a heading count, so "EID-prefix" and "RLOC 2" are known. */
static enum kind kind_of(const char *heading, size_t len)
{
	static const char *const known[] = {
	        [WORDS] = " options ",
	        [PREFIX] = " prefix eid eidprefix network subnet ",
	        [INSTANCE] = " instance instanceid iid ",
	        [LOCATOR] = " locator locators rloc rlocs ",
	        [PRIORITY] = " priority ",
	        [WEIGHT] = " weight ",
	        [TTL] = " ttl ttlmin ttlminutes ",
	        [AS] = " as asn ",
	        [NAMES] = " name names ",
	        [COMMENT] = " comment comments note notes remark remarks description ",
	};
	char word[24] = " ";
	size_t used = 1;

	for (size_t i = 0; i < len && used < sizeof(word) - 2; i++)
		if (isalpha((uint8_t)heading[i]))
			word[used++] = (char)tolower((uint8_t)heading[i]);
	word[used] = ' ';
	for (size_t i = 0; i < ARRAY_LEN(known); i++)
		if (strstr(known[i], word))
			return (enum kind)i;
	return len ? UNKNOWN : WORDS;
}

static size_t blanks(const char *text, char separator)
{
	size_t len = 0;

	while (text[len] != separator && text_blank(text + len))
		len += text_blank(text + len);
	return len;
}

static bool names_a_prefix_column(const char *line)
{
	for (size_t len; *line && *line != '#'; line += len + (line[len] && line[len] != '#')) {
		len = strcspn(line, SEPARATORS "#");
		if (kind_of(line, len) == PREFIX)
			return true;
	}
	return false;
}

/* No plain line has one of these in its first word, or at the start of another. */
static bool has_cells(const char *line)
{
	size_t first = strcspn(line, " \t\xc2#");

	for (const char *at = line; (at = strpbrk(at, ",;\"#")) && *at != '#'; at++)
		if (at <= line + first || strchr(" \t\xa0", at[-1]))
			return true;
	return false;
}

bool mapsheet_claims(struct mapsheet *sheet, const char *line)
{
	line += blanks(line, '\0');
	if (!*line || *line == '#')
		return false;
	if (sheet->separator || has_cells(line) || (!sheet->begun && names_a_prefix_column(line)))
		return true;
	sheet->begun = true;
	return false;
}

static char first_separator(const char *text)
{
	for (bool quoted = false; *text; text++) {
		quoted ^= *text == '"';
		if (!quoted && strchr(SEPARATORS, *text))
			return *text;
	}
	return ',';
}

/* Unquotes and trims the cell in place. `rest` becomes NULL after the last. */
static bool cut_cell(char **rest, char separator, bool may_end_in_comment)
{
	char *in = *rest, *out = in, *end = in;
	bool quoted = false;

	for (size_t blank = 0; *in && (quoted || *in != separator); in++) {
		if (*in == '#' && blank && !quoted && may_end_in_comment)
			break;
		blank = text_blank(in);
		if (*in == '"') {
			quoted = !quoted;
		} else if (!blank) {
			*out++ = *in;
			end = out;
		} else {
			in += blank - 1;
			if (end == out && out > *rest)
				*out++ = ' ';
		}
	}
	*rest = *in == separator ? in + 1 : NULL;
	*end = '\0';
	return !quoted;
}

/*
 * Empty cells at the end are left out. Below a header, # starts a comment only at the start of a
 * row: in a cell such as #N/A or "rack #3", it would silently hide the cells after it.
 */
static const char *split(char *text, bool below_header, struct row *row, const char **cell)
{
	for (size_t i = 0; text; i++) {
		char *start = text;

		*cell = start;
		if (!cut_cell(&text, row->separator, !below_header))
			return "a quote is not closed; a cell cannot have several lines";
		if (!i && *start == '#')
			break;
		if (i < MAPSHEET_COLUMNS_MAX)
			row->cells[i] = start;
		else if (*start)
			return "a row has at most 256 cells";
		if (*start)
			row->count = i + 1;
	}
	return NULL;
}

/* If there is just one, its priority and weight may stand anywhere. */
static struct mapsheet_column *only_locator(struct mapsheet *sheet, const struct row *row)
{
	size_t count = 0, last = 0;

	for (size_t i = 0; i < row->count; i++)
		if (kind_of(row->cells[i], strlen(row->cells[i])) == LOCATOR) {
			count++;
			last = i;
		}
	return count == 1 ? &sheet->columns[last] : NULL;
}

static const char *read_header(struct mapsheet *sheet, const struct row *row, const char **cell)
{
	struct mapsheet_column *locator = only_locator(sheet, row);
	size_t seen[UNKNOWN + 1] = {0};

	for (size_t i = 0; i < row->count; i++) {
		enum kind kind = kind_of(*cell = row->cells[i], strlen(row->cells[i]));

		if (kind == UNKNOWN)
			return "the columns are prefix, instance, locator, priority, weight, ttl, "
			       "as, "
			       "name, options and comment";
		if (seen[kind]++ && (kind == PREFIX || kind == INSTANCE))
			return "the header has this column twice";
		sheet->columns[i].kind = (uint8_t)kind;
		if (kind == LOCATOR)
			locator = &sheet->columns[i];
		if (kind != PRIORITY && kind != WEIGHT)
			continue;
		if (!locator || (kind == PRIORITY ? locator->priority : locator->weight))
			return "each such column comes after the locator that it is for";
		*(kind == PRIORITY ? &locator->priority : &locator->weight) = (uint16_t)(i + 1);
	}
	sheet->separator = row->separator;
	sheet->count = row->count;
	return NULL;
}

static bool is_header(const struct row *row)
{
	for (size_t i = 0; i < row->count; i++)
		if (kind_of(row->cells[i], strlen(row->cells[i])) == PREFIX)
			return true;
	return false;
}

static const char *cell_at(const struct row *row, size_t index)
{
	return index < row->count ? row->cells[index] : "";
}

static const char *cell_of(const struct mapsheet *sheet, const struct row *row, enum kind kind)
{
	for (size_t i = 0; i < sheet->count; i++)
		if (sheet->columns[i].kind == kind)
			return cell_at(row, i);
	return "";
}

static bool is_number(const char *text)
{
	return *text && !text[strspn(text, "0123456789")];
}

static void put_option(const char *keyword, const char *cell, FILE *out)
{
	for (size_t len; *cell; cell += len + (cell[len] != '\0')) {
		len = strcspn(cell, " ");
		fprintf(out, " %s%.*s", memchr(cell, '=', len) ? "" : keyword, (int)len, cell);
	}
}

static const char *put_locator(const struct mapsheet_column *column, const struct row *row,
                               const char *cell, FILE *out)
{
	const char *priority = column->priority ? cell_at(row, column->priority - 1U) : "";
	const char *weight = column->weight ? cell_at(row, column->weight - 1U) : "";

	fprintf(out, " %s", cell);
	if (!*priority && !*weight)
		return NULL;
	if (strpbrk(cell, " ,"))
		return "beside a priority or a weight, the cell holds one address alone";
	fprintf(out, ",%s%s%s", *priority ? priority : "1", *weight ? "," : "", weight);
	return NULL;
}

/* The commas of an unquoted ADDRESS,PRIORITY,WEIGHT have made three cells of it. */
static bool is_cut_locator(const struct mapsheet *sheet, const struct row *row, size_t index)
{
	return row->separator == ',' && !is_number(row->cells[index]) &&
	       !sheet->columns[index + 1].kind && !sheet->columns[index + 2].kind &&
	       is_number(row->cells[index + 1]) && is_number(row->cells[index + 2]) &&
	       !is_number(cell_at(row, index + 3));
}

static const char *put_row(const struct mapsheet *sheet, const struct row *row, FILE *out,
                           const char **cell)
{
	static const char *const keywords[] = {[TTL] = "ttl=", [AS] = "as=", [NAMES] = "name="};
	const char *instance = cell_of(sheet, row, INSTANCE), *why = NULL;

	if (*instance)
		fprintf(out, "[%s]", instance);
	fputs(cell_of(sheet, row, PREFIX), out);
	for (size_t i = 0; i < row->count && !why; i++) {
		enum kind kind = sheet->columns[i].kind;

		if (!*(*cell = row->cells[i]) || kind == COMMENT)
			continue;
		if (strchr(*cell, '#'))
			return "a spreadsheet's error, or a comment outside a comment column";
		if (sheet->separator && !*cell_of(sheet, row, PREFIX))
			return "the row has no prefix";
		if (kind == LOCATOR)
			why = put_locator(&sheet->columns[i], row, *cell, out);
		else if (kind == WORDS)
			fprintf(out, " %s", *cell);
		else if (kind == TTL || kind == AS || kind == NAMES)
			put_option(keywords[kind], *cell, out);
		if ((kind == WORDS || kind == LOCATOR) && i + 2 < row->count &&
		    is_cut_locator(sheet, row, i)) {
			fprintf(out, ",%s,%s", row->cells[i + 1], row->cells[i + 2]);
			i += 2;
		}
	}
	return why;
}

const char *mapsheet_rewrite(struct mapsheet *sheet, char *text, FILE *out, const char **cell)
{
	struct row row = {.separator = sheet->separator};

	if (!row.separator)
		row.separator = first_separator(text);
	/* Excel's hint at the separator, which the header shows anyway. */
	if (!sheet->begun && strncmp(text, "sep=", 4) == 0)
		return NULL;
	const char *why = split(text, sheet->separator != 0, &row, cell);
	bool first = !sheet->begun;

	if (why || !row.count)
		return why;
	sheet->begun = true;
	return first && is_header(&row) ? read_header(sheet, &row, cell)
	                                : put_row(sheet, &row, out, cell);
}
