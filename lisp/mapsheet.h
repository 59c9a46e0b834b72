/* Rewrites the rows that a spreadsheet saves as lines of a mapping file. For mapfile.c. */
#pragma once

#include <stdio.h>

#include "lisp/sheet_row.h"

/* Zero it and set `header` at the top of a file; clear `row` at the end. */
struct mapsheet {
	const char *header;
	struct sheet_row row;
	char separator; /* the header's; 0 without one */
	struct mapsheet_column {
		uint8_t kind;
		uint16_t priority, weight; /* of a locator: their columns from 1, or 0 */
	} columns[SHEET_CELLS_MAX];
};

/* The start of the header's row, or NULL. What stands above it is a title, and maps nothing. */
const char *mapsheet_find_header(const char *text);
/* Whether a line other than the header starts a row for mapsheet_rewrite(). */
bool mapsheet_claims(const struct mapsheet *sheet, const char *line);
/*
 * Moves `text` to the end of the row that it starts with. A header or an empty row prints nothing.
 * Returns NULL, or why `cell` is refused.
 */
const char *mapsheet_rewrite(struct mapsheet *sheet, const char **text, FILE *out,
                             const char **cell);
