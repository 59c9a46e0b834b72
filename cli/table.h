/* Rows of JSON as aligned columns. The first 1000 set the layout; the rest pass straight through.
 */
#pragma once

#include <jansson.h>

/* A zeroed table is empty. */
struct table {
	json_t *widths; /* by member name, in the order of the columns */
	json_t *held;   /* rows that wait for the layout; NULL once it is set */
};

/* Takes the row over. */
void table_add(struct table *table, json_t *row);
/* Prints what is held, and leaves the table empty. */
void table_end(struct table *table);
