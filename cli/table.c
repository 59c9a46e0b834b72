#include "cli/cli.h"

#include <ctype.h>
#include <stdlib.h>

#define LAYOUT_ROWS 1000
#define GAP 2

/* Returns the padding that the next cell, if there is one, has to start with. */
static int put_cell(int padding, const char *text, const json_t *width)
{
	printf("%*s%s", padding, "", text);
	return MAX((int)json_integer_value(width) - (int)strlen(text), 0) + GAP;
}

static void print_row(const struct table *table, json_t *row)
{
	const char *key;
	json_t *value;
	int padding = 0;

	json_object_foreach (table->widths, key, value) {
		char *text = value_text(json_object_get(row, key));

		padding = put_cell(padding, text, value);
		free(text);
		json_object_del(row, key);
	}
	if (json_object_size(row)) {
		char *rest = value_text(row);

		put_cell(padding, rest, NULL);
		free(rest);
	}
	putchar('\n');
}

static void print_heading(const struct table *table)
{
	const char *key;
	json_t *width;
	int padding = 0;

	json_object_foreach (table->widths, key, width) {
		char title[64] = {0};

		for (size_t i = 0; key[i] && i < sizeof(title) - 1; i++)
			title[i] = isgraph((uint8_t)key[i]) ? (char)toupper((uint8_t)key[i]) : '?';
		padding = put_cell(padding, title, width);
	}
	putchar('\n');
}

static void print_held(struct table *table)
{
	print_heading(table);
	for (size_t i = 0; i < json_array_size(table->held); i++)
		print_row(table, json_array_get(table->held, i));
	json_decref(table->held);
	table->held = NULL;
}

static void hold(struct table *table, json_t *row)
{
	const char *key;
	json_t *value;

	json_object_foreach (row, key, value) {
		char *text = value_text(value);
		json_int_t width = (json_int_t)MAX(strlen(text), strlen(key));

		if (width > json_integer_value(json_object_get(table->widths, key)))
			json_object_set_new(table->widths, key, json_integer(width));
		free(text);
	}
	json_array_append(table->held, row);
	if (json_array_size(table->held) == LAYOUT_ROWS)
		print_held(table);
}

void table_add(struct table *table, json_t *row)
{
	if (!table->widths)
		*table = (struct table){json_object(), json_array()};
	if (table->held)
		hold(table, row);
	else
		print_row(table, row);
	json_decref(row);
}

void table_end(struct table *table)
{
	if (table->held)
		print_held(table);
	json_decref(table->widths);
	table->widths = NULL;
}
