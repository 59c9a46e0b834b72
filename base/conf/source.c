#include "base/conf/source.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define WORD_MAX 2048
#define DEPTH_MAX 8
#define WORD 'w'

struct scan {
	const char *path, *at;
	struct error *error;
	FILE *out;
	uint8_t *lines;
	unsigned line;
	char last; /* the last token: its character, or WORD */
	unsigned last_line;
	unsigned opened[DEPTH_MAX], depth;
};

static bool refuse(const struct scan *scan, const char *cause)
{
	return error_at(scan->error, scan->path, scan->line, "%s", cause);
}

static bool starts(const char *text, const char *start)
{
	return strncmp(text, start, strlen(start)) == 0;
}

static void step(struct scan *scan)
{
	if (*scan->at++ == '\n') {
		fputc('\n', scan->out);
		scan->line++;
	}
}

static bool skip_comments_and_blanks(struct scan *scan)
{
	for (;;) {
		const char *end = scan->at + text_blank(scan->at);

		if (*scan->at == '\n' || *scan->at == '\f') {
			end++;
		} else if (*scan->at == '#' || starts(scan->at, "//")) {
			end = strchrnul(scan->at, '\n');
		} else if (starts(scan->at, "/*")) {
			end = strstr(scan->at + 2, "*/");
			if (!end)
				return refuse(scan, "this comment is never closed");
			end += 2;
		}
		if (end == scan->at)
			return true;
		while (scan->at < end)
			step(scan);
	}
}

static bool keep(struct scan *scan, char *word, size_t *len)
{
	if ((uint8_t)*scan->at < ' ' && *scan->at != '\t')
		return refuse(scan, "a control character");
	if (*len == WORD_MAX)
		return refuse(scan, "a value of more than 2048 bytes");
	word[(*len)++] = *scan->at++;
	word[*len] = '\0';
	return true;
}

/* A backslash is special only before the quote or another backslash. */
static bool read_quoted(struct scan *scan, char *word)
{
	char quote = *scan->at++;

	for (size_t len = 0; *scan->at != quote;) {
		if (!*scan->at || *scan->at == '\n')
			return refuse(scan, "a quote is not closed on this line");
		if (*scan->at == '\\' && (scan->at[1] == quote || scan->at[1] == '\\'))
			scan->at++;
		if (!keep(scan, word, &len))
			return false;
	}
	scan->at++;
	return true;
}

static bool read_bare(struct scan *scan, char *word)
{
	if (starts(scan->at, "\u201c") || starts(scan->at, "\u2018") || starts(scan->at, "\u201e"))
		return refuse(scan, "a typographic quote; use \"");
	for (size_t len = 0; !strchr("\n\"'#={},", *scan->at) && !text_blank(scan->at);) {
		if (starts(scan->at, "${"))
			return refuse(scan, "variables are not expanded; put the value in quotes");
		if (!keep(scan, word, &len))
			return false;
	}
	if (*scan->at == '#' && scan->lines[scan->line] & LINE_HAS_KEY)
		return refuse(scan,
		              "'#' may be part of the key or a comment; put the key in quotes");
	return true;
}

static bool copy_word(struct scan *scan)
{
	char word[WORD_MAX + 1];

	word[0] = '\0';
	if (!(strchr("\"'", *scan->at) ? read_quoted(scan, word) : read_bare(scan, word)))
		return false;
	if (strcasecmp(word, "key") == 0 || strncasecmp(word, "key:", 4) == 0)
		scan->lines[scan->line] |= LINE_HAS_KEY;
	if (scan->last == '=')
		scan->lines[scan->line] |= LINE_HAS_SETTING;
	fputc('\'', scan->out);
	for (const char *c = word; *c; c++) {
		if (*c == '\'' || *c == '\\')
			fputc('\\', scan->out);
		fputc(*c, scan->out);
	}
	fputc('\'', scan->out);
	return true;
}

static bool copy_punctuation(struct scan *scan)
{
	char c = *scan->at++;

	fputc(c, scan->out);
	if (c == '}' && !scan->depth--)
		return refuse(scan, "this '}' closes nothing");
	if (c != '{')
		return true;
	if (scan->depth == DEPTH_MAX)
		return refuse(scan, "too many '{' are open");
	scan->opened[scan->depth++] = scan->line;
	scan->lines[scan->line] |= LINE_HAS_SETTING;
	if (scan->last != '=')
		fputs("'" CONF_SECTION_MARK "'=''", scan->out);
	return true;
}

static bool copy_tokens(struct scan *scan)
{
	while (skip_comments_and_blanks(scan)) {
		char token = (char)(strchr("={},", *scan->at) ? *scan->at : WORD);

		if (scan->last == '=' && token != '{' && (!token || scan->line != scan->last_line))
			return error_at(scan->error, scan->path, scan->last_line,
			                "no value after '='");
		if (!token)
			return !scan->depth ||
			       error_at(scan->error, scan->path, scan->opened[scan->depth - 1],
			                "this '{' is never closed");
		if (!(token == WORD ? copy_word(scan) : copy_punctuation(scan)))
			return false;
		scan->last = token;
		scan->last_line = scan->line;
	}
	return false;
}

bool conf_source_read(struct conf_source *source, const char *path, const char *text,
                      struct error *error)
{
	struct scan scan = {.path = path, .at = text, .error = error, .line = 1};
	size_t size, lines = 2;

	for (const char *c = text; *c; c++)
		lines += *c == '\n';
	*source = (struct conf_source){.lines = calloc(lines, 1)};
	scan.lines = source->lines;
	scan.out = scan.lines ? open_memstream(&source->text, &size) : NULL;
	if (!scan.out)
		return error_set(error, "%s: out of memory", path);
	bool copied = copy_tokens(&scan), failed = ferror(scan.out);

	source->line_count = MAX(scan.last_line, 1);
	if (fclose(scan.out) != 0 || failed || !source->text)
		return error_set(error, "%s: out of memory", path);
	return copied;
}

void conf_source_release(struct conf_source *source)
{
	free(source->text);
	free(source->lines);
}
