/* Mapping files: one mapping a line. docs/configuration.md gives the format. */
#pragma once

#include <stdio.h>

#include "base/conf/conf.h"
#include "base/containers/tree.h"
#include "lisp/locset.h"

/* A line's as= and name=. Lines with equal tags share one object. */
struct mapfile_tags {
	uint32_t as; /* 0 is none */
	size_t name_count;
	const struct name *names;
};

struct mapfile_line {
	struct prefix eid;
	struct locset *locators;         /* in the file's own map of sets */
	const struct mapfile_tags *tags; /* or NULL */
	uint32_t ttl, line;
};

/* Its lines are sorted in the order of base/containers/tree.h, and no prefix comes twice. */
struct mapfile {
	struct mapfile_line *lines;
	size_t count;
	struct map sets, tags; /* private */
};

/* NULL on failure. */
struct mapfile *mapfile_load(const char *path, struct error *error);
struct mapfile *mapfile_parse(const char *path, char *text, struct error *error);
void mapfile_free(struct mapfile *file);
/* The error for a reload that finds no mapping where there were some. Returns false. */
bool mapfile_refuse_emptied(const char *path, const char *way_out, struct error *error);
/* Either may be NULL. */
bool mapfile_tags_equal(const struct mapfile_tags *a, const struct mapfile_tags *b);
void mapfile_record(const struct mapfile_line *line, struct record *record);
/* One line that loads as this record. A record without locators becomes a comment. */
void mapfile_print(const struct record *record, FILE *out);
/* The count and the first 4 MiB of lines, as comments that a configuration can hold. */
void mapfile_describe(const struct mapfile *file, FILE *out);

/* "ADDRESS[,PRIORITY[,WEIGHT]]". Returns NULL, or why it is refused. */
const char *locator_parse(const char *text, struct locator *locator);
extern const struct conf_type conf_locator; /* struct locator */
