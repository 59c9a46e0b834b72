#include "base/conf/types.h"

#include <stdarg.h>
#include <stdio.h>
#include <strings.h>

static _Thread_local char reason[256];

PRINTF_LIKE(1, 2) static const char *because(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	vsnprintf(reason, sizeof(reason), format, args);
	va_end(args);
	return reason;
}

static const char *parse_bool(UNUSED const struct conf_key *key, const char *text, void *value)
{
	static const char *const words[] = {"false", "true", "no", "yes", "off", "on"};

	for (size_t i = 0; i < ARRAY_LEN(words); i++)
		if (strcasecmp(text, words[i]) == 0) {
			*(bool *)value = i % 2;
			return NULL;
		}
	return "expected true or false";
}

static void print_bool(UNUSED const struct conf_key *key, const void *value, char *text,
                       size_t size)
{
	snprintf(text, size, "%s", *(const bool *)value ? "true" : "false");
}

static const char *parse_number(const struct conf_key *key, const char *text, void *value)
{
	uint32_t max = key->max ? key->max : UINT32_MAX;

	if (number_parse(text, max, value) && *(uint32_t *)value >= key->min)
		return NULL;
	return because("expected a number from %u to %u", key->min, max);
}

static void print_number(UNUSED const struct conf_key *key, const void *value, char *text,
                         size_t size)
{
	snprintf(text, size, "%u", *(const uint32_t *)value);
}

static const char *parse_as(UNUSED const struct conf_key *key, const char *text, void *value)
{
	if (strncasecmp(text, "AS", 2) == 0)
		text += 2 + text_blank(text + 2);
	if (number_parse(text, UINT32_MAX, value) && *(uint32_t *)value)
		return NULL;
	return "expected an AS number from 1 to 4294967295";
}

static const char *parse_choice(const struct conf_key *key, const char *text, void *value)
{
	size_t used = 0;

	for (uint32_t i = 0; key->choices[i]; i++)
		if (strcasecmp(text, key->choices[i]) == 0) {
			*(uint32_t *)value = i;
			return NULL;
		}
	for (size_t i = 0; key->choices[i] && used < sizeof(reason); i++) {
		const char *joint = key->choices[i + 1] ? ", " : " or ";

		used += (size_t)snprintf(reason + used, sizeof(reason) - used, "%s%s",
		                         i ? joint : "expected ", key->choices[i]);
	}
	return reason;
}

static void print_choice(const struct conf_key *key, const void *value, char *text, size_t size)
{
	snprintf(text, size, "%s", key->choices[*(const uint32_t *)value]);
}

static const char *parse_text(const struct conf_key *key, const char *text, void *value)
{
	size_t max = key->max ? MIN(key->max, key->type->size - 1) : key->type->size - 1;
	size_t len = strlen(text);

	if (len > max)
		return because("expected at most %zu bytes", max);
	memcpy(value, text, len + 1);
	return NULL;
}

void conf_print_text(UNUSED const struct conf_key *key, const void *value, char *text, size_t size)
{
	snprintf(text, size, "%s", (const char *)value);
}

static const char *parse_secret(UNUSED const struct conf_key *key, const char *text, void *value)
{
	return secret_parse(text, value);
}

static void print_secret(UNUSED const struct conf_key *key, UNUSED const void *value, char *text,
                         size_t size)
{
	snprintf(text, size, "(hidden)");
}

static const char *parse_addr(UNUSED const struct conf_key *key, const char *text, void *value)
{
	return addr_parse(text, value);
}

static void print_addr(UNUSED const struct conf_key *key, const void *value, char *text,
                       size_t size)
{
	snprintf(text, size, "%s", ADDR_TEXT(value));
}

static const char *parse_prefix(UNUSED const struct conf_key *key, const char *text, void *value)
{
	return prefix_parse(text, value);
}

static void print_prefix(UNUSED const struct conf_key *key, const void *value, char *text,
                         size_t size)
{
	snprintf(text, size, "%s", PREFIX_TEXT(value));
}

static const char *parse_endpoint(const struct conf_key *key, const char *text, void *value)
{
	struct endpoint *endpoint = value;

	if (!key->min || addr_parse(text, &endpoint->addr))
		return endpoint_parse(text, endpoint);
	endpoint->port = (uint16_t)key->min;
	return NULL;
}

static void print_endpoint(UNUSED const struct conf_key *key, const void *value, char *text,
                           size_t size)
{
	snprintf(text, size, "%s", ENDPOINT_TEXT(value));
}

static const char *parse_name(UNUSED const struct conf_key *key, const char *text, void *value)
{
	return name_parse(text, value);
}

static void print_name(UNUSED const struct conf_key *key, const void *value, char *text,
                       size_t size)
{
	snprintf(text, size, "%s", NAME_TEXT(value));
}

const struct conf_type conf_bool = {sizeof(bool), parse_bool, print_bool, .bare = true};
const struct conf_type conf_number = {sizeof(uint32_t), parse_number, print_number, .bare = true};
const struct conf_type conf_as = {sizeof(uint32_t), parse_as, print_number, .bare = true};
const struct conf_type conf_choice = {sizeof(uint32_t), parse_choice, print_choice, .bare = true};
const struct conf_type conf_text = {CONF_TEXT_SIZE, parse_text, conf_print_text};
const struct conf_type conf_path = {CONF_PATH_SIZE, parse_text, conf_print_text};
const struct conf_type conf_secret = {sizeof(struct secret), parse_secret, print_secret,
                                      .bare = true};
const struct conf_type conf_addr = {sizeof(struct addr), parse_addr, print_addr};
const struct conf_type conf_prefix = {sizeof(struct prefix), parse_prefix, print_prefix};
const struct conf_type conf_endpoint = {sizeof(struct endpoint), parse_endpoint, print_endpoint};
const struct conf_type conf_name = {sizeof(struct name), parse_name, print_name};
