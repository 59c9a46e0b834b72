#include <stdlib.h>

#include "cli/cli.h"

static const struct subject {
	const char *name;
	const char *socket; /* NULL if both daemons know it */
	bool figures;       /* one object, not rows */
} subjects[] = {
        {"cache"},
        {"peers"},
        {"names"},
        {"router", ITR_SOCKET},
        {"sites", MS_SOCKET},
        {"subscribers", MS_SOCKET},
        {"stats", .figures = true},
};

struct listing {
	size_t rows;
	struct table table;
	json_t *role;
};

static void json_row(void *ctx, json_t *row)
{
	struct listing *listing = ctx;

	putchar(listing->rows++ ? ',' : '[');
	print_json(row);
}

/* Peers of different roles have different members, so each role gets its own table. */
static void table_row(void *ctx, json_t *row)
{
	struct listing *listing = ctx;
	json_t *role = json_incref(json_object_get(row, "role"));

	if (listing->role && !json_equal(role, listing->role)) {
		table_end(&listing->table);
		putchar('\n');
	}
	json_decref(listing->role);
	listing->role = role;
	table_add(&listing->table, row);
}

static void print_figure(const char *name, const char *label, const json_t *value)
{
	char title[128], *text = value_text(value);

	snprintf(title, sizeof(title), "%s%s%s", name, *label ? "." : "", label);
	text_sanitize(title);
	printf("%-40s %s\n", title, text);
	free(text);
}

static void text_figures(void *ctx UNUSED, json_t *figures)
{
	const char *name, *label;
	json_t *figure, *labelled;

	json_object_foreach (figures, name, figure) {
		if (!json_is_object(figure))
			print_figure(name, "", figure);
		json_object_foreach (figure, label, labelled)
			print_figure(name, label, labelled);
	}
	json_decref(figures);
}

static void json_figures(void *ctx UNUSED, json_t *figures)
{
	print_json(figures);
}

static int show(const struct subject *subject, const char *path, bool json)
{
	struct listing listing = {0};
	char command[32];

	snprintf(command, sizeof(command), "show %s", subject->name);
	if (!path)
		path = subject->socket ? subject->socket : daemon_usual_socket();
	if (subject->figures)
		return daemon_ask(path, command, json ? json_figures : text_figures, NULL);

	int code = daemon_ask(path, command, json ? json_row : table_row, &listing);

	/* An array that broke off stays open, so that no parser takes it for the whole. */
	if (json && code == 0)
		puts(listing.rows ? "]" : "[]");
	table_end(&listing.table);
	json_decref(listing.role);
	return code;
}

int show_main(const struct verb *verb, int argc, char **argv)
{
	const char *path = NULL;
	bool json = false;
	const struct flag flags[] = {FLAG_SOCKET(&path), FLAG_JSON(&json), {0}};
	const char *name = flags_parse(verb, argc, argv, flags, 1, 1).at[0];

	for (size_t i = 0; i < ARRAY_LEN(subjects); i++)
		if (!strcmp(name, subjects[i].name))
			return show(&subjects[i], path, json);
	return fail_usage(verb, "cannot show '%s'", name);
}
