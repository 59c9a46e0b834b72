#include "cli/cli.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/time.h>
#include <sys/un.h>
#include <unistd.h>

#define TIMEOUT_S 30

const char *daemon_usual_socket(void)
{
	return access(ITR_SOCKET, F_OK) && !access(MS_SOCKET, F_OK) ? MS_SOCKET : ITR_SOCKET;
}

/* 0 is for ever. */
static void set_timeout(int fd, time_t seconds)
{
	struct timeval span = {.tv_sec = seconds};

	setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &span, sizeof(span));
	setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &span, sizeof(span));
}

static bool send_command(int fd, const char *path, const char *command)
{
	struct sockaddr_un to = {.sun_family = AF_UNIX};
	char line[64];
	int len = snprintf(line, sizeof(line), "%s\n", command);

	if (snprintf(to.sun_path, sizeof(to.sun_path), "%s", path) >= (int)sizeof(to.sun_path)) {
		errno = ENAMETOOLONG;
		return false;
	}
	set_timeout(fd, TIMEOUT_S);
	return connect(fd, (struct sockaddr *)&to, sizeof(to)) == 0 &&
	       send(fd, line, (size_t)len, MSG_NOSIGNAL) == len;
}

static int end_of(json_t *last, const char *path)
{
	const char *error = json_string_value(json_object_get(last, "error"));
	int code = error ? fail(EXIT_REFUSED, "%s: %s", path, error) : 0;

	json_decref(last);
	return code;
}

static int read_rows(FILE *in, const char *path, void (*row)(void *, json_t *), void *ctx)
{
	char *line = NULL;
	size_t size = 0;
	int code = -1;

	while (code < 0 && getline(&line, &size, in) > 0) {
		json_t *object = json_loads(line, 0, NULL);

		if (!json_is_object(object)) {
			json_decref(object);
			code = fail(EXIT_RUNTIME, "%s: the answer is damaged", path);
		} else if (json_object_get(object, "end")) {
			code = end_of(object, path);
		} else {
			if (json_object_get(object, "watching"))
				set_timeout(fileno(in), 0);
			row(ctx, object);
			code = ferror(stdout) ? EXIT_RUNTIME : -1;
		}
	}
	free(line);
	if (code >= 0)
		return code;
	if (ferror(in) && errno == EAGAIN)
		return fail(EXIT_NO_ANSWER, "%s: no answer in %d s", path, TIMEOUT_S);
	return fail(EXIT_RUNTIME, "%s: the daemon closed the connection", path);
}

int daemon_ask(const char *path, const char *command, void (*row)(void *ctx, json_t *row),
               void *ctx)
{
	int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0), code;
	FILE *in = fd < 0 ? NULL : fdopen(fd, "r");

	if (!in)
		return fail(EXIT_RUNTIME, "cannot open a socket: %s", strerror(errno));
	if (send_command(fd, path, command))
		code = read_rows(in, path, row, ctx);
	else if (errno == ENOENT || errno == ECONNREFUSED)
		code = fail(EXIT_NO_ANSWER, "%s: no daemon listens there", path);
	else
		code = fail(EXIT_RUNTIME, "%s: %s", path, strerror(errno));
	fclose(in);
	return code;
}
