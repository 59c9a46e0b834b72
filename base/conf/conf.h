/*
 * Configuration files. A program describes its keys once, in a table, and gets a filled struct,
 * errors with file and line, and a printer. Safe inside Unbound: it never aborts.
 */
#pragma once

#include <stdio.h>

#include "base/conf/types.h"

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
/* For a process that has entered the chroot `root`: the file's paths may start with that. */
void *conf_load_inside(const struct conf_schema *schema, const char *root, const char *path,
                       struct error *error);
/* The path without `root`, if it lies inside that. `root` may be NULL or empty. */
const char *conf_path_inside(const char *root, const char *path);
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
