/* The command line of a subcommand, and the messages for what goes wrong. */
#include <getopt.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "cli/cli.h"

#define FLAGS_MAX 32
#define FIRST_LONG_ONLY 256 /* getopt's value for a flag without a letter, less its index */

const char *flag_bool(const char *text UNUSED, void *out)
{
	*(bool *)out = true;
	return NULL;
}

const char *flag_text(const char *text, void *out)
{
	*(const char **)out = text;
	return *text ? NULL : "it is empty";
}

const char *flag_addr(const char *text, void *out)
{
	return addr_parse(text, out);
}

const char *flag_number(const char *text, void *out)
{
	return number_parse(text, UINT32_MAX, out) ? NULL : "expected 0 to 4294967295";
}

const char *flag_port(const char *text, void *out)
{
	return number_parse(text, UINT16_MAX, out) && *(uint32_t *)out ? NULL
	                                                               : "expected 1 to 65535";
}

const char *flag_hops(const char *text, void *out)
{
	return number_parse(text, UINT8_MAX, out) && *(uint32_t *)out ? NULL : "expected 1 to 255";
}

const char *flag_instance(const char *text, void *out)
{
	return number_parse(text, IID_MAX, out) ? NULL : "expected 0 to 16777215";
}

const char *flag_seconds(const char *text, void *out)
{
	char *end;
	double seconds = strtod(text, &end);

	if (*end || !(seconds >= 0.001 && seconds <= 86400))
		return "expected 0.001 to 86400";
	*(usec *)out = (usec)(seconds * (double)SECOND);
	return NULL;
}

const char *flag_key(const char *text, void *out)
{
	struct error error;

	if (!secret_load(text, out, &error))
		exit(fail(EXIT_CONFIG, "%s", error.text));
	return NULL;
}

static void print_synopsis(const struct verb *verb, FILE *out)
{
	fprintf(out, "Usage: premap %s %s%s[OPTION]...\n", verb->name, verb->operands,
	        *verb->operands ? " " : "");
}

int fail(int code, const char *format, ...)
{
	struct error line;
	va_list args;

	va_start(args, format);
	vsnprintf(line.text, sizeof(line.text), format, args);
	va_end(args);
	text_sanitize(line.text);
	fprintf(stderr, "premap: %s\n", line.text);
	return code;
}

int fail_usage(const struct verb *verb, const char *format, ...)
{
	struct error line;
	va_list args;

	va_start(args, format);
	vsnprintf(line.text, sizeof(line.text), format, args);
	va_end(args);
	fail(EXIT_USAGE, "%s", line.text);
	print_synopsis(verb, stderr);
	return EXIT_USAGE;
}

static void print_flag(const struct flag *flag)
{
	char form[64];

	snprintf(form, sizeof(form), "--%s %s", flag->name, flag->value ? flag->value : "");
	if (flag->letter)
		printf("  -%c, %-22s %s\n", flag->letter, form, flag->help);
	else
		printf("      %-22s %s\n", form, flag->help);
}

static int print_help(const struct verb *verb, const struct flag *flags)
{
	print_synopsis(verb, stdout);
	printf("%s.\n\n", verb->summary);
	for (; flags->name; flags++)
		print_flag(flags);
	print_flag(&(struct flag){'h', "help", NULL, "print this help"});
	return 0;
}

struct getopt_tables {
	struct option longs[FLAGS_MAX + 2];
	char shorts[2 * FLAGS_MAX + 3];
	size_t count;
	const char *given[FLAGS_MAX]; /* each flag's last value; "" if it takes none */
};

static void tables_fill(struct getopt_tables *tables, const struct flag *flags)
{
	char *letter = stpcpy(tables->shorts, ":h");
	size_t i;

	for (i = 0; i < FLAGS_MAX && flags[i].name; i++) {
		tables->longs[i] = (struct option){
		        flags[i].name, flags[i].value ? required_argument : no_argument, NULL,
		        flags[i].letter ? flags[i].letter : FIRST_LONG_ONLY + (int)i};
		if (flags[i].letter)
			*letter++ = flags[i].letter;
		if (flags[i].letter && flags[i].value)
			*letter++ = ':';
	}
	tables->longs[i] = (struct option){"help", no_argument, NULL, 'h'};
	tables->count = i;
}

/* A second value would replace the first, so it is refused unless the flag gathers them. */
static const char *take_value(const struct flag *flag, const char **given)
{
	if (flag->value && *given && strcmp(*given, optarg) != 0 &&
	    !strstr(flag->help, "repeatable"))
		return "the option takes one value, and has another already";
	*given = flag->value ? optarg : "";
	return flag->parse(optarg, flag->out);
}

static void apply(const struct verb *verb, const struct flag *flags, struct getopt_tables *tables,
                  int found, const char *word)
{
	if (found == 'h')
		exit(print_help(verb, flags));
	if (found == ':')
		exit(fail_usage(verb, "%s needs a value", word));
	for (size_t i = 0; i < tables->count; i++) {
		if (tables->longs[i].val != found)
			continue;
		const char *why = take_value(&flags[i], &tables->given[i]);

		if (why)
			exit(fail_usage(verb, "--%s '%s': %s", flags[i].name, optarg, why));
		return;
	}
	if (optopt && strncmp(word, "--", 2) != 0)
		exit(fail_usage(verb, "'-%c' is not an option", optopt));
	exit(fail_usage(verb, "'%s' is not an option", word));
}

struct operands flags_parse(const struct verb *verb, int argc, char **argv,
                            const struct flag *flags, size_t min_operands, size_t max_operands)
{
	struct getopt_tables tables = {0};
	int found;

	tables_fill(&tables, flags);
	while ((found = getopt_long(argc, argv, tables.shorts, tables.longs, NULL)) != -1)
		apply(verb, flags, &tables, found, argv[optind - 1]);

	struct operands operands = {argv + optind, (size_t)(argc - optind)};

	if (operands.count < min_operands)
		exit(fail_usage(verb, "an argument is missing"));
	if (operands.count > max_operands)
		exit(fail_usage(verb, "'%s' is one argument too many", operands.at[max_operands]));
	for (size_t i = 0; i < tables.count; i++)
		if (flags[i].required && !tables.given[i])
			exit(fail_usage(verb, "--%s %s is missing", flags[i].name, flags[i].value));
	return operands;
}
