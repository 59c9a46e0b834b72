#include "lisp/sheet_row.h"

#include <csv.h>
#include <stdlib.h>
#include <string.h>

#include "base/mem.h"
#include "base/text.h"

bool sheet_is_comment(const char *text)
{
	static const char *const errors[] = {"#N/A",  "#REF!",  "#VALUE!", "#DIV/0!", "#NAME?",
	                                     "#NUM!", "#NULL!", "#SPILL!", "#CALC!",  "#ERROR!"};

	if (*text != '#')
		return false;
	size_t len = strcspn(text, ",;\t\n");

	for (size_t i = 0; i < ARRAY_LEN(errors); i++)
		if (strlen(errors[i]) == len && memcmp(text, errors[i], len) == 0)
			return false;
	return true;
}

/* The first of these characters outside quotes, or else the end of the row. */
static const char *find_unquoted(const char *text, const char *characters)
{
	for (bool quoted = false; *text; text++) {
		quoted ^= *text == '"';
		if (!quoted && (*text == '\n' || strchr(characters, *text)))
			break;
	}
	return text;
}

/* A plain line may have quotes around its words; spaces then separate its cells. */
static char first_separator(const char *text)
{
	const char *at = find_unquoted(text, ",;\t");

	if (*at && *at != '\n')
		return *at;
	return memchr(text, '"', (size_t)(at - text)) ? ' ' : ',';
}

/* A # with no blank before it may be an error such as #N/A, which must not hide later cells. */
static const char *before_comment(const char *line, const char *end, char separator)
{
	for (const char *at = line; (at = find_unquoted(at, "#")) < end; at++)
		if (at > line && strchr(" \t\xa0", at[-1]) && (at[-1] != '\t' || separator != '\t'))
			return at;
	return end;
}

static char *trimmed_copy(const char *in, size_t len)
{
	char *copy = must_alloc(len + 1), *out = copy, *end = copy;

	for (const char *stop = in + len; in < stop;) {
		size_t blank = *in == '\n' ? 1 : text_blank(in);

		if (!blank) {
			*out++ = *in;
			end = out;
		} else if (end == out && out > copy) {
			*out++ = ' ';
		}
		in += blank ? blank : 1;
	}
	*end = '\0';
	return copy;
}

static void cell_ended(void *text, size_t len, void *ctx)
{
	struct sheet_row *row = ctx;

	if (row->held == SHEET_CELLS_MAX) {
		row->too_wide |= len > 0;
		return;
	}
	row->cells[row->held] = trimmed_copy(text, len);
	if (*row->cells[row->held++])
		row->count = row->held;
}

static void row_ended(UNUSED int terminator, void *ctx)
{
	((struct sheet_row *)ctx)->ended = true;
}

static bool feed_line(struct csv_parser *parser, const char *line, const char *end,
                      struct sheet_row *row)
{
	size_t len = (size_t)(end - line);

	return csv_parse(parser, line, len, cell_ended, row_ended, row) == len &&
	       csv_parse(parser, "\n", 1, cell_ended, row_ended, row) == 1;
}

const char *sheet_row_read(struct sheet_row *row, const char **text, char separator)
{
	const unsigned char options = CSV_APPEND_NULL | CSV_REPALL_NL;
	const char *line = *text, *end = strchrnul(line, '\n');
	struct csv_parser parser;

	sheet_row_clear(row);
	row->separator = separator;
	if (!separator)
		row->separator = first_separator(line);
	csv_init(&parser, options);
	csv_set_delim(&parser, (unsigned char)row->separator);
	bool fed = feed_line(&parser, line,
	                     separator ? end : before_comment(line, end, row->separator), row);

	/* Otherwise an open quote would swallow the rows up to the next quoted cell. */
	csv_set_opts(&parser, options | CSV_STRICT);
	while (fed && !row->ended && *end) {
		line = end + 1;
		end = strchrnul(line, '\n');
		fed = feed_line(&parser, line, end, row);
	}
	csv_fini(&parser, cell_ended, NULL, row);
	csv_free(&parser);
	*text = end;
	if (!row->ended)
		return "a quote is not closed, or text follows it in its cell";
	if (row->count && sheet_is_comment(row->cells[0]))
		row->count = 0;
	return row->count && row->too_wide ? "a row has at most 256 cells" : NULL;
}

void sheet_row_clear(struct sheet_row *row)
{
	while (row->held)
		free(row->cells[--row->held]);
	row->count = 0;
	row->ended = row->too_wide = false;
}
