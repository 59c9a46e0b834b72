#include "base/net/socket.h"

#include <errno.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#define BACKLOG 64

static int open_local(void)
{
	return socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
}

/* Removes a dead program's socket. Returns NULL, or why the path cannot be used. */
static const char *clear_path(const struct sockaddr_un *address)
{
	struct stat status;

	if (lstat(address->sun_path, &status) != 0)
		return NULL;
	if (!S_ISSOCK(status.st_mode))
		return "it exists, and is not a socket";
	int fd = open_local();

	if (fd < 0)
		return strerror(errno);
	int cause = connect(fd, (const struct sockaddr *)address, sizeof(*address)) ? errno : 0;

	close(fd);
	if (!cause || cause == EAGAIN)
		return "another daemon is using it";
	return cause == ECONNREFUSED && unlink(address->sun_path) == 0 ? NULL : strerror(errno);
}

static int listen_at(const struct sockaddr_un *address)
{
	int fd = open_local();

	if (fd < 0)
		return -1;
	/* Linux gives the file the mode of the unbound socket, so it is never open to others. */
	if (fchmod(fd, 0600) != 0 ||
	    bind(fd, (const struct sockaddr *)address, sizeof(*address)) != 0 ||
	    listen(fd, BACKLOG) != 0)
		return socket_abandon(fd);
	return fd;
}

int local_socket_listen(const char *path, struct error *error)
{
	struct sockaddr_un address = {.sun_family = AF_UNIX};
	int len = snprintf(address.sun_path, sizeof(address.sun_path), "%s", path);
	const char *why = len < (int)sizeof(address.sun_path) ? clear_path(&address)
	                                                      : "the path has more than 107 bytes";
	int fd = why ? -1 : listen_at(&address);

	if (fd < 0)
		error_set(error, "cannot listen on %s: %s", path, why ? why : strerror(errno));
	return fd;
}
