/* Rewrites the rows that a spreadsheet saves as lines of a mapping file. For mapfile.c. */
#pragma once

#include <stdio.h>

#include "base/util.h"

#define MAPSHEET_COLUMNS_MAX 256

/* A zeroed one is at the top of a file. */
struct mapsheet {
	bool begun;     /* past the place for a header */
	char separator; /* the header's; 0 without one */
	size_t count;
	struct mapsheet_column {
		uint8_t kind;
		uint16_t priority, weight; /* of a locator: their columns from 1, or 0 */
	} columns[MAPSHEET_COLUMNS_MAX];
};

/* Whether the line must go through mapsheet_rewrite(). Call it for each line, in order. */
bool mapsheet_claims(struct mapsheet *sheet, const char *line);
/*
 * Cuts up the row. A header or an empty row prints nothing. Returns NULL, or why `cell` is
 * refused.
 */
const char *mapsheet_rewrite(struct mapsheet *sheet, char *text, FILE *out, const char **cell);
