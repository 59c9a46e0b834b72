/* Whole numbers as spreadsheets format them, with either decimal mark: 1.0, 1E+00, 64 503. */
#pragma once

enum sheet_number {
	SHEET_NO_NUMBER,
	SHEET_BYTE,   /* up to 255 */
	SHEET_AMOUNT, /* of 32 bits */
	SHEET_ID,     /* of 32 bits, and useless if it has been rounded */
	SHEET_AS,     /* an ID in which a dot may be that of RFC 5396 */
};

/* Replaces the cell, which is on the heap, by bare digits. Returns NULL, or why it is refused. */
const char *sheet_number_rewrite(char **cell, enum sheet_number kind);
