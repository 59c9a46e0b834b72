#include "base/text.h"

#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>
#include <unistr.h>

#define KEY_FILE_MAX 65536
#define UTF8_MAX 4 /* bytes in a character */

void text_sanitize(char *text)
{
	for (; *text; text++)
		if ((uint8_t)*text < ' ' || (uint8_t)*text > '~')
			*text = '?';
}

bool error_set(struct error *error, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	vsnprintf(error->text, sizeof(error->text), format, args);
	va_end(args);
	text_sanitize(error->text);
	return false;
}

bool error_at(struct error *error, const char *path, unsigned line, const char *format, ...)
{
	char cause[sizeof(error->text)];
	va_list args;

	va_start(args, format);
	vsnprintf(cause, sizeof(cause), format, args);
	va_end(args);
	return error_set(error, "%s:%u: %s", path, line, cause);
}

size_t text_blank(const char *text)
{
	if (*text == ' ' || *text == '\t')
		return 1;
	return text[0] == '\xc2' && text[1] == '\xa0' ? 2 : 0;
}

bool text_to_utf8(char *out, size_t size, const char *text)
{
	const uint8_t *at = (const uint8_t *)text;
	size_t used = 0;

	if (!u8_check(at, strlen(text)))
		return (size_t)snprintf(out, size, "%s", text) < size;
	for (; *at; at++) {
		int len = u8_uctomb((uint8_t *)out + used, *at, (int)(size - used - 1));

		if (len < 0)
			break;
		used += (size_t)len;
	}
	out[used] = '\0';
	return !*at;
}

/*
 * Goes by character, because u16_to_u8() would link abort() into the Unbound module, and would
 * refuse a whole file for half a surrogate pair in a comment.
 */
static size_t from_utf16(char *out, const uint8_t *bytes, size_t len, bool big_endian)
{
	size_t used = 0;

	for (size_t i = 0; i + 1 < len;) {
		uint16_t units[2] = {0};
		ucs4_t code;

		memcpy(units, bytes + i, i + 3 < len ? 4 : 2);
		for (size_t j = 0; j < ARRAY_LEN(units); j++)
			units[j] = big_endian ? be16toh(units[j]) : le16toh(units[j]);
		i += 2 * (size_t)u16_mbtouc(&code, units, ARRAY_LEN(units));
		used += (size_t)u8_uctomb((uint8_t *)out + used, code, UTF8_MAX);
	}
	return used;
}

static bool tidy_lines(const char *path, char *text, size_t len, struct error *error)
{
	unsigned line = 1;
	size_t out = 0;

	text[len] = '\0';
	for (size_t in = 0; in < len; in++) {
		char c = text[in];

		if (!c)
			return error_at(error, path, line, "a zero byte: this is not a text file");
		/* Files joined with cat can have a byte-order mark on any line. */
		if (c == '\xef' && (!out || text[out - 1] == '\n') &&
		    strncmp(text + in, "\xef\xbb\xbf", 3) == 0) {
			in += 2;
			continue;
		}
		if (c == '\r' && text[in + 1] == '\n')
			continue;
		if (c == '\r')
			c = '\n';
		line += c == '\n';
		text[out++] = c;
	}
	text[out] = '\0';
	return true;
}

char *text_decode(const char *path, const uint8_t *bytes, size_t len, struct error *error)
{
	/* Without a byte-order mark, UTF-16 shows by a zero byte in its first character. */
	bool big = len >= 2 && ((bytes[0] == 0xfe && bytes[1] == 0xff) || (!bytes[0] && bytes[1]));
	bool little =
	        len >= 2 && ((bytes[0] == 0xff && bytes[1] == 0xfe) || (bytes[0] && !bytes[1]));
	char *text = malloc(big || little ? 2 * len : len + 1);

	if (!text) {
		error_set(error, "%s: out of memory", path);
		return NULL;
	}
	if (big || little)
		len = from_utf16(text, bytes, len, big);
	else if (len)
		memcpy(text, bytes, len);
	if (tidy_lines(path, text, len, error))
		return text;
	free(text);
	return NULL;
}

/* Reads to the end, pipes included. Returns 0 or an errno. */
static int read_all(int fd, size_t max_size, uint8_t **bytes, size_t *len)
{
	struct stat status;
	size_t room = 0, expected = fstat(fd, &status) == 0 ? (size_t)status.st_size : 0;

	for (;;) {
		if (MAX(*len, expected) > max_size)
			return EFBIG;
		if (*len == room) {
			room = MAX(2 * room, expected + 4096);
			uint8_t *grown = realloc(*bytes, room);

			if (!grown)
				return ENOMEM;
			*bytes = grown;
		}
		ssize_t got = read(fd, *bytes + *len, room - *len);

		if (got <= 0)
			return got ? errno : 0;
		*len += (size_t)got;
	}
}

char *text_load(const char *path, size_t max_size, struct error *error)
{
	/* Opening without blocking keeps a FIFO that nobody writes from hanging us. */
	int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
	uint8_t *bytes = NULL;
	size_t len = 0;
	char *text = NULL;

	if (fd < 0) {
		error_set(error, "%s: %s", path, strerror(errno));
		return NULL;
	}
	fcntl(fd, F_SETFL, 0);
	int failure = read_all(fd, max_size, &bytes, &len);

	close(fd);
	if (failure == EFBIG)
		error_set(error, "%s: larger than the limit of %zu KiB", path, max_size / 1024);
	else if (failure)
		error_set(error, "%s: %s", path, strerror(failure));
	else
		text = text_decode(path, bytes, len, error);
	free(bytes);
	return text;
}

/* A line without its blanks and its comment. Inside a word, '#' is part of the key. */
static char *key_in_line(char *line)
{
	while (text_blank(line))
		line += text_blank(line);
	char *end = line;

	for (char *at = line; *at && !(*at == '#' && (at == line || at > end));)
		if (text_blank(at))
			at += text_blank(at);
		else
			end = ++at;
	*end = '\0';
	return line;
}

const char *secret_parse(const char *text, struct secret *secret)
{
	size_t len = strlen(text);

	_Static_assert(SECRET_MAX == 256, "the message below says so");
	if (!len || len > SECRET_MAX)
		return "a key has 1 to 256 bytes";
	/* The second is what -v prints in the place of a key. */
	if (strcasecmp(text, "change me") == 0 || strcmp(text, "(hidden)") == 0)
		return "this is the sample key, which everybody knows; make your own with "
		       "`openssl rand -hex 32`";
	memcpy(secret->bytes, text, len);
	secret->len = len;
	return NULL;
}

static bool find_key(const char *path, char *text, struct secret *secret, struct error *error)
{
	secret->len = 0;
	for (unsigned line = 1; text; line++) {
		const char *key = key_in_line(strsep(&text, "\n"));

		if (!*key)
			continue;
		if (secret->len)
			return error_at(error, path, line, "a second key; a key file holds one");
		const char *why = secret_parse(key, secret);

		if (why)
			return error_at(error, path, line, "%s", why);
	}
	return secret->len ||
	       error_at(error, path, 1, "no key (a line that starts with # is a comment)");
}

bool secret_load(const char *path, struct secret *secret, struct error *error)
{
	char *text = text_load(path, KEY_FILE_MAX, error);
	bool found = text && find_key(path, text, secret, error);

	free(text);
	return found;
}

bool secret_equal(const struct secret *a, const struct secret *b)
{
	return a->len == b->len && memcmp(a->bytes, b->bytes, a->len) == 0;
}
