/* Mapping files. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "lisp/mapfile.h"
#include "tests/unit/support/sample.h"

static struct error error;

/* Through a descriptor's path, so that the whole of the loader runs. */
static struct mapfile *load_bytes(const void *bytes, size_t len)
{
	int fd = memfd_create("mappings", 0);
	char path[32];

	assert_int_equal(write(fd, bytes, len), len);
	snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
	struct mapfile *file = mapfile_load(path, &error);

	close(fd);
	return file;
}

static struct mapfile *load(const char *text)
{
	return load_bytes(text, strlen(text));
}

static void check_example(struct mapfile *file)
{
	char text[256];
	FILE *out = fmemopen(text, sizeof(text), "w");
	struct record record;

	if (!file)
		abort();
	for (size_t i = 0; i < file->count; i++) {
		mapfile_record(&file->lines[i], &record);
		mapfile_print(&record, out);
	}
	fclose(out);
	assert_string_equal(text, "10.3.0.0/24 192.0.2.13,1,100 ttl=1440\n"
	                          "[7]10.3.0.0/24 192.0.2.13,2,80 2001:db8::a,3,100 ttl=60\n");
	assert_int_equal(file->lines[0].tags->as, 64503);
	assert_int_equal(file->lines[0].tags->name_count, 1);
	assert_string_equal(NAME_TEXT(file->lines[0].tags->names), "nice.example");
	assert_null(file->lines[1].tags);
	mapfile_free(file);
}

#define FIRST "10.3.0.0/24 192.0.2.13 as=64503 name=nice.example"
#define SECOND_LINE "[7]10.3.0.0/24 2001:db8::a,3 192.0.2.13,2,80 ttl=60"

static void files_as_people_save_them_load_alike(void **state UNUSED)
{
	static const char *const texts[] = {
	        FIRST "\n" SECOND_LINE "\n",
	        SECOND_LINE "\n" FIRST,
	        "\xef\xbb\xbf" FIRST "\r\n\r\n" SECOND_LINE "\r\n",
	        "# caf\xe9\n  " FIRST " # \xe0 Nice\n\t\n" SECOND_LINE "#x",
	        "10.3.0.0/24\t192.0.2.13\xc2\xa0"
	        "NAME=Nice.Example. AS=AS64503\n"
	        "[7]10.3.0.0/24\t\t2001:DB8::A,3 TTL=60 192.0.2.13,2,80 \n",
	};
	const char *plain = FIRST "\r\n" SECOND_LINE;
	uint8_t wide[512];

	for (size_t i = 0; i < ARRAY_LEN(texts); i++)
		check_example(load(texts[i]));
	for (unsigned shift = 0; shift <= 8; shift += 8) {
		struct writer w = WRITER_OF(wide);

		put_u16(&w, shift ? 0xfffe : 0xfeff);
		for (const char *c = plain; *c; c++)
			put_u16(&w, (unsigned)*c << shift);
		check_example(load_bytes(wide, w.len));
	}
}

static void files_from_a_spreadsheet_load_alike(void **state UNUSED)
{
	static const char *const texts[] = {
	        "10.3.0.0/24,192.0.2.13,as=64503,name=nice.example\n,,,\n"
	        "[7]10.3.0.0/24,\"2001:db8::a,3\",192.0.2.13,2,80,ttl=60\n",
	        "# Sites;;\n;;\n10.3.0.0/24 ; 192.0.2.13;as=64503 name=nice.example;\n"
	        "[7]10.3.0.0/24;2001:db8::a,3;192.0.2.13,2,80;ttl=60 # x;y\n",
	        "\"# Sites, 2026\",\n\"" FIRST "\"\n\"" SECOND_LINE "\"\n",
	        FIRST "\n[7]10.3.0.0/24\t\"2001:db8::a,3\"\t\"192.0.2.13,2,80\"\tttl=60\n",
	        "sep=,\nEID-prefix,RLOC 1,Priority,Weight,RLOC 2,Priority,TTL "
	        "(min),AS,Name,Notes\r\n"
	        "10.3.0.0/24,192.0.2.13,,,,,,AS64503,nice.example,\"rack #3, \"\"new\"\"\"\r\n"
	        ",,,,,,,,,a note alone\r\n"
	        "[7]10.3.0.0/24,192.0.2.13,2,80,2001:db8::a,3,60,,,\r\n",
	        "\"instance\";\"as\";\"prefix\";\"locators\";\"options\"\n"
	        "\"\";\"64503\";\"10.3.0.0/24\";\"192.0.2.13\";\"name=nice.example\"\n"
	        "\"7\";\"\";\"10.3.0.0/24\";\"2001:db8::a,3 192.0.2.13,2,80\";\"ttl=60\"\n",
	        "weight,note,prefix,locator,options\n100,rack #3,10.3.0.0/24,192.0.2.13,as=64503 "
	        "name=nice.example\n"
	        ",,[7]10.3.0.0/24,\"2001:db8::a,3 192.0.2.13,2,80\",ttl=60",
	        "Network\n\"Sites,\nall\";;\n19\" racks, "
	        "2026\n\nprefix;locator;\"TTL\n(min)\";as;name;note\n"
	        "10.3.0.0/24;192.0.2.13;1 440;64 503;nice.example;\"one\n\n# two\n10.9.0.0/24\"\n"
	        "[7]10.3.0.0/24;\"2001:db8::a,3\n192.0.2.13,2,80\";60,0",
	        "iid,prefix,rloc,priority,weight,rloc,priority,ttl,as,name\n"
	        "0.0,10.3.0.0/24,192.0.2.13,1E+00,1E+02,,,\"1,440.00\",\"64,503\",nice.example\n"
	        "7.0,10.3.0.0/24,192.0.2.13,2.000,80.0,2001:db8::a,3.0,6.00E+01\n",
	        "\"10.3.0.0/24\" \"192.0.2.13\" as=64503 name=nice.example # \"x\n" SECOND_LINE,
	        "\t\t\nprefix\tlocator\tttl\tas\tname\n10.3.0.0/"
	        "24\t192.0.2.13\t\t64503\tnice.example\n"
	        "\t\t\t\t\n" SECOND_LINE,
	};

	for (size_t i = 0; i < ARRAY_LEN(texts); i++) {
		struct mapfile *file = load(texts[i]);

		if (!file)
			fail_msg("%zu: %s", i, error.text);
		check_example(file);
	}
}

static void an_ambiguous_sheet_is_refused_with_the_cause(void **state UNUSED)
{
	static const char *const rows[][2] = {
	        {"10.3.0.0/24;192.0.2.13;1;80", ":1: \"1\": a number alone could be"},
	        {"10.3.0.0/24,192.0.2.13,60", ":1: \"60\": a number alone could be"},
	        {"10.3.0.0/24,192.0.2.13,1,80,60", "a number alone could be"},
	        {"10.3.0.0/24\t192.0.2.13\t60", "a number alone could be"},
	        {"Our sites,,\n10.3.0.0/24,192.0.2.13",
	         ":1: \"Our\": not a prefix; a title starts with #"},
	        {"prefix,locator,TTL (s)", ":1: \"TTL (s)\": the columns are prefix,"},
	        {"prefix,locator,priority,ttl\n10.3.0.0/24,192.0.2.13,#N/A,60",
	         ":2: \"#N/A\": a spreadsheet's error"},
	        {"10.3.0.0/24;192.0.2.13;#REF!;ttl=60", "a spreadsheet's error"},
	        {"iid,prefix,locator\n#REF!,10.3.0.0/24,192.0.2.13",
	         ":2: \"#REF!\": a spreadsheet's"},
	        {"prefix,priority,locator,locator", "\"priority\": each such column comes after"},
	        {"prefix,locator,eid", "\"eid\": the header has this column twice"},
	        {"prefix,locator\n,192.0.2.13", ":2: \"192.0.2.13\": the row has no prefix"},
	        {"prefix;locator;weight\n10.3.0.0/24;192.0.2.13 192.0.2.14;5", "one address alone"},
	        {"10.3.0.0/24,192.0.2.13\nprefix,locator", ":2: \"prefix\": not a prefix"},
	        {"Sites\nprefix,locator,note\n10.3.0.0/24,192.0.2.13,\"a\nb\"\n10.4.0.0/24,x",
	         ":5: \"x\": a locator is"},
	        {"10.3.0.0/24,\"192.0.2.13\n192.0.2.14",
	         ":1: \"192.0.2.13 192.0.2.14\": a quote is not"},
	        {"prefix,locator,note\n10.3.0.0/24,192.0.2.13,\"a\n10.4.0.0/24,192.0.2.14,\"b\"\n",
	         ":2: \"a 10.4.0.0/24,192.0.2.14,\": a quote is not"},
	};

	for (size_t i = 0; i < ARRAY_LEN(rows); i++) {
		assert_null(load(rows[i][0]));
		if (!strstr(error.text, rows[i][1]))
			fail_msg("%s", error.text);
	}
}

static struct mapfile *load_number(const char *column, const char *cell)
{
	char text[128];

	snprintf(text, sizeof(text), "prefix;locator;%s\n10.3.0.0/24;192.0.2.13;%s", column, cell);
	return load(text);
}

static void a_whole_number_loads_in_any_format(void **state UNUSED)
{
	static const char *const cells[] = {
	        "64503.0",     "64503,00",    "64,503",    "64 503",    "64'503",     "64\u00a0503",
	        "64\u202f503", "64\u2019503", "64,503.00", "64.503,00", "6.4503E+04", "6,4503e4"};

	for (size_t i = 0; i < ARRAY_LEN(cells); i++) {
		struct mapfile *file = load_number("as", cells[i]);

		if (!file || file->lines->tags->as != 64503)
			fail_msg("%s: %s", cells[i], error.text);
		mapfile_free(file);
	}
}

static void a_doubtful_number_is_refused_with_the_cause(void **state UNUSED)
{
	static const char *const rows[][3] = {
	        {"iid", "n/a", "not a whole"},      {"ttl", "-5", "not a whole"},
	        {"ttl", "1.5", "not a whole"},      {"ttl", "1E-01", "not a whole"},
	        {"ttl", "14 40", "not a whole"},    {"ttl", "0.500", "not a whole"},
	        {"ttl", "0x10", "not a whole"},     {"ttl", "1E+99", "not a whole"},
	        {"weight", "1,500", "not a whole"}, {"as", "64503 64504", "not a whole"},
	        {"ttl", "1.000", "decimals or"},    {"as", "65,000", "decimals or"},
	        {"as", "64.503", "asdot"},          {"as", "6.45E+04", "rounded"},
	};
	char start[32];

	for (size_t i = 0; i < ARRAY_LEN(rows); i++) {
		assert_null(load_number(rows[i][0], rows[i][1]));
		snprintf(start, sizeof(start), ":2: \"%s\": ", rows[i][1]);
		if (!strstr(error.text, start) || !strstr(error.text, rows[i][2]))
			fail_msg("%s", error.text);
	}
}

static void an_empty_file_has_no_mappings(void **state UNUSED)
{
	struct mapfile *file = load("");

	assert_int_equal(file->count, 0);
	mapfile_free(file);
}

static void check_refused(const char *line, const char *cause)
{
	char text[4096];

	snprintf(text, sizeof(text), "# two lines\n" FIRST "\n\n%s\n", line);
	assert_null(mapfile_parse("map.txt", text, &error));
	assert_memory_equal(error.text, "map.txt:4: ", 11);
	if (!strstr(error.text, cause))
		fail_msg("%s", error.text);
}

static void an_error_gives_the_line_and_the_cause(void **state UNUSED)
{
	static const char *const rows[][2] = {
	        {"10.3.0.0/24 192.0.2.14", "10.3.0.0/24 is already mapped on line 2"},
	        {"[0]10.3.0.0/24 192.0.2.13", "already mapped on line 2"},
	        {"10.4.0.1/24 192.0.2.14", "\"10.4.0.1/24\": host bits"},
	        {"10.4.0.0/24 ttl=5", "needs a locator"},
	        {"10.4.0.0/24 192.0.2", "\"192.0.2\": a locator is"},
	        {"10.4.0.0/24 224.0.0.1", "unicast"},
	        {"10.4.0.0/24 192.0.2.14,256", "priority is 0 to 255"},
	        {"10.4.0.0/24 192.0.2.14,1,2,3", "weight is 0 to 255"},
	        {"10.4.0.0/24 192.0.2.14 192.0.2.14,2", "this locator twice"},
	        {"10.4.0.0/24 192.0.2.14 ttl=0", "from 1 to"},
	        {"10.4.0.0/24 192.0.2.14 as=1 as=2", "sets this twice"},
	        {"10.4.0.0/24 192.0.2.14 name=a..b", "each label"},
	        {"10.4.0.0/24 192.0.2.14 colour=red", "ttl=, as= and name="},
	        {"\033[2J", "\"?[2J\""},
	};

	for (size_t i = 0; i < ARRAY_LEN(rows); i++)
		check_refused(rows[i][0], rows[i][1]);
}

static void a_line_is_bounded(void **state UNUSED)
{
	char locators[2048] = "10.4.0.0/24", names[2048] = "10.4.0.0/24 192.0.2.14";

	for (unsigned i = 1; i <= 65; i++) {
		snprintf(strchr(locators, '\0'), 16, " 192.0.2.%u", i);
		snprintf(strchr(names, '\0'), 16, " name=n%u", i);
	}
	check_refused(locators, "\"192.0.2.33\": a mapping has at most 32");
	check_refused(names, "\"name=n65\": a mapping has at most 64");
}

static void equal_locators_and_tags_are_shared(void **state UNUSED)
{
	struct mapfile *file = load("10.1.0.0/24 192.0.2.1 192.0.2.2 as=1 name=a\n"
	                            "10.2.0.0/24 192.0.2.2 192.0.2.1 name=A. as=1\n"
	                            "10.3.0.0/24 192.0.2.2 name=b as=1\n");

	assert_ptr_equal(file->lines[0].locators, file->lines[1].locators);
	assert_ptr_equal(file->lines[0].tags, file->lines[1].tags);
	assert_ptr_not_equal(file->lines[0].tags, file->lines[2].tags);
	mapfile_free(file);
}

static void lines_are_in_the_order_of_the_tree(void **state UNUSED)
{
	static struct tree_node nodes[2000];
	static char text[ARRAY_LEN(nodes) * 80];
	struct tree tree = {0};
	struct tree_walk walk;
	struct prng prng = {3};
	char *end = text;
	size_t at = 0;

	while (tree.count < ARRAY_LEN(nodes)) {
		struct prefix eid;

		sample_prefix(&prng, &eid);
		eid.iid %= 2;
		if (tree_find(&tree, &eid))
			continue;
		tree_insert(&tree, &nodes[tree.count], &eid);
		end += snprintf(end, 80, "%s 192.0.2.1\n", PREFIX_TEXT(&eid));
	}
	struct mapfile *file = load(text);

	assert_int_equal(file->count, ARRAY_LEN(nodes));
	TREE_EACH (struct tree_node, node, &tree, NULL, walk) {
		assert_true(prefix_equal(&walk.at, &file->lines[at++].eid));
		tree_remove(&tree, node);
	}
	mapfile_free(file);
}

static void what_would_not_load_prints_as_a_comment(void **state UNUSED)
{
	struct record record = {.ttl = 15, .action = ACTION_SEND_MAP_REQUEST};
	char text[128];
	FILE *out = fmemopen(text, sizeof(text), "w");

	assert_null(prefix_parse("10.3.0.0/24", &record.eid));
	mapfile_print(&record, out);
	record.ttl = 0;
	mapfile_print(&record, out);
	fclose(out);
	assert_string_equal(text, "# 10.3.0.0/24 send-map-request\n# 10.3.0.0/24 withdrawn\n");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        cmocka_unit_test(files_as_people_save_them_load_alike),
	        cmocka_unit_test(files_from_a_spreadsheet_load_alike),
	        cmocka_unit_test(an_ambiguous_sheet_is_refused_with_the_cause),
	        cmocka_unit_test(a_whole_number_loads_in_any_format),
	        cmocka_unit_test(a_doubtful_number_is_refused_with_the_cause),
	        cmocka_unit_test(an_empty_file_has_no_mappings),
	        cmocka_unit_test(an_error_gives_the_line_and_the_cause),
	        cmocka_unit_test(a_line_is_bounded),
	        cmocka_unit_test(equal_locators_and_tags_are_shared),
	        cmocka_unit_test(lines_are_in_the_order_of_the_tree),
	        cmocka_unit_test(what_would_not_load_prints_as_a_comment),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
