/* Text files and key files as people save them. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "base/text.h"
#include "tests/unit/support/scratch.h"

#define BYTES(literal) (const uint8_t *)(literal), sizeof(literal) - 1

static struct error error;

static void assert_decoded(const uint8_t *bytes, size_t len, const char *expected)
{
	char *text = text_decode("t", bytes, len, &error);

	assert_non_null(text);
	assert_string_equal(text, expected);
	free(text);
}

static void every_encoding_becomes_the_same_text(UNUSED void **state)
{
	assert_decoded(BYTES(""), "");
	assert_decoded(BYTES("\xff\xfe"), "");
	assert_decoded(BYTES("x\r\ny\rz\n"), "x\ny\nz\n");
	assert_decoded(BYTES("\xef\xbb\xbfx\n\xef\xbb\xbfy"), "x\ny");
	assert_decoded(BYTES("# caf\xe9"), "# caf\xe9");
	assert_decoded(BYTES("\xff\xfex\0\r\0\n\0\xe9\0\xac\x20"), "x\n\u00e9\u20ac");
	assert_decoded(BYTES("\xfe\xff\0x\xd8\x3d\xdd\x11"), "x\U0001f511");
	assert_decoded(BYTES("\xfe\xff\xd8\x3d\0\n\xdd\x11\xd8\x3d"), "\ufffd\n\ufffd\ufffd");
	assert_decoded(BYTES("x\0y\0"), "xy");
	assert_decoded(BYTES("\0x\0y"), "xy");
}

static void what_is_no_text_file_is_refused(UNUSED void **state)
{
	assert_null(text_decode("t", BYTES("xy\nz\0"), &error));
	assert_string_equal(error.text, "t:2: a zero byte: this is not a text file");
	assert_null(text_load("/", 1 << 20, &error));
	assert_string_equal(error.text, "/: Is a directory");
	assert_null(text_load("/dev/zero", 8192, &error));
	assert_string_equal(error.text, "/dev/zero: larger than the limit of 8 KiB");
}

static void a_fifo_without_a_writer_does_not_hang(UNUSED void **state)
{
	assert_int_equal(mkfifo(scratch_path("fifo"), 0600), 0);
	assert_false(secret_load(scratch_path("fifo"), &(struct secret){0}, &error));
}

static void errors_are_printable(UNUSED void **state)
{
	error_at(&error, "t", 3, "%s", "a\033[2J\nb");
	assert_string_equal(error.text, "t:3: a?[2J?b");
}

static void assert_key(const uint8_t *bytes, size_t len, const char *expected)
{
	struct secret key;

	assert_true(secret_load(scratch_write("key", bytes, len), &key, &error));
	assert_int_equal(key.len, strlen(expected));
	assert_memory_equal(key.bytes, expected, key.len);
}

static void a_key_file_gives_the_same_key_however_it_was_saved(UNUSED void **state)
{
	assert_key(BYTES("k#y"), "k#y");
	assert_key(BYTES("\xef\xbb\xbfk#y\r\n"), "k#y");
	assert_key(BYTES("\xff\xfek\0#\0y\0\r\0\n\0"), "k#y");
	assert_key(BYTES("# caf\xe9\n\n\t k#y \xc2\xa0# since May\n\n"), "k#y");
	assert_key(BYTES("two words\n"), "two words");
}

static void assert_no_key(const uint8_t *bytes, size_t len, const char *message)
{
	assert_false(secret_load(scratch_write("key", bytes, len), &(struct secret){0}, &error));
	assert_string_equal(strchr(error.text, ':'), message);
}

static void an_ambiguous_key_file_is_refused(UNUSED void **state)
{
	uint8_t too_long[SECRET_MAX + 1];

	assert_no_key(BYTES("one\n\ntwo\n"), ":3: a second key; a key file holds one");
	assert_no_key(BYTES("#one\n"), ":1: no key (a line that starts with # is a comment)");
	assert_no_key(memset(too_long, 'k', sizeof(too_long)), sizeof(too_long),
	              ":1: a key has 1 to 256 bytes");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        cmocka_unit_test(every_encoding_becomes_the_same_text),
	        cmocka_unit_test(what_is_no_text_file_is_refused),
	        cmocka_unit_test(a_fifo_without_a_writer_does_not_hang),
	        cmocka_unit_test(errors_are_printable),
	        cmocka_unit_test(a_key_file_gives_the_same_key_however_it_was_saved),
	        cmocka_unit_test(an_ambiguous_key_file_is_refused),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
