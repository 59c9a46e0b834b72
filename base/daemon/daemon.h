/*
 * What both daemons do alike: the command line, loading and reloading, signals, the control
 * socket with "show stats" and "watch", metrics over HTTP, privileges, and telling systemd.
 */
#pragma once

#include "base/conf/conf.h"
#include "base/daemon/control.h"
#include "base/daemon/stats.h"

/* The first member of a daemon's configuration. */
struct daemon_conf {
	char control[CONF_PATH_SIZE];
	struct endpoint metrics;
	char user[CONF_TEXT_SIZE];
	char state_dir[CONF_PATH_SIZE];
	bool debug;
	bool sets_state_dir; /* the file does, even if to "" */
};

/* For the check() of a daemon's schema. */
void daemon_conf_check(const struct conf_file *file, struct daemon_conf *conf);

extern const struct conf_type daemon_conf_user; /* text that names an account */

#define DAEMON_CONF_KEYS                                                                    \
	{"control", offsetof(struct daemon_conf, control), .type = &conf_path},             \
	        {"metrics", offsetof(struct daemon_conf, metrics), .type = &conf_endpoint}, \
	        {"state-dir", offsetof(struct daemon_conf, state_dir), .type = &conf_path}, \
	        {"debug", offsetof(struct daemon_conf, debug), .type = &conf_bool},         \
	{                                                                                   \
		"user", offsetof(struct daemon_conf, user), .type = &daemon_conf_user       \
	}

struct daemon {
	struct loop *loop;
	struct control *control; /* NULL without one; a reload may change it */
	bool restarting;         /* SIGUSR2 ends it, to say that a new start follows at once */
};

struct daemon_ops {
	const char *name;    /* "premap-ms": the default file is /etc/premap/premap-ms.conf */
	const char *summary; /* one line for --help */
	const char *metrics_prefix; /* "premap_server_"; promtool takes "ms" for a unit */
	const struct conf_schema *schema;
	const struct control_command *commands;
	stats_source *stats;
	/* May be NULL. For -v: prints, as comments, what was read from other files. */
	void (*describe)(const void *conf, FILE *out);

	void *(*create)(struct daemon *daemon);
	/*
	 * At the start and at each reload. After success `conf` stays valid until the next success
	 * has returned. After failure the old one must still be in force.
	 */
	bool (*configure)(void *ctx, void *conf, struct error *error);
	/* May be NULL. Interfaces or addresses changed. */
	void (*interfaces_changed)(void *ctx);
	/* May be NULL. Whether to keep CAP_NET_ADMIN; all other capabilities go once it runs. */
	bool (*needs_net_admin)(void *ctx);
	/* May be NULL. Called at SIGTERM, SIGINT or SIGUSR2, then every 10 ms for up to 2 s, until
	 * true. */
	bool (*wind_down)(void *ctx);
	void (*destroy)(void *ctx);
	/* May both be NULL. All that -g and -u do. */
	bool (*guard)(const void *conf, struct error *error);
	bool (*unguard)(struct error *error);
};

/*
 * Returns the exit code. Logs "ready" once it serves, and "reloaded" or "reload failed, the old
 * configuration stays: ..." after SIGHUP. An error in a file is printed bare, FILE:LINE: first.
 */
int daemon_main(const struct daemon_ops *ops, int argc, char **argv);
