#include "base/daemon/process.h"

#include <errno.h>
#include <grp.h>
#include <libgen.h>
#include <limits.h>
#include <pwd.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/capability.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

bool account_find(const char *name, struct account *account, struct error *error)
{
	const struct passwd *entry = *name ? getpwnam(name) : NULL;

	*account = (struct account){0};
	if (!entry)
		return !*name || error_set(error, "there is no user \"%s\"", name);
	*account = (struct account){entry->pw_uid, entry->pw_gid};
	snprintf(account->name, sizeof(account->name), "%s", name);
	return true;
}

static bool is_another(const struct account *account)
{
	return *account->name && account->uid != geteuid();
}

bool account_give(const struct account *account, const char *path, struct error *error)
{
	return !is_another(account) || lchown(path, account->uid, account->gid) == 0 ||
	       error_set(error, "cannot give %s to %s: %s", path, account->name, strerror(errno));
}

/* Errors are ignored here: creating the file at `path` will report them. */
void account_make_folder(const struct account *account, const char *path)
{
	char copy[PATH_MAX];

	snprintf(copy, sizeof(copy), "%s", path);
	const char *folder = dirname(copy);

	if (mkdir(folder, 0755) == 0)
		account_give(account, folder, &(struct error){0});
}

static bool become(const struct account *account)
{
	return prctl(PR_SET_KEEPCAPS, 1, 0, 0, 0) == 0 &&
	       initgroups(account->name, account->gid) == 0 &&
	       setresgid(account->gid, account->gid, account->gid) == 0 &&
	       setresuid(account->uid, account->uid, account->uid) == 0 &&
	       prctl(PR_SET_KEEPCAPS, 0, 0, 0, 0) == 0;
}

static bool holds(cap_t held, cap_value_t capability)
{
	cap_flag_value_t value;

	return cap_get_flag(held, capability, CAP_PERMITTED, &value) == 0 && value == CAP_SET;
}

static bool keep_if_held(cap_t kept, cap_t held, cap_value_t capability)
{
	if (!holds(held, capability))
		return false;
	cap_set_flag(kept, CAP_PERMITTED, 1, &capability, CAP_SET);
	cap_set_flag(kept, CAP_EFFECTIVE, 1, &capability, CAP_SET);
	return true;
}

static bool keep_capabilities(bool net_admin)
{
	cap_t held = cap_get_proc(), kept = cap_init();

	if (net_admin)
		keep_if_held(kept, held, CAP_NET_ADMIN);
	/* Either lets root read any file; containers often grant only CAP_DAC_OVERRIDE. */
	if (geteuid() == 0 && !keep_if_held(kept, held, CAP_DAC_READ_SEARCH))
		keep_if_held(kept, held, CAP_DAC_OVERRIDE);
	bool done = held && kept && cap_set_proc(kept) == 0;

	cap_free(held);
	cap_free(kept);
	return done;
}

bool process_confine(const struct account *account, bool net_admin, struct error *error)
{
	if (is_another(account) && !become(account))
		return error_set(error, "cannot become %s: %s", account->name, strerror(errno));
	if (!keep_capabilities(net_admin) || prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0)
		return error_set(error, "cannot give up capabilities: %s", strerror(errno));
	return true;
}

void process_raise_file_limit(void)
{
	struct rlimit limit;

	if (getrlimit(RLIMIT_NOFILE, &limit) != 0)
		return;
	limit.rlim_cur = limit.rlim_max;
	setrlimit(RLIMIT_NOFILE, &limit);
}

/* The protocol of sd_notify(3). */
void process_notify(const char *state)
{
	const char *path = getenv("NOTIFY_SOCKET");
	struct sockaddr_un address = {.sun_family = AF_UNIX};
	size_t len = path ? strlen(path) : 0;

	if (!len || len >= sizeof(address.sun_path))
		return;
	memcpy(address.sun_path, path, len);
	if (*path == '@')
		address.sun_path[0] = '\0';
	int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);

	if (fd < 0)
		return;
	sendto(fd, state, strlen(state), MSG_NOSIGNAL, (struct sockaddr *)&address,
	       (socklen_t)(offsetof(struct sockaddr_un, sun_path) + len));
	close(fd);
}
