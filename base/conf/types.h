/* The table in which a program describes its keys, and the types of their values. */
#pragma once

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
	bool bare; /* what it prints needs no quotes */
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

/* The `print` of any type that is stored as a string. */
void conf_print_text(const struct conf_key *key, const void *value, char *text, size_t size);
