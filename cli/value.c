/* JSON values, printed for programs or for people. */
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "cli/cli.h"

void print_json(json_t *value)
{
	json_dumpf(value, stdout, JSON_COMPACT | JSON_ENSURE_ASCII | JSON_REAL_PRECISION(16));
	putchar('\n');
	json_decref(value);
}

static void put_scalar(const json_t *value, FILE *out)
{
	if (json_is_string(value))
		fputs(json_string_value(value), out);
	else if (json_is_integer(value))
		fprintf(out, "%" JSON_INTEGER_FORMAT, json_integer_value(value));
	else if (json_is_real(value))
		fprintf(out, "%.3f", json_real_value(value));
	else if (json_is_boolean(value))
		fputs(json_is_true(value) ? "yes" : "no", out);
	else if (!value || json_is_null(value))
		fputc('-', out);
	else
		json_dumpf(value, out, JSON_COMPACT);
}

/* As in a mapping file. */
static void put_locator(const json_t *locator, FILE *out)
{
	put_scalar(json_object_get(locator, "address"), out);
	fputc(',', out);
	put_scalar(json_object_get(locator, "priority"), out);
	fputc(',', out);
	put_scalar(json_object_get(locator, "weight"), out);
	if (json_is_false(json_object_get(locator, "reachable")))
		fputs("(down)", out);
}

static void put_item(const json_t *item, FILE *out)
{
	const char *key, *gap = "";
	json_t *member;

	if (!json_is_object(item)) {
		put_scalar(item, out);
	} else if (json_object_get(item, "weight")) {
		put_locator(item, out);
	} else {
		json_object_foreach ((json_t *)item, key, member) {
			fprintf(out, "%s%s=", gap, key);
			put_scalar(member, out);
			gap = ",";
		}
	}
}

char *value_text(const json_t *value)
{
	char *text;
	size_t len;
	FILE *out = open_memstream(&text, &len);

	if (!out)
		exit(fail(EXIT_RUNTIME, "out of memory"));
	if (!json_is_array(value))
		put_item(value, out);
	for (size_t i = 0; i < json_array_size(value); i++) {
		fputs(i ? " " : "", out);
		put_item(json_array_get(value, i), out);
	}
	if (ftell(out) == 0)
		fputc('-', out);
	if (fclose(out))
		exit(fail(EXIT_RUNTIME, "out of memory"));
	text_sanitize(text);
	return text;
}

static void print_time(double since_1970)
{
	time_t seconds = since_1970 > 0 && since_1970 < 1e12 ? (time_t)since_1970 : 0;
	struct tm local = {0};

	localtime_r(&seconds, &local);
	printf("%02d:%02d:%02d.%03d", local.tm_hour, local.tm_min, local.tm_sec,
	       seconds ? (int)((since_1970 - (double)seconds) * 1000) : 0);
}

static void print_event_text(json_t *event)
{
	char *text = value_text(json_object_get(event, "event")), name[64];
	const char *key;
	json_t *value;

	print_time(json_number_value(json_object_get(event, "time")));
	printf(" %-12s", text);
	free(text);
	json_object_del(event, "time");
	json_object_del(event, "event");
	json_object_foreach (event, key, value) {
		snprintf(name, sizeof(name), "%s", key);
		text_sanitize(name);
		text = value_text(value);
		printf(" %s=%s", name, text);
		free(text);
	}
	putchar('\n');
	json_decref(event);
}

void print_event(json_t *event, bool json)
{
	if (json)
		print_json(event);
	else
		print_event_text(event);
	fflush(stdout);
}
