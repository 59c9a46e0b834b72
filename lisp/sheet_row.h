/* One row of a spreadsheet's export, cut into cells by libcsv. */
#pragma once

#include "base/util.h"

#define SHEET_CELLS_MAX 256

/* A zeroed one is empty. */
struct sheet_row {
	char separator;
	size_t count; /* up to the last cell that is not empty */
	/* Unquoted and trimmed. One space stands for each run of blanks and line ends. */
	char *cells[SHEET_CELLS_MAX];
	size_t held; /* cells to free */
	bool ended, too_wide;
};

/* Whether the cell or line starts with #, and not with a formula's error such as #N/A. */
bool sheet_is_comment(const char *text);
/*
 * Reads the row at `text`, and moves `text` to the end of its last line. A row whose first cell
 * is a comment is empty. With a `separator` of 0, the row's own first one is taken, and # after a
 * blank starts a comment. Returns NULL, or why the row's last cell is refused.
 */
const char *sheet_row_read(struct sheet_row *row, const char **text, char separator);
void sheet_row_clear(struct sheet_row *row);
