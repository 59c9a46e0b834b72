/* What a parser has read, printed and parsed again, is the same. The seeds are fixed. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include <stdlib.h>

#include "itr-listener/config.h"
#include "mapping-server/config.h"
#include "resolver-module/module_conf.h"
#include "tests/unit/support/round_trip.h"
#include "tests/unit/support/sample.h"

#define ROUNDS 5000
#define FILES 300
#define WORD_SIZE sizeof(struct name_text)
#define PATH "/nonexistent/premap.conf"
#define ONE_OF(prng, array) (array)[prng_below(prng, ARRAY_LEN(array))]

/* Runs of 0 and 255 bring out the short forms of IPv6, such as "::" and "::ffff:1.2.3.4". */
static struct addr any_addr(struct prng *prng)
{
	uint8_t bytes[16] = {0};

	for (size_t at = prng_below(prng, 8) * 2; at < sizeof(bytes); at += 2) {
		if (prng_percent(prng, 40))
			prng_fill(prng, bytes + at, 2);
		else if (prng_percent(prng, 30))
			memset(bytes + at, 0xff, 2);
	}
	return prng_percent(prng, 30) ? addr_make(AFI_IPV4, bytes + 12)
	                              : addr_make(AFI_IPV6, bytes);
}

static void addresses_endpoints_and_prefixes_read_back(UNUSED void **state)
{
	struct prng prng = {1};

	for (int round = 0; round < ROUNDS; round++) {
		struct endpoint endpoint = {any_addr(&prng),
		                            (uint16_t)(1 + prng_below(&prng, UINT16_MAX))},
		                again;
		struct prefix host =
		        prefix_host(round % 2 ? prng_below(&prng, IID_MAX + 1) : 0, &endpoint.addr);
		struct prefix prefix = prefix_cut(&host, prng_below(&prng, host.len + 1U)), parsed;
		struct addr addr;

		assert_null(addr_parse(ADDR_TEXT(&endpoint.addr), &addr));
		assert_true(addr_equal(&addr, &endpoint.addr));
		assert_null(endpoint_parse(ENDPOINT_TEXT(&endpoint), &again));
		assert_true(addr_equal(&again.addr, &endpoint.addr) && again.port == endpoint.port);
		assert_null(prefix_parse(PREFIX_TEXT(&prefix), &parsed));
		assert_true(prefix_equal(&parsed, &prefix));
	}
}

static void names_and_filters_read_back(UNUSED void **state)
{
	struct prng prng = {2};

	for (int round = 0; round < ROUNDS; round++) {
		struct name name, parsed;
		struct filter filter, again;

		sample_name(&prng, &name);
		assert_null(name_parse(NAME_TEXT(&name), &parsed));
		assert_true(name_equal(&parsed, &name));
		sample_filter(&prng, &filter);
		struct name_text text = filter_text(&filter);

		assert_null(filter_parse((const uint8_t *)text.s, strlen(text.s), &again));
		assert_true(filter_equal(&again, &filter));
	}
}

/* Text that sits on the borders between the forms: is "as1" a name or an AS, and "1.0" a name? */
static void whatever_text_is_taken_reads_back(UNUSED void **state)
{
	static const char *const parts[] = {
	        "as", "AS", "1",  "0", "10", "a",   "F",   "-", "_", ".",        ".",     ":",
	        "::", "/",  "/8", "[", "]",  "[0]", "[7]", "*", " ", "10.0.0.0", "name:", "all"};
	struct prng prng = {3};
	size_t names = 0, prefixes = 0, filters = 0;

	for (int round = 0; round < 20 * ROUNDS; round++) {
		char text[64] = "", *end = text;
		struct name name[2];
		struct prefix prefix[2];
		struct filter filter[2];

		for (unsigned count = 1 + prng_below(&prng, 4); count; count--)
			end = stpcpy(end, ONE_OF(&prng, parts));
		if (!name_parse(text, name) && ++names)
			assert_true(!name_parse(NAME_TEXT(name), name + 1) &&
			            name_equal(name, name + 1));
		if (!prefix_parse(text, prefix) && ++prefixes)
			assert_true(!prefix_parse(PREFIX_TEXT(prefix), prefix + 1) &&
			            prefix_equal(prefix, prefix + 1));
		if (filter_parse((const uint8_t *)text, strlen(text), filter))
			continue;
		struct name_text shown = filter_text(filter);

		filters++;
		if (filter_parse((const uint8_t *)shown.s, strlen(shown.s), filter + 1) ||
		    !filter_equal(filter, filter + 1))
			fail_msg("the filter \"%s\" is printed as \"%s\"", text, shown.s);
	}
	assert_true(names > 1000 && prefixes > 50 && filters > 1000);
}

static void put_mapping(struct prng *prng, FILE *out)
{
	struct record record;
	struct name name;

	sample_record(prng, &record);
	fprintf(out, "%s 192.0.2.1", PREFIX_TEXT(&record.eid));
	for (size_t i = 1; i < record.locator_count; i++)
		fprintf(out, "\t%s,%u,%u", ADDR_TEXT(&record.locators[i].addr),
		        record.locators[i].priority, record.locators[i].weight);
	if (prng_percent(prng, 50))
		fprintf(out, " ttl=%u", 1 + prng_below(prng, UINT32_MAX));
	if (prng_percent(prng, 50))
		fprintf(out, " as=AS%u", 1 + prng_below(prng, UINT32_MAX));
	while (prng_percent(prng, 40)) {
		sample_name(prng, &name);
		fprintf(out, " name=%s", NAME_TEXT(&name));
	}
	fputc('\n', out);
}

static void mapping_files_read_back(UNUSED void **state)
{
	size_t loaded = 0;

	for (uint64_t seed = 0; seed < FILES; seed++) {
		struct prng prng = {seed};
		char *text;
		size_t len, count = seed % 12;
		FILE *out = open_memstream(&text, &len);

		for (size_t i = 0; i < count; i++)
			put_mapping(&prng, out);
		fclose(out);
		struct mapfile *file = mapfile_parse("file", text, &(struct error){0});

		/* A few are refused, for a prefix such as 0.0.0.0/0 that came twice. */
		if (file && ++loaded)
			assert_true(file->count == count && mapfile_round_trips(file));
		mapfile_free(file);
		free(text);
	}
	assert_true(loaded > FILES * 9 / 10);
}

/* A value of any type, so that a new key or type needs no change here. */
static void any_word(struct prng *prng, const struct conf_key *key, char word[WORD_SIZE])
{
	static const char *const words[] = {"",
	                                    "yes",
	                                    "OFF",
	                                    "root",
	                                    "eth0",
	                                    "eth0,2,30",
	                                    "as 7",
	                                    "a \"b\" \\ # {c}",
	                                    "/* d */ ${e} 'f'",
	                                    "\xc3\xa9\t",
	                                    "\xe9",
	                                    "/abs",
	                                    "../up",
	                                    "192.0.2.1,0,0",
	                                    "[::1]:53",
	                                    "192.0.2.1:1"};
	const uint32_t numbers[] = {key->min, key->max,
	                            key->min + prng_below(prng, key->max - key->min)};
	struct addr addr = any_addr(prng);
	struct filter filter;
	size_t choices = 0;

	sample_filter(prng, &filter);
	while (key->choices && key->choices[choices])
		choices++;
	if (choices)
		snprintf(word, WORD_SIZE, "%s", key->choices[prng_below(prng, (uint32_t)choices)]);
	else if (prng_percent(prng, 25))
		snprintf(word, WORD_SIZE, "%u", ONE_OF(prng, numbers));
	else if (prng_percent(prng, 50))
		snprintf(word, WORD_SIZE, "%s", ONE_OF(prng, words));
	else
		snprintf(word, WORD_SIZE, "%s",
		         prng_percent(prng, 50) ? ADDR_TEXT(&addr) : FILTER_TEXT(&filter));
}

static void put_value(struct prng *prng, const struct conf_key *key, FILE *out)
{
	void *value = calloc(1, key->type->size);
	char word[WORD_SIZE];
	int tries = 0;

	do {
		if (++tries > 2000)
			fail_msg("any_word() makes no value for %s", key->name);
		any_word(prng, key, word);
	} while (strlen(word) > 255 || key->type->parse(key, word, value));
	free(value);
	fputc('"', out);
	for (const char *c = word; *c; c++)
		fprintf(out, "%s%c", strchr("\"\\", *c) ? "\\" : "", *c);
	fputc('"', out);
}

/* Sets each key with that chance. */
static void put_keys(struct prng *prng, const struct conf_key *keys, unsigned percent, FILE *out)
{
	for (const struct conf_key *key = keys; key->name; key++) {
		size_t count = key->list ? prng_below(prng, (uint32_t)MIN(key->list, 3) + 1) : 1;

		if (!prng_percent(prng, key->type == &conf_secret || !key->type ? 60 : percent))
			continue;
		if (key->type)
			fprintf(out, "%s = %s", key->name, key->list ? "{" : "");
		for (size_t i = 0; key->type && i < count; i++) {
			fputs(i ? ", " : "", out);
			put_value(prng, key, out);
		}
		for (size_t i = 0; !key->type && i < count; i++) {
			fprintf(out, key->list ? "%s \"%zu\" {\n" : "%s {\n", key->name, i + 1);
			put_keys(prng, key->keys, percent, out);
			fputs("}\n", out);
		}
		fputs(key->type && key->list ? "}\n" : "\n", out);
	}
}

/* Returns how many of the files were accepted. */
static size_t try_files(const struct conf_schema *schema, unsigned percent, size_t count)
{
	size_t accepted = 0;

	for (uint64_t seed = 0; seed < count; seed++) {
		char *text;
		size_t len;
		FILE *out = open_memstream(&text, &len);

		put_keys(&(struct prng){seed}, schema->keys, percent, out);
		fclose(out);
		void *conf = conf_parse(schema, PATH, text, &(struct error){0});

		if (conf && ++accepted && !conf_round_trips(schema, PATH, conf))
			fail_msg("from this file:\n%s", text);
		conf_free(schema, conf);
		free(text);
	}
	return accepted;
}

/* A program's checks refuse most files with many random values, so those go without the checks. */
static void configurations_read_back(void **state)
{
	const struct conf_schema *schema = *state, unchecked = {schema->keys, schema->size};

	assert_int_equal(try_files(&unchecked, 60, FILES), FILES);
	assert_in_range(try_files(schema, 12, 4 * FILES), FILES / 2, 4 * FILES);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        cmocka_unit_test(addresses_endpoints_and_prefixes_read_back),
	        cmocka_unit_test(names_and_filters_read_back),
	        cmocka_unit_test(whatever_text_is_taken_reads_back),
	        cmocka_unit_test(mapping_files_read_back),
	        cmocka_unit_test_prestate(configurations_read_back, (void *)&module_conf_schema),
	        cmocka_unit_test_prestate(configurations_read_back, (void *)&itr_schema),
	        cmocka_unit_test_prestate(configurations_read_back, (void *)&ms_conf_schema),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
