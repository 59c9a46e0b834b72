/* Reads all our text files, whatever their encoding and line ends. */
#pragma once

#include "base/util.h"

/* What went wrong, in one printable line. */
struct error {
	char text[1400];
};

/* Both return false, so that a caller can fail in one statement. */
bool error_set(struct error *error, const char *format, ...) PRINTF_LIKE(2, 3);
/* Starts with "FILE:LINE: ". */
bool error_at(struct error *error, const char *path, unsigned line, const char *format, ...)
        PRINTF_LIKE(4, 5);

/*
 * Returns a string for the caller to free, or NULL. Byte-order marks are gone, UTF-16 has become
 * UTF-8, and every line ends in LF alone. Other bytes are kept as they are.
 */
char *text_load(const char *path, size_t max_size, struct error *error);
char *text_decode(const char *path, const uint8_t *bytes, size_t len, struct error *error);

/* The length of the blank that starts the text: a space, a tab or a no-break space; else 0. */
size_t text_blank(const char *text);

#define SECRET_MAX 256

struct secret {
	size_t len; /* 0 is no key */
	uint8_t bytes[SECRET_MAX];
};

/* Every key comes through here. Returns NULL, or why it is refused, without quoting it. */
const char *secret_parse(const char *text, struct secret *secret);
/* A key file has one line that is neither blank nor a comment. Errors never quote it. */
bool secret_load(const char *path, struct secret *secret, struct error *error);
bool secret_equal(const struct secret *a, const struct secret *b);

/*
 * Copies UTF-8 as it is. Version 1 of our files lets a title be in a code page, so any other text
 * is taken for Latin-1, which keeps different titles different. False if it does not fit.
 */
bool text_to_utf8(char *out, size_t size, const char *text);

/* Replaces each byte that is not printable ASCII with '?'. */
void text_sanitize(char *text);
