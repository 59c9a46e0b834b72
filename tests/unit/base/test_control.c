/* The control socket. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include <stdlib.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/daemon/control.h"
#include "base/net/socket.h"
#include "tests/unit/support/real_loop.h"
#include "tests/unit/support/scratch.h"

static struct loop *loop;
static struct control *control;
static struct error error;
static size_t rows, rows_made;
static char answer[4 << 20];
static size_t answer_len;

static json_t *next_row(UNUSED void *ctx, struct control_cursor *cursor)
{
	rows_made++;
	return cursor->index < rows ? json_pack("{s:i}", "n", (int)cursor->index++) : NULL;
}

static const struct control_command commands[] = {{"show rows", next_row}, {0}};

static int ask(const char *line)
{
	struct sockaddr_un address = {AF_UNIX};
	int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0);

	strncpy(address.sun_path, scratch_path("s"), sizeof(address.sun_path) - 1);
	assert_int_equal(connect(fd, (struct sockaddr *)&address, sizeof(address)), 0);
	assert_int_equal(write(fd, line, strlen(line)), strlen(line));
	answer_len = 0;
	answer[0] = '\0';
	return fd;
}

static bool heard(int fd, const char *text)
{
	ssize_t got = read(fd, answer + answer_len, sizeof(answer) - 1 - answer_len);

	answer_len += (size_t)MAX(got, 0);
	answer[answer_len] = '\0';
	return strstr(answer, text);
}

static void assert_answer(const char *line, const char *expected)
{
	int fd = ask(line);

	shutdown(fd, SHUT_WR);
	RUN_UNTIL(loop, heard(fd, "\"end\""));
	assert_string_equal(answer, expected);
	close(fd);
}

static int set_up(UNUSED void **state)
{
	umask(0);
	loop = loop_new();
	control = control_open(loop, scratch_path("s"), commands, NULL, &error);
	rows_made = 0;
	return control ? 0 : -1;
}

static int tear_down(UNUSED void **state)
{
	control_close(control);
	loop_free(loop);
	return access(scratch_path("s"), F_OK) == 0 ? -1 : 0;
}

static void a_command_gets_rows_and_an_end(UNUSED void **state)
{
	static const char unknown[] =
	        "{\"end\":true,\"error\":\"this daemon has no such command\"}\n";
	char endless[1000] = "";

	rows = 2;
	assert_answer("show rows\r\n", "{\"n\":0}\n{\"n\":1}\n{\"end\":true}\n");
	assert_answer("show\n", unknown);
	assert_answer(memset(endless, 'x', sizeof(endless) - 1), unknown);
}

static void rows_are_made_only_as_fast_as_they_are_read(UNUSED void **state)
{
	int slow = ask("show rows\n");

	rows = 100000;
	for (int i = 0; i < 100; i++)
		assert_answer("x\n",
		              "{\"end\":true,\"error\":\"this daemon has no such command\"}\n");
	assert_in_range(rows_made, 1, rows / 2);
	RUN_UNTIL(loop, heard(slow, "{\"n\":99999}\n{\"end\":true}\n"));
	close(slow);
}

static void a_slow_watcher_is_told_what_it_lost(UNUSED void **state)
{
	int fd = ask("watch\n");
	long lines = 0;

	RUN_UNTIL(loop, heard(fd, "{\"watching\":true}\n"));
	for (int i = 0; i < 30000; i++)
		CONTROL_EVENT(control, "tick", "{s:i}", "n", i);
	RUN_UNTIL(loop, heard(fd, "\"lost\""));
	assert_non_null(strstr(answer, ",\"event\":\"tick\",\"n\":0}\n"));
	for (size_t i = 0; i < answer_len; i++)
		lines += answer[i] == '\n';
	assert_int_equal(lines - 2 + strtol(strrchr(answer, ':') + 1, NULL, 10), 30000);
	close(fd);
	RUN_UNTIL(loop, !control_watched(control));
}

static void clients_are_bounded(UNUSED void **state)
{
	int fds[33];

	for (size_t i = 0; i < ARRAY_LEN(fds); i++)
		fds[i] = ask("watch\n");
	RUN_UNTIL(loop, heard(fds[32], "too many clients"));
	for (size_t i = 0; i < ARRAY_LEN(fds); i++)
		close(fds[i]);
}

static void only_a_dead_socket_is_replaced(UNUSED void **state)
{
	struct stat status;

	assert_int_equal(stat(scratch_path("s"), &status), 0);
	assert_int_equal(status.st_mode & 0777, 0600);
	assert_null(control_open(loop, scratch_path("s"), commands, NULL, &error));
	assert_non_null(strstr(error.text, "another daemon is using it"));
	assert_null(control_open(loop, scratch_write("file", "x", 1), commands, NULL, &error));
	assert_non_null(strstr(error.text, "is not a socket"));
	control_close(control);
	assert_int_equal(close(local_socket_listen(scratch_path("s"), &error)), 0);
	control = control_open(loop, scratch_path("s"), commands, NULL, &error);
	assert_non_null(control);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        cmocka_unit_test_setup_teardown(a_command_gets_rows_and_an_end, set_up, tear_down),
	        cmocka_unit_test_setup_teardown(rows_are_made_only_as_fast_as_they_are_read, set_up,
	                                        tear_down),
	        cmocka_unit_test_setup_teardown(a_slow_watcher_is_told_what_it_lost, set_up,
	                                        tear_down),
	        cmocka_unit_test_setup_teardown(clients_are_bounded, set_up, tear_down),
	        cmocka_unit_test_setup_teardown(only_a_dead_socket_is_replaced, set_up, tear_down),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
