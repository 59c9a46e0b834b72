#include "tests/unit/support/notation.h"

#include <setjmp.h>
#include <stdarg.h>

#include "lisp/mapfile.h"
#include "tests/unit/support/sim.h"

#include <cmocka.h>

bool notation_next(const char **list, char word[NOTATION_WORD_SIZE])
{
	int used = 0;

	if (!*list || sscanf(*list, "%255s%n", word, &used) != 1)
		return false;
	*list += used;
	return true;
}

void notation_add(char *text, size_t size, const char *format, ...)
{
	size_t len = strlen(text);
	va_list args;

	if (len && len + 1 < size)
		text[len++] = ' ';
	va_start(args, format);
	vsnprintf(text + len, size - len, format, args);
	va_end(args);
}

struct record notation_record(const char *eid, const char *locators, uint32_t ttl)
{
	struct record record = {.eid = sim_prefix(eid), .ttl = ttl};

	for (char word[NOTATION_WORD_SIZE]; notation_next(&locators, word);) {
		assert_true(record.locator_count < ARRAY_LEN(record.locators));
		assert_null(locator_parse(word, &record.locators[record.locator_count++]));
	}
	return record;
}

static void extend_word(char *text, size_t size, char mark, const char *more)
{
	size_t len = strlen(text);

	snprintf(text + len, size - len, "%c%s", mark, more);
}

void notation_add_record(char *text, size_t size, const struct record *record)
{
	char negative[32];

	notation_add(text, size, "%s", PREFIX_TEXT(&record->eid));
	for (size_t i = 0; i < record->locator_count; i++)
		extend_word(text, size, i ? ',' : '>', ADDR_TEXT(&record->locators[i].addr));
	if (record_is_withdrawal(record)) {
		extend_word(text, size, ':', "gone");
	} else if (record_is_hint(record)) {
		extend_word(text, size, ':', "ask");
	} else if (!record->locator_count) {
		snprintf(negative, sizeof(negative), "%s%u",
		         record->action == ACTION_FORWARD_NATIVELY ? "native" : "drop",
		         record->ttl);
		extend_word(text, size, ':', negative);
	}
}

void notation_add_records(char *text, size_t size, struct records records)
{
	for (struct record record; records_next(&records, &record);)
		notation_add_record(text, size, &record);
}

void notation_add_locators(char *text, size_t size, const struct record *record)
{
	for (size_t i = 0; i < record->locator_count; i++)
		notation_add(text, size, "%s", ADDR_TEXT(&record->locators[i].addr));
}

struct filter notation_filter(const char *word)
{
	struct filter filter;

	assert_null(filter_parse((const uint8_t *)word, strlen(word), &filter));
	return filter;
}

struct filter_bytes notation_filter_encoded(const char *word)
{
	struct filter filter = notation_filter(word);

	return filter_encode(&filter);
}

void notation_add_filters(char *text, size_t size, struct filters filters)
{
	struct filter filter;

	for (struct filter_bytes bytes; filters_next(&filters, &bytes);) {
		assert_null(filter_parse(bytes.bytes, bytes.len, &filter));
		notation_add(text, size, "%s",
		             filter.kind == FILTER_NULL ? "null" : FILTER_TEXT(&filter));
	}
}

size_t notation_filters_verbatim(const char *list, struct filter_bytes *filters, size_t max)
{
	size_t count = 0;

	for (char word[NOTATION_WORD_SIZE]; notation_next(&list, word); count++) {
		assert_true(count < max);
		filters[count].len = (uint8_t)strlen(word);
		memcpy(filters[count].bytes, word, filters[count].len);
	}
	return count;
}

void notation_add_filters_verbatim(char *text, size_t size, struct filters filters)
{
	for (struct filter_bytes filter; filters_next(&filters, &filter);)
		notation_add(text, size, "%.*s", filter.len, (const char *)filter.bytes);
}
