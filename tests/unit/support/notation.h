/*
 * How the rigs write and print records and filters. A list is words parted by blanks, and NULL is
 * an empty one. Text that does not parse fails the test. Printers append, and cut off at `size`.
 *
 * A record is written as an EID and a list of locators, each as in a mapping file. It is printed as
 * one word: "10.2.0.0/24>192.0.2.12,192.0.2.13", or "10.2.0.0/24:" and then "ask" for a hint,
 * "gone" for a withdrawal, or "native15" or "drop15" for a negative one and its TTL.
 *
 * A filter is written as in a configuration file. The null filter is printed as "null".
 */
#pragma once

#include "base/util.h"
#include "wire/filter.h"
#include "wire/record.h"

#define NOTATION_WORD_SIZE 256

/* Takes the next word off the list; false at the end. */
bool notation_next(const char **list, char word[NOTATION_WORD_SIZE]);
/* Appends a word, after a blank unless it is the first. */
void PRINTF_LIKE(3, 4) notation_add(char *text, size_t size, const char *format, ...);

struct record notation_record(const char *eid, const char *locators, uint32_t ttl);
void notation_add_record(char *text, size_t size, const struct record *record);
void notation_add_records(char *text, size_t size, struct records records);
/* The addresses alone, as a list. */
void notation_add_locators(char *text, size_t size, const struct record *record);

struct filter notation_filter(const char *word);
/* In the form that premap sends. */
struct filter_bytes notation_filter_encoded(const char *word);
/* Decoded, so that an IPv4-mapped prefix reads as IPv4. */
void notation_add_filters(char *text, size_t size, struct filters filters);

/* These two keep each byte, for tests of malformed filters and of what a server echoes. */
size_t notation_filters_verbatim(const char *list, struct filter_bytes *filters, size_t max);
void notation_add_filters_verbatim(char *text, size_t size, struct filters filters);
