/* Private to the loader: splits a file's text into words and the punctuation = { } , */
#pragma once

#include "base/text.h"

#define CONF_WORD_MAX 2048
#define CONF_DEPTH_MAX 8

enum {
	TOKEN_END = '\0',
	TOKEN_WORD = 'w'
}; /* any other token is its own character */

/* What a line holds. That decides whether an error may quote from it. */
enum {
	LINE_HAS_KEY = 1,     /* the word "key": nothing on the line may be shown */
	LINE_HAS_SETTING = 2, /* a value or a '{'; a line without one may be a misplaced key */
};

struct conf_lexer {
	const char *path, *at;
	struct error *error;
	uint8_t *lines;                         /* LINE_* flags, by line number */
	unsigned line;                          /* of `at` */
	unsigned opened[CONF_DEPTH_MAX], depth; /* the line of each open '{' */

	char token;
	unsigned token_line;          /* at the end, that of the last token */
	char text[CONF_WORD_MAX + 1]; /* the token, without its quotes */
};

/*
 * Checks the whole text's quotes, comments and braces, fills `lines`, and goes back to the start.
 * The caller frees `lines`, also after a failure.
 */
bool conf_lexer_open(struct conf_lexer *lexer, const char *path, const char *text,
                     struct error *error);
/* Moves to the next token, and returns it. */
char conf_lexer_next(struct conf_lexer *lexer);
