/* Configuration files: their syntax, the forms that people save them in, and their errors. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include <stdlib.h>

#include "base/net/tcp_auth_conf.h"
#include "tests/unit/support/scratch.h"

struct site {
	char title[CONF_TEXT_SIZE];
	struct secret key;
	uint32_t as, weight;
	CONF_LIST(struct prefix) prefixes;
	CONF_LIST(struct name) names;
	struct tcp_auth_conf tcp;
};

struct extras {
	bool enable;
	uint32_t rate;
};

struct sample {
	uint32_t port, mode;
	char note[CONF_TEXT_SIZE], file[CONF_PATH_SIZE];
	struct endpoint server;
	struct secret key;
	CONF_LIST(struct addr) groups;
	struct extras extras;
	CONF_LIST(struct site) sites;
};

static const char *const modes[] = {"none", "builtin", "prime", NULL};

static const struct conf_key site_keys[] = {
        {"key", offsetof(struct site, key), &conf_secret},
        {"as", offsetof(struct site, as), &conf_as},
        {"weight", offsetof(struct site, weight), &conf_number, "13"},
        {"prefixes", offsetof(struct site, prefixes), &conf_prefix, .list = 4},
        {"names", offsetof(struct site, names), &conf_name, .list = 4},
        TCP_AUTH_CONF_KEYS(struct site, tcp),
        {0},
};

static const struct conf_key extras_keys[] = {
        {"enable", offsetof(struct extras, enable), &conf_bool},
        {"rate", offsetof(struct extras, rate), &conf_number, "100"},
        {0},
};

static const struct conf_key keys[] = {
        {"port", offsetof(struct sample, port), &conf_number, "4342", .min = 1, .max = 65535},
        {"mode", offsetof(struct sample, mode), &conf_choice, .choices = modes},
        {"note", offsetof(struct sample, note), &conf_text, .max = 20},
        {"file", offsetof(struct sample, file), &conf_path},
        {"server", offsetof(struct sample, server), &conf_endpoint, .min = 53},
        {"key", offsetof(struct sample, key), &conf_secret},
        {"group", offsetof(struct sample, groups), &conf_addr, "239.0.0.1,ff05::1", .list = 2},
        {"extras", offsetof(struct sample, extras), .keys = extras_keys},
        {"site", offsetof(struct sample, sites), .list = 2, .keys = site_keys,
         .size = sizeof(struct site)},
        {0},
};

static unsigned enable_line;

static bool check(struct conf_file *file, void *data)
{
	struct sample *conf = data;

	enable_line = conf_line(file, &conf->extras.enable);
	if (conf->extras.enable && conf->extras.rate >= 100)
		return conf_refuse(file, &conf->extras.rate, "too fast");
	if (conf->mode == 2)
		return conf_refuse(file, &conf->port, "not on this port");
	CONF_EACH (struct site, site, conf->sites) {
		if (site->as == site->weight)
			return conf_refuse(file, &site->weight, "unlucky");
		CONF_EACH (const struct prefix, prefix, site->prefixes)
			if (!prefix->len)
				return conf_refuse(file, prefix, "too wide");
		if (!tcp_auth_conf_check(file, &site->tcp))
			return false;
	}
	return true;
}

static const struct conf_schema schema = {keys, sizeof(struct sample), check};
static struct error error;

static struct sample *parse(const char *text)
{
	struct sample *conf = conf_parse(&schema, "etc/t.conf", text, &error);

	if (!conf)
		fail_msg("%s", error.text);
	return conf;
}

static void assert_printed(struct sample *conf, const char *expected)
{
	char text[2000] = "";
	FILE *out = fmemopen(text, sizeof(text), "w");

	if (!conf)
		fail_msg("%s", error.text);
	conf_print(&schema, conf, out);
	fclose(out);
	conf_free(&schema, conf);
	assert_string_equal(text, expected);
}

static void assert_refused(const char *text, const char *message)
{
	assert_null(conf_parse(&schema, "t", text, &error));
	if (strncmp(error.text, message, strlen(message)) != 0)
		fail_msg("%s\ngave     %s\nexpected %s", text, error.text, message);
}

static const char understood[] = "port = 7\n"
                                 "mode = builtin\n"
                                 "group = {\"239.0.0.9\"}\n"
                                 "extras {\n    enable = true\n    rate = 5\n}\n"
                                 "site \"lyon\" {\n"
                                 "    as = 64502\n"
                                 "    weight = 13\n"
                                 "    prefixes = {\"10.2.0.0/16\", \"[7]fd00:a::/32\"}\n"
                                 "    names = {\"lyon.example\"}\n"
                                 "    tcp-auth = none\n"
                                 "}\n";

static void an_empty_file_gives_the_defaults(UNUSED void **state)
{
	assert_printed(parse(""), "port = 4342\nmode = none\ngroup = {\"239.0.0.1\", \"ff05::1\"}\n"
	                          "extras {\n    enable = false\n    rate = 100\n}\n");
}

static void what_is_printed_reads_back_the_same(UNUSED void **state)
{
	assert_printed(parse(understood), understood);
}

static void spelling_and_layout_do_not_matter(UNUSED void **state)
{
	assert_printed(parse("\n\n\tPORT\t=\t7# caf\xe9 \"\n"
	                     "Mode='BuiltIn' // it's {\n"
	                     "/* two\n lines */ group\xc2\xa0=\xc2\xa0"
	                     "239.0.0.9\n"
	                     "EXTRAS\n{ Enable = YES rate = 005 }\n"
	                     "Site lyon { AS = as64502\n"
	                     "prefixes =\n{ 10.2.0.0/16, # first\n [7]FD00:A::/32, }\n"
	                     "names = LYON.Example. } # no last newline"),
	               understood);
}

static struct sample *load_encoded(const char *mark, const char *line_end, int width, int at)
{
	uint8_t bytes[2000] = {0};
	size_t len = (size_t)snprintf((char *)bytes, sizeof(bytes), "%s", mark);

	for (const char *c = understood; *c; c++) {
		const char *text = *c == '\n' ? line_end : (char[]){*c, 0};

		for (; *text; text++, len += (size_t)width)
			bytes[len + (size_t)at] = (uint8_t)*text;
	}
	return conf_load(&schema, scratch_write("t.conf", bytes, len), &error);
}

static void encodings_and_line_ends_do_not_matter(UNUSED void **state)
{
	static const char *const ends[] = {"\n", "\r\n", "\r", " # \xe9t\xe9\r\n\r\n"};

	for (size_t i = 0; i < ARRAY_LEN(ends); i++) {
		assert_printed(load_encoded("", ends[i], 1, 0), understood);
		assert_printed(load_encoded("\xef\xbb\xbf", ends[i], 1, 0), understood);
		assert_printed(load_encoded("\xff\xfe", ends[i], 2, 0), understood);
		assert_printed(load_encoded("\xfe\xff", ends[i], 2, 1), understood);
		assert_printed(load_encoded("", ends[i], 2, 0), understood);
	}
}

static void assert_key(const char *text, const char *key)
{
	struct sample *conf = parse(text);

	assert_int_equal(conf->key.len, strlen(key));
	assert_memory_equal(conf->key.bytes, key, conf->key.len);
	conf_free(&schema, conf);
}

static void a_key_is_taken_as_written(UNUSED void **state)
{
	assert_key("key = \"${PATH}\"", "${PATH}");
	assert_key("key = \"a#b//c/*d'e\"", "a#b//c/*d'e");
	assert_key("key = \"a\\n\\101\\\"\\\\\"", "a\\n\\101\"\\");
	assert_key("key = 'it\\'s \"so\"'", "it's \"so\"");
	assert_key("key = a*b+c(d)//e # comment", "a*b+c(d)//e");
}

static void paths_are_relative_to_the_file(UNUSED void **state)
{
	struct sample *conf = parse("file = maps/a.txt");

	assert_string_equal(conf->file, "etc/maps/a.txt");
	conf_free(&schema, conf);
	conf = parse("file = /a.txt");
	assert_string_equal(conf->file, "/a.txt");
	conf_free(&schema, conf);
	scratch_write("k", "sesame\n", 7);
	conf = conf_parse(&schema, scratch_path("t.conf"), "key-file = k", &error);
	assert_non_null(conf);
	assert_true(secret_equal(&conf->key, &(struct secret){6, "sesame"}));
	conf_free(&schema, conf);
}

static void the_printer_hides_keys_and_escapes_text(UNUSED void **state)
{
	assert_printed(
	        parse("key = sesame note = 'a\"b\\\\' group = {} server = ::1"),
	        "port = 4342\nmode = none\nnote = \"a\\\"b\\\\\"\nserver = \"[::1]:53\"\n"
	        "# key = (hidden)\ngroup = {}\nextras {\n    enable = false\n    rate = 100\n}\n");
}

static void a_bad_value_is_quoted_on_its_true_line(UNUSED void **state)
{
	assert_refused("# a\n// b\n/* c\n*/\nport = 0",
	               "t:5: port \"0\": expected a number from 1 to 65535");
	assert_refused("port = 4294967297", "t:1: port \"4294967297\": expected a number");
	assert_refused("mode = x", "t:1: mode \"x\": expected none, builtin or prime");
	assert_refused("note = 123456789012345678901",
	               "t:1: note \"123456789012345678901\": expected at most 20");
	assert_refused("extras { # a\n\n enable = 2\n}",
	               "t:3: enable \"2\": expected true or false");
	assert_refused("site a {\n}\nsite b {\n prefixes = {10.0.0.0/8, # a\n 10.0.0.1/8\n}}",
	               "t:5: prefixes \"10.0.0.1/8\": host bits");
	assert_refused("site a { names = *.example }", "t:1: names \"*.example\": a name has only");
	assert_refused("site a { as = AS0 }", "t:1: as \"AS0\": expected an AS number");
	assert_refused("group = {::1,\n::2,\n::3}", "t:3: group takes at most 2 values");
	assert_refused("site a {}\nsite b {}\nsite c {\n}", "t:3: at most 2 site sections");
	assert_refused("\nkey-file = /nonexistent", "t:2: key-file: /nonexistent: No such file");
	assert_refused("key = \"\"", "t:1: key: a key has 1 to 256 bytes");
}

static void what_is_said_twice_is_refused(UNUSED void **state)
{
	assert_refused("port = 1\n# a\nPort = 2", "t:3: port is already set on line 1");
	assert_refused("group = {::1}\ngroup = {::2}", "t:2: group is already set on line 1");
	assert_refused("group = ::1\ngroup = ::2", "t:2: group is already set on line 1");
	assert_refused("group = ::1\ngroup = {}\nport = 1", "t:1: this list is set again");
	assert_refused("group = ::1\ngroup = {}", "t:1: this list is set again");
	assert_refused("extras {\n}\nextras {\n}", "t:3: extras is already set on line 1");
	assert_refused("site a {\n}\nsite A {\n}", "t:3: found duplicate title 'A'");
	assert_refused("key = a\nkey-file = b", "t:2: set key or key-file, not both");
}

static void bad_syntax_is_refused_on_its_line(UNUSED void **state)
{
	assert_refused("\nprot = 1", "t:2: no such option 'prot'; here you can set port, mode,");
	assert_refused("extras {\nport = 1 }",
	               "t:2: no such option 'port'; here you can set enable, rate");
	assert_refused("\nsite a {\n as = 1\n", "t:2: this '{' is never closed");
	assert_refused("port = 1\n}", "t:2: this '}' closes nothing");
	assert_refused("note = \"a\nport = \"1\"", "t:1: a quote is not closed");
	assert_refused("\n/* a\n\n", "t:2: this comment is never closed");
	assert_refused("note = ${HOME}", "t:1: variables are not expanded");
	assert_refused("note =\nport = 1", "t:1: no value after '='");
	assert_refused("note = \u201ca\u201d", "t:1: a typographic quote");
	assert_refused("note = a\x01", "t:1: a control character");
	assert_refused("\nport 1", "t:2: missing equal sign");
	assert_refused("\nport\n\n\n", "t:2: premature end of file");
	assert_refused("site {\n}", "t:1: missing title");
	assert_refused("site \"\" {\n}", "t:1: a title has 1 to 255 bytes");
	assert_refused("port = {1}", "t:1: unexpected token");
	assert_refused("\"\" = 1", "t:1: ");
	assert_refused("{{{{{{{{{", "t:1: too many '{'");
}

static void a_list_has_several_forms(UNUSED void **state)
{
	static const char *const texts[] = {"group = ::1", "'group'={\"::1\",}",
	                                    "group =\n{\n::1\n}",
	                                    "group = {} group = {} group = ::1"};

	for (size_t i = 0; i < ARRAY_LEN(texts); i++) {
		struct sample *conf = parse(texts[i]);

		assert_int_equal(conf->groups.count, 1);
		assert_string_equal(ADDR_TEXT(conf->groups.at), "::1");
		conf_free(&schema, conf);
	}
	assert_refused("group += {::1}", "t:1: missing equal sign after option 'group'");
	assert_refused("group = {,}", "t:1: unexpected token ','");
	assert_refused("group = {::1,,}", "t:1: unexpected token ','");
	assert_refused("group = {::1 ::2}", "t:1: unexpected token '::2'");
	assert_refused("group = ::1, ::2", "t:1: unexpected token ','");
	assert_refused("group = {{::1}}", "t:1: unexpected token '{'");
	assert_refused("extras = {}", "t:1: missing opening brace for section 'extras'");
	assert_refused("include(\"other.conf\")", "t:1: no such option");
	assert_refused("extras {}\nextras|rate = 5", "t:2: no such option 'extras|rate'");
}

static void no_error_shows_a_key(UNUSED void **state)
{
	static const char *const slips[] = {
	        "key = open sesame\nport = 1",
	        "key = \"open\"sesame\"x\"",
	        "key = \"sesame",
	        "key sesame",
	        "key =\nsesame",
	        "key = open,sesame",
	        "key = open#sesame",
	        "key = {sesame}",
	        "sesame",
	        "sesame==",
	        "kye = sesame",
	        "key:sesame",
	        "key = a port = sesame",
	        "key = open\n sesame",
	        "key = sesame\nkey = sesame",
	        "key = ${sesame}",
	        "key = a sesame = b",
	};

	for (size_t i = 0; i < ARRAY_LEN(slips); i++) {
		assert_refused(slips[i], "t:");
		assert_null(strstr(error.text, "sesame"));
	}
}

static void a_check_names_the_line_of_the_field_or_its_section(UNUSED void **state)
{
	assert_refused("extras {\n enable = on\n rate = 200\n}", "t:3: too fast");
	assert_refused("\nextras {\n enable = on\n}", "t:2: too fast");
	assert_int_equal(enable_line, 3);
	assert_refused("\nmode = prime\nextras {}", "t:1: not on this port");
	assert_int_equal(enable_line, 0);
	assert_refused("site a {}\nsite b {\n as = 13\n}", "t:2: unlucky");
	assert_refused("site a {\n prefixes = {10.0.0.0/8,\n ::/0}\n}", "t:3: too wide");
}

static void tcp_keys_must_fit_their_kind(UNUSED void **state)
{
	assert_refused("site a {\n tcp-auth = md5\n}", "t:2: tcp-auth needs a tcp-key");
	assert_refused("site a {\n tcp-key 1 { key = a }\n}", "t:2: a tcp-key needs tcp-auth");
	assert_refused("site a { tcp-auth = ao\n tcp-key 256 { key = a }}",
	               "t:2: a tcp-key's title is its ID");
	assert_refused("site a { tcp-auth = ao\n tcp-key 1 {}}", "t:2: a tcp-key needs a key");
	assert_refused("site a { tcp-auth = ao\n tcp-key 1 {key = a}\n tcp-key 01 {key = b}}",
	               "t:3: a second tcp-key with the ID 1");
	assert_refused("site a { tcp-auth = md5\n tcp-key 1 {key = a}\n tcp-key 2 {key = b}}",
	               "t:3: tcp-auth = md5 takes one");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        cmocka_unit_test(an_empty_file_gives_the_defaults),
	        cmocka_unit_test(what_is_printed_reads_back_the_same),
	        cmocka_unit_test(spelling_and_layout_do_not_matter),
	        cmocka_unit_test(encodings_and_line_ends_do_not_matter),
	        cmocka_unit_test(a_key_is_taken_as_written),
	        cmocka_unit_test(paths_are_relative_to_the_file),
	        cmocka_unit_test(the_printer_hides_keys_and_escapes_text),
	        cmocka_unit_test(a_bad_value_is_quoted_on_its_true_line),
	        cmocka_unit_test(what_is_said_twice_is_refused),
	        cmocka_unit_test(bad_syntax_is_refused_on_its_line),
	        cmocka_unit_test(a_list_has_several_forms),
	        cmocka_unit_test(no_error_shows_a_key),
	        cmocka_unit_test(a_check_names_the_line_of_the_field_or_its_section),
	        cmocka_unit_test(tcp_keys_must_fit_their_kind),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
