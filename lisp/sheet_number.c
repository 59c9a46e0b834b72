#include "lisp/sheet_number.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/mem.h"

#define DIGITS "0123456789"
#define CELL_MAX 40

/* The length of the mark, if the text starts with one and a group of three digits; else 0. */
static size_t group_mark(const char *text, char point)
{
	static const char *const marks[] = {",", ".", " ", "'", "\u2009", "\u2019", "\u202f"};

	for (size_t i = 0; i < ARRAY_LEN(marks) && *text != point; i++) {
		size_t len = strlen(marks[i]);

		if (strncmp(text, marks[i], len) == 0 && strspn(text + len, DIGITS) == 3)
			return len;
	}
	return 0;
}

/* The value if `point` is the decimal mark, or -1 if that gives no whole number up to `max`. */
static int64_t read_with(const char *cell, char point, uint32_t max)
{
	size_t used = strspn(cell, DIGITS), mark;
	bool may_group = used <= 3 && *cell != '0';
	char plain[CELL_MAX + 1], *end;

	memcpy(plain, cell, used);
	for (cell += used; may_group && (mark = group_mark(cell, point)); cell += mark + 3) {
		memcpy(plain + used, cell + mark, 3);
		used += 3;
	}
	if (*cell == point) {
		plain[used++] = '.';
		cell++;
	}
	if (cell[strspn(cell, DIGITS "Ee+-")])
		return -1;
	memcpy(plain + used, cell, strlen(cell) + 1);
	double value = strtod(plain, &end);

	return !*end && value >= 0 && value <= max && value == (uint32_t)value ? (int64_t)value
	                                                                       : -1;
}

/* Whether the exponent goes past the digits that are shown, as in 6.45E+04. */
static bool hides_digits(const char *cell)
{
	const char *exponent = strpbrk(cell, "Ee"), *point = strpbrk(cell, ".,");

	return exponent && strtol(exponent + 1, NULL, 10) > (point ? exponent - point - 1 : 0);
}

const char *sheet_number_rewrite(char **cell, enum sheet_number kind)
{
	uint32_t max = kind == SHEET_BYTE ? UINT8_MAX : UINT32_MAX;
	bool fits = strlen(*cell) <= CELL_MAX;
	int64_t by_dot = fits ? read_with(*cell, '.', max) : -1;
	int64_t by_comma = fits ? read_with(*cell, ',', max) : -1;
	char digits[16];

	if (by_dot < 0 && by_comma < 0)
		return "not a whole number in this column's range";
	if (by_dot >= 0 && by_comma >= 0 && by_dot != by_comma)
		return "the zeros could be decimals or thousands; write digits alone";
	if (kind == SHEET_AS && by_dot < 0 && strpbrk(*cell, ".,") == strrchr(*cell, '.') &&
	    !strchr(*cell, ','))
		return "the dot could mark thousands or the asdot form; write digits alone";
	if ((kind == SHEET_AS || kind == SHEET_ID) && hides_digits(*cell))
		return "the last digits may have been rounded away; write them all";
	snprintf(digits, sizeof(digits), "%u", (uint32_t)MAX(by_dot, by_comma));
	free(*cell);
	*cell = must_have(strdup(digits));
	return NULL;
}
