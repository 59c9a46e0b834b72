/*
 * Configuration files. A program describes its keys once, in a table, and gets a filled struct,
 * errors with file and line, and a printer. Safe inside Unbound: it never aborts.
 */
#pragma once

#include <stdio.h>

#include "base/addr.h"
#include "base/name.h"
#include "base/text.h"

#define CONF_TEXT_SIZE 256
#define CONF_PATH_SIZE 1024

struct conf_key;

struct conf_type {
	size_t size;
	/* Returns NULL, or why the text is refused. */
	const char *(*parse)(const struct conf_key *key, const char *text, void *value);
	void (*print)(const struct conf_key *key, const void *value, char *text, size_t size);
};

/* The types, and the field that each fills. A field without a value or a preset stays zero. */
extern const struct conf_type conf_bool;     /* bool */
extern const struct conf_type conf_number;   /* uint32_t, from min to max */
extern const struct conf_type conf_as;       /* uint32_t, with or without "AS" */
extern const struct conf_type conf_choice;   /* uint32_t, an index into choices */
extern const struct conf_type conf_text;     /* char[CONF_TEXT_SIZE]; at most max, if that is set */
extern const struct conf_type conf_path;     /* char[CONF_PATH_SIZE], relative to the file */
extern const struct conf_type conf_secret;   /* struct secret; or NAME-file reads it; never shown */
extern const struct conf_type conf_addr;     /* struct addr */
extern const struct conf_type conf_prefix;   /* struct prefix */
extern const struct conf_type conf_endpoint; /* struct endpoint; the port may be left out if min is
                                                set, and is then min */
extern const struct conf_type conf_name;     /* struct name */

#define CONF_LIST(type)       \
	struct {              \
		type *at;     \
		size_t count; \
	}
#define CONF_EACH(type, item, list) \
	for (type *item = (list).at; item && item < (list).at + (list).count; item++)

/* A table of keys ends with a zeroed one. */
struct conf_key {
	const char *name;
	size_t offset;
	const struct conf_type *type; /* NULL for a section */
	const char *preset;           /* as in a file; commas separate list values */
	uint32_t min, max;
	const char *const *choices; /* ends with NULL */
	/* If not 0, the field is a CONF_LIST of at most this many values, or titled sections. */
	size_t list;
	const struct conf_key *keys; /* a section's */
	size_t size; /* of a titled section's struct, which starts with char[CONF_TEXT_SIZE] */
};

struct conf_file;

/* A kind of file. check() may be NULL; it refuses through conf_refuse(), and may fill in fields. */
struct conf_schema {
	const struct conf_key *keys;
	size_t size;
	bool (*check)(struct conf_file *file, void *conf);
	void (*release)(void *conf); /* may be NULL; undoes check(), even a failed one */
};

/* Each returns a struct for conf_free(), or NULL. conf_parse() of "" gives the defaults. */
void *conf_load(const struct conf_schema *schema, const char *path, struct error *error);
void *conf_parse(const struct conf_schema *schema, const char *path, const char *text,
                 struct error *error);
void conf_free(const struct conf_schema *schema, void *conf);
/* As understood, defaults included, in the file's own syntax. Keys appear as comments. */
void conf_print(const struct conf_schema *schema, const void *conf, FILE *out);

/*
 * For check(). `field` points at a field, a list's item or a section. The message gets the line
 * that set it; for a default, the line of its section, else 1. Returns false.
 */
bool conf_refuse(struct conf_file *file, const void *field, const char *format, ...)
        PRINTF_LIKE(3, 4);
/* The line that set the field, list item or titled section, or 0. */
unsigned conf_line(const struct conf_file *file, const void *field);
const char *conf_file_path(const struct conf_file *file);
/* Where check() puts an error from another file that it reads. */
struct error *conf_error(struct conf_file *file);
/* The `print` of any type that is stored as a string. */
void conf_print_text(const struct conf_key *key, const void *value, char *text, size_t size);
