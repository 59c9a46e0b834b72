/*
 * Private to the loader: a file's text, rewritten into the part of libconfuse's syntax that has no
 * surprises. Left to itself, libconfuse 3.3 miscounts lines after a comment, expands ${...}, drops
 * '*' and '+' from bare words, and takes the end of the file for a closing brace.
 */
#pragma once

#include "base/text.h"

/* A setting that starts each section, to tell us its line. No file can spell it. */
#define CONF_SECTION_MARK "\001"

enum {
	LINE_HAS_KEY = 1,     /* no text of it may be shown */
	LINE_HAS_SETTING = 2, /* without one, it may be a stray key */
};

struct conf_source {
	char *text;     /* the same lines without comments, each word in single quotes */
	uint8_t *lines; /* flags, by line number */
	unsigned line_count;
};

bool conf_source_read(struct conf_source *source, const char *path, const char *text,
                      struct error *error);
/* Also after a failure. */
void conf_source_release(struct conf_source *source);
