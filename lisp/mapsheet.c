#include "lisp/mapsheet.h"

#include <ctype.h>
#include <string.h>
#include <strings.h>

#include "base/addr.h"
#include "base/text.h"
#include "lisp/sheet_number.h"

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

/* Only the letters of a heading count, so "EID-prefix" and "RLOC 2" are known. */
static enum kind kind_of(const char *heading)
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

	for (size_t i = 0; heading[i] && used < sizeof(word) - 2; i++)
		if (isalpha((uint8_t)heading[i]))
			word[used++] = (char)tolower((uint8_t)heading[i]);
	word[used] = ' ';
	for (size_t i = 0; i < ARRAY_LEN(known); i++)
		if (strstr(known[i], word))
			return (enum kind)i;
	return *heading ? UNKNOWN : WORDS;
}

/* NULL for a line that is empty or a comment. */
static const char *first_word(const char *line)
{
	while (text_blank(line))
		line += text_blank(line);
	return *line && *line != '\n' && !sheet_is_comment(line) ? line : NULL;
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

bool mapsheet_claims(const struct mapsheet *sheet, const char *line)
{
	return (line = first_word(line)) && (sheet->separator || has_cells(line));
}

static bool has_prefix_column(const struct sheet_row *row)
{
	for (size_t i = 0; i < row->count; i++)
		if (kind_of(row->cells[i]) == PREFIX)
			return true;
	return false;
}

static bool has_address(const struct sheet_row *row)
{
	struct prefix prefix;
	char word[80];

	for (size_t i = 0; i < row->count; i++)
		if (sscanf(row->cells[i], "%79[^ ,]", word) == 1 && !prefix_parse(word, &prefix))
			return true;
	return false;
}

/* The last candidate counts, because a title such as "Network" looks like a header too. */
const char *mapsheet_find_header(const char *text)
{
	const char *header = NULL;
	struct sheet_row row = {0};

	while (*text) {
		const char *start = text;

		if (!first_word(text))
			text = strchrnul(text, '\n');
		else if (sheet_row_read(&row, &text, 0) || has_address(&row))
			break;
		else if (has_prefix_column(&row))
			header = start;
		text += *text == '\n';
	}
	sheet_row_clear(&row);
	return header;
}

/* If a sheet has only one column of locators, its priority and weight may be in any column. */
static struct mapsheet_column *only_locator(struct mapsheet *sheet, const struct sheet_row *row)
{
	size_t count = 0, last = 0;

	for (size_t i = 0; i < row->count; i++)
		if (kind_of(row->cells[i]) == LOCATOR) {
			count++;
			last = i;
		}
	return count == 1 ? &sheet->columns[last] : NULL;
}

static const char *read_header(struct mapsheet *sheet, const struct sheet_row *row,
                               const char **cell)
{
	struct mapsheet_column *locator = only_locator(sheet, row);
	size_t seen[UNKNOWN + 1] = {0};

	for (size_t i = 0; i < row->count; i++) {
		enum kind kind = kind_of(*cell = row->cells[i]);

		if (kind == UNKNOWN)
			return "the columns are prefix, instance, locator, priority, weight, ttl, "
			       "as, name, options and comment";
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
	return NULL;
}

static const char *cell_at(const struct sheet_row *row, size_t index)
{
	return index < row->count ? row->cells[index] : "";
}

static const char *cell_of(const struct mapsheet *sheet, const struct sheet_row *row,
                           enum kind kind)
{
	for (size_t i = 0; i < row->count; i++)
		if (sheet->columns[i].kind == kind)
			return row->cells[i];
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

static const char *put_locator(const struct mapsheet_column *column, const struct sheet_row *row,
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
static bool is_cut_locator(const struct mapsheet *sheet, const struct sheet_row *row, size_t index)
{
	return row->separator == ',' && !is_number(row->cells[index]) &&
	       !sheet->columns[index + 1].kind && !sheet->columns[index + 2].kind &&
	       is_number(row->cells[index + 1]) && is_number(row->cells[index + 2]) &&
	       !is_number(cell_at(row, index + 3));
}

static const char *put_row(const struct mapsheet *sheet, const struct sheet_row *row, FILE *out,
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

/* AS64503 and ttl=60 are words of a plain line, and put_row() names an error such as #N/A. */
static bool needs_rewriting(const char *cell)
{
	return *cell && !is_number(cell) && !strpbrk(cell, "=#") && strncasecmp(cell, "as", 2) != 0;
}

/* Leaves bare digits in the columns of numbers. */
static const char *read_numbers(const struct mapsheet *sheet, struct sheet_row *row,
                                const char **cell)
{
	static const enum sheet_number numbers[UNKNOWN] = {[INSTANCE] = SHEET_ID,
	                                                   [PRIORITY] = SHEET_BYTE,
	                                                   [WEIGHT] = SHEET_BYTE,
	                                                   [TTL] = SHEET_AMOUNT,
	                                                   [AS] = SHEET_AS};
	const char *why = NULL;

	for (size_t i = 0; i < row->count && !why; i++) {
		enum sheet_number number = numbers[sheet->columns[i].kind];

		*cell = row->cells[i];
		if (number && needs_rewriting(*cell))
			why = sheet_number_rewrite(&row->cells[i], number);
	}
	return why;
}

const char *mapsheet_rewrite(struct mapsheet *sheet, const char **text, FILE *out,
                             const char **cell)
{
	struct sheet_row *row = &sheet->row;
	const char *start = *text, *why = sheet_row_read(row, text, sheet->separator);

	*cell = row->count ? row->cells[row->count - 1] : "";
	/* "sep=;" is Excel's hint at the separator, which the rows show anyway. */
	if (why || !row->count || strncmp(start, "sep=", 4) == 0)
		return why;
	if (start == sheet->header)
		return read_header(sheet, row, cell);
	why = read_numbers(sheet, row, cell);
	return why ? why : put_row(sheet, row, out, cell);
}
