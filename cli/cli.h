/* What the subcommands of `premap` share. Each is one file, and one row of the table in main.c. */
#pragma once

#include <jansson.h>

#include "base/addr.h"
#include "base/text.h"

struct verb {
	const char *name, *operands, *summary;
	/* argv[0] is the verb. Returns the exit code. */
	int (*run)(const struct verb *verb, int argc, char **argv);
};

int lookup_main(const struct verb *verb, int argc, char **argv);
int register_main(const struct verb *verb, int argc, char **argv);
int bulk_main(const struct verb *verb, int argc, char **argv);
int subscribe_main(const struct verb *verb, int argc, char **argv);
int trigger_main(const struct verb *verb, int argc, char **argv);
int tap_main(const struct verb *verb, int argc, char **argv);
int show_main(const struct verb *verb, int argc, char **argv);
int watch_main(const struct verb *verb, int argc, char **argv);
int clear_main(const struct verb *verb, int argc, char **argv);

/* Prints "premap: " and the line, as printable text, to standard error. Returns `code`. */
int fail(int code, const char *format, ...) PRINTF_LIKE(2, 3);

/* One option. A verb's table of them drives parsing and --help, and ends with a zeroed one. */
struct flag {
	char letter; /* or 0 */
	const char *name;
	const char *value; /* its name in the help; NULL if it takes none */
	const char *help;  /* only if it says "repeatable" may the flag have several values */
	/* Returns NULL, or why the text is refused. */
	const char *(*parse)(const char *text, void *out);
	void *out;
	bool required;
};

const char *flag_bool(const char *text, void *out);     /* bool */
const char *flag_text(const char *text, void *out);     /* const char * */
const char *flag_addr(const char *text, void *out);     /* struct addr */
const char *flag_number(const char *text, void *out);   /* uint32_t */
const char *flag_port(const char *text, void *out);     /* uint32_t, 1 to 65535 */
const char *flag_hops(const char *text, void *out);     /* uint32_t, 1 to 255 */
const char *flag_instance(const char *text, void *out); /* uint32_t */
const char *flag_seconds(const char *text, void *out);  /* usec, above 0; "0.5" works */
const char *flag_key(const char *text, void *out);      /* struct secret; exits on a bad file */

/* clang-format off */
#define FLAG_HOST(out, help) {'m', "server", "HOST", help, flag_text, out, true}
#define FLAG_PORT(out) {'p', "port", "PORT", "the peer's port (4342)", flag_port, out}
#define FLAG_KEY(out, required) \
	{'k', "key-file", "FILE", "the file that holds the key", flag_key, out, required}
#define FLAG_SOCKET(out) \
	{'s', "socket", "PATH", "the daemon's control socket (the one in /run/premap)", flag_text, out}
#define FLAG_JSON(out) {0, "json", NULL, "print JSON", flag_bool, out}
#define FLAG_INSTANCE(out) {0, "instance", "ID", "the instance (0)", flag_instance, out}
#define FLAG_SOURCE(out) {0, "source", "ADDRESS", "the local address to send from", flag_addr, out}
#define FLAG_TIMEOUT(out, help) {'t', "timeout", "SECONDS", help, flag_seconds, out}
/* clang-format on */

struct operands {
	char **at;
	size_t count;
};

/* Options and operands may come in any order. Exits after --help, and on a bad command line. */
struct operands flags_parse(const struct verb *verb, int argc, char **argv,
                            const struct flag *flags, size_t min_operands, size_t max_operands);
/* As fail(EXIT_USAGE, ...), with the verb's synopsis after it. */
int fail_usage(const struct verb *verb, const char *format, ...) PRINTF_LIKE(2, 3);

/* One line of ASCII on standard output. Takes the value over. */
void print_json(json_t *value);
/* A value for people: one line of printable ASCII, for the caller to free. */
char *value_text(const json_t *value);
/* {"time", "event", ...} as one line, for people or as JSON, flushed. Takes the event over. */
void print_event(json_t *event, bool json);

/* Our end of a daemon's control socket (base/daemon/control.h). */
#define ITR_SOCKET "/run/premap/itr.sock"
#define MS_SOCKET "/run/premap/ms.sock"

/* premap-itr's usual socket, or premap-ms's where only that one exists. */
const char *daemon_usual_socket(void);
/* Sends the command, and hands each row of the answer over. Returns the exit code. */
int daemon_ask(const char *path, const char *command, void (*row)(void *ctx, json_t *row),
               void *ctx);

/* Rows of JSON as aligned columns, laid out by the first 1000. A zeroed table is empty. */
struct table {
	json_t *widths; /* by member name, in the order of the columns */
	json_t *held;   /* rows that wait for the layout; NULL once it is set */
};

/* Takes the row over. */
void table_add(struct table *table, json_t *row);
/* Prints what is held, and leaves the table empty. */
void table_end(struct table *table);
