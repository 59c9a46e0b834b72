#include "base/conf/lexer.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

static bool refuse(const struct conf_lexer *lexer, const char *cause)
{
	return error_at(lexer->error, lexer->path, lexer->line, "%s", cause);
}

static bool starts(const char *text, const char *start)
{
	return *text == *start && strncmp(text, start, strlen(start)) == 0;
}

static bool skip_comments_and_blanks(struct conf_lexer *lexer)
{
	for (;;) {
		const char *end = lexer->at + text_blank(lexer->at);

		if (*lexer->at == '\n' || *lexer->at == '\f') {
			end++;
		} else if (*lexer->at == '#' || starts(lexer->at, "//")) {
			end = strchrnul(lexer->at, '\n');
		} else if (starts(lexer->at, "/*")) {
			end = strstr(lexer->at + 2, "*/");
			if (!end)
				return refuse(lexer, "this comment is never closed");
			end += 2;
		}
		if (end == lexer->at)
			return true;
		while (lexer->at < end)
			lexer->line += *lexer->at++ == '\n';
	}
}

static bool keep_byte(struct conf_lexer *lexer, size_t *len)
{
	if ((uint8_t)*lexer->at < ' ' && *lexer->at != '\t')
		return refuse(lexer, "a control character");
	if (*len == CONF_WORD_MAX)
		return refuse(lexer, "a value of more than 2048 bytes");
	lexer->text[(*len)++] = *lexer->at++;
	lexer->text[*len] = '\0';
	return true;
}

/* A backslash is special only before the quote or another backslash. */
static bool read_quoted(struct conf_lexer *lexer)
{
	char quote = *lexer->at++;

	for (size_t len = 0; *lexer->at != quote;) {
		if (!*lexer->at || *lexer->at == '\n')
			return refuse(lexer, "a quote is not closed on this line");
		if (*lexer->at == '\\' && (lexer->at[1] == quote || lexer->at[1] == '\\'))
			lexer->at++;
		if (!keep_byte(lexer, &len))
			return false;
	}
	lexer->at++;
	return true;
}

static bool read_bare(struct conf_lexer *lexer)
{
	if (starts(lexer->at, "\u201c") || starts(lexer->at, "\u2018") ||
	    starts(lexer->at, "\u201e"))
		return refuse(lexer, "a typographic quote; use \"");
	for (size_t len = 0; !strchr("\n\"'#={},", *lexer->at) && !text_blank(lexer->at);) {
		if (starts(lexer->at, "${"))
			return refuse(lexer, "variables are not expanded; put the value in quotes");
		if (!keep_byte(lexer, &len))
			return false;
	}
	if (*lexer->at == '#' && lexer->lines[lexer->line] & LINE_HAS_KEY)
		return refuse(lexer,
		              "'#' may be part of the key or a comment; put the key in quotes");
	return true;
}

static bool read_word(struct conf_lexer *lexer)
{
	lexer->text[0] = '\0';
	if (!(strchr("\"'", *lexer->at) ? read_quoted(lexer) : read_bare(lexer)))
		return false;
	if (strcasecmp(lexer->text, "key") == 0 || strncasecmp(lexer->text, "key:", 4) == 0)
		lexer->lines[lexer->line] |= LINE_HAS_KEY;
	if (lexer->token == '=')
		lexer->lines[lexer->line] |= LINE_HAS_SETTING;
	return true;
}

static bool read_punctuation(struct conf_lexer *lexer)
{
	char c = *lexer->at++;

	memcpy(lexer->text, (char[]){c, '\0'}, 2);
	if (c == '}' && !lexer->depth--)
		return refuse(lexer, "this '}' closes nothing");
	if (c != '{')
		return true;
	if (lexer->depth == CONF_DEPTH_MAX)
		return refuse(lexer, "too many '{' are open");
	lexer->opened[lexer->depth++] = lexer->line;
	lexer->lines[lexer->line] |= LINE_HAS_SETTING;
	return true;
}

static bool read_token(struct conf_lexer *lexer)
{
	if (!skip_comments_and_blanks(lexer))
		return false;
	char token = (char)(strchr("={},", *lexer->at) ? *lexer->at : TOKEN_WORD);

	if (lexer->token == '=' && token != '{' && (!token || lexer->line != lexer->token_line))
		return error_at(lexer->error, lexer->path, lexer->token_line, "no value after '='");
	if (!token && lexer->depth)
		return error_at(lexer->error, lexer->path, lexer->opened[lexer->depth - 1],
		                "this '{' is never closed");
	if (token && !(token == TOKEN_WORD ? read_word(lexer) : read_punctuation(lexer)))
		return false;
	lexer->token = token;
	lexer->token_line = token ? lexer->line : lexer->token_line;
	return true;
}

bool conf_lexer_open(struct conf_lexer *lexer, const char *path, const char *text,
                     struct error *error)
{
	size_t lines = 2;

	for (const char *c = text; *c; c++)
		lines += *c == '\n';
	*lexer = (struct conf_lexer){path, text, error, .lines = calloc(lines, 1), .line = 1};
	if (!lexer->lines)
		return error_set(error, "%s: out of memory", path);
	do {
		if (!read_token(lexer))
			return false;
	} while (lexer->token != TOKEN_END);
	lexer->at = text;
	lexer->line = 1;
	return true;
}

char conf_lexer_next(struct conf_lexer *lexer)
{
	read_token(lexer); /* cannot fail: conf_lexer_open() has read the same text */
	return lexer->token;
}
