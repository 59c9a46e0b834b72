#include "base/daemon/daemon.h"

#include <errno.h>
#include <malloc.h>
#include <signal.h>
#include <stdlib.h>

#include "base/daemon/metrics.h"
#include "base/daemon/options.h"
#include "base/daemon/process.h"
#include "base/daemon/state.h"
#include "base/log.h"
#include "base/net/host_view.h"

#define WIND_DOWN_STEP (10 * MSEC)
#define WIND_DOWN_MAX (2 * SECOND)

struct service {
	struct daemon daemon;
	const struct daemon_ops *ops;
	const char *path;
	void *ctx;
	struct daemon_conf *conf; /* the configuration in use */
	struct account account;
	struct metrics *metrics;
	struct endpoint metrics_at;
	struct host_watch *host_watch;
	struct watch *signals[4];
	struct timer wind_down;
	usec stop_by;
	uint64_t reloads, reload_failures;
};

static void report(void *ctx, struct stats *stats)
{
	const struct service *service = ctx;

	service->ops->stats(service->ctx, stats);
	stats_counter(stats, "reloads", "Configurations taken over at SIGHUP", NULL, NULL,
	              service->reloads);
	stats_counter(stats, "reload_failures", "Configurations refused at SIGHUP", NULL, NULL,
	              service->reload_failures);
}

static json_t *show_stats(void *ctx, struct control_cursor *cursor)
{
	return cursor->index++ ? NULL : stats_to_json(report, ctx);
}

static struct control *open_control(struct service *service, const char *path, struct error *error)
{
	static const struct control_command common[] = {{"show stats", show_stats}, {0}};

	account_make_folder(&service->account, path);
	struct control *control = control_open(service->daemon.loop, path, service->ops->commands,
	                                       service->ctx, error);

	if (control && account_give(&service->account, path, error)) {
		control_extend(control, common, service);
		return control;
	}
	control_close(control);
	return NULL;
}

/* The old socket closes first, because the new one may need the same port. */
static bool move_metrics(struct service *service, const struct endpoint *to, struct error *error)
{
	if (addr_equal(&to->addr, &service->metrics_at.addr) &&
	    to->port == service->metrics_at.port)
		return true;
	metrics_close(service->metrics);
	service->metrics =
	        to->addr.afi ? metrics_open(service->daemon.loop, to, service->ops->metrics_prefix,
	                                    report, service, error)
	                     : NULL;
	service->metrics_at = service->metrics ? *to : (struct endpoint){0};
	return service->metrics || !to->addr.afi;
}

/* The control socket comes first, so that a second daemon stops before it touches anything. */
static bool apply(struct service *service, struct daemon_conf *conf, struct error *error)
{
	struct endpoint old_metrics = service->metrics_at;
	bool moves = !service->conf || strcmp(conf->control, service->conf->control) != 0;
	struct control *control = NULL;
	struct error second;

	if (moves && *conf->control && !(control = open_control(service, conf->control, error)))
		return false;
	if (*conf->state_dir && state_make_folder(conf->state_dir) &&
	    !account_give(&service->account, conf->state_dir, &second))
		log_line(LEVEL_WARNING, "%s", second.text);
	if (!move_metrics(service, &conf->metrics, error) ||
	    !service->ops->configure(service->ctx, conf, error)) {
		control_close(control);
		if (!move_metrics(service, &old_metrics, &second))
			log_line(LEVEL_ERROR, "%s", second.text);
		return false;
	}
	if (moves) {
		control_close(service->daemon.control);
		service->daemon.control = control;
	}
	conf_free(service->ops->schema, service->conf);
	service->conf = conf;
	log_setup(service->ops->name, conf->debug ? LEVEL_DEBUG : LEVEL_INFO);
	return true;
}

static struct daemon_conf *read_conf(const struct service *service, struct error *error)
{
	struct daemon_conf *conf = conf_load(service->ops->schema, service->path, error);

	/* premap-itr's folder is called "itr". */
	if (conf && !conf->sets_state_dir)
		state_choose_folder(getenv("STATE_DIRECTORY"), strchr(service->ops->name, '-') + 1,
		                    conf->state_dir, sizeof(conf->state_dir));
	return conf;
}

static bool reload(struct service *service, struct error *error)
{
	struct daemon_conf *conf = read_conf(service, error);

	if (!conf)
		return false;
	host_view_refresh(); /* a script may have changed an address just before it asked for this
	                      */
	if (strcmp(conf->user, service->conf->user) != 0)
		error_set(error, "a change of user needs a restart");
	else if (apply(service, conf, error))
		return true;
	conf_free(service->ops->schema, conf);
	return false;
}

/* glibc keeps what was freed until it is asked; other C libraries have no such call. */
static void return_memory(void)
{
#ifdef __GLIBC__
	malloc_trim(0);
#endif
}

static void on_hangup(void *ctx)
{
	struct service *service = ctx;
	struct error error;

	if (service->stop_by)
		return;
	process_notify("RELOADING=1");
	if (reload(service, &error)) {
		service->reloads++;
		log_line(LEVEL_INFO, "reloaded");
	} else {
		service->reload_failures++;
		log_line(LEVEL_ERROR, "reload failed, the old configuration stays: %s", error.text);
	}
	return_memory();
	process_notify("READY=1");
}

static void wind_down(void *ctx)
{
	struct service *service = ctx;

	if (!service->ops->wind_down || service->ops->wind_down(service->ctx) ||
	    clock_now(&service->daemon.loop->clock) >= service->stop_by)
		loop_stop(service->daemon.loop);
	else
		timer_start(&service->wind_down, WIND_DOWN_STEP);
}

static void on_terminate(void *ctx)
{
	struct service *service = ctx;

	if (service->stop_by)
		return;
	process_notify("STOPPING=1");
	service->stop_by = clock_now(&service->daemon.loop->clock) + WIND_DOWN_MAX;
	wind_down(service);
}

static void on_restart(void *ctx)
{
	struct service *service = ctx;

	service->daemon.restarting |= !service->stop_by;
	on_terminate(service);
}

static bool start(struct service *service, struct daemon_conf *conf, struct error *error)
{
	const struct daemon_ops *ops = service->ops;
	struct loop *loop = service->daemon.loop;

	if (ops->interfaces_changed)
		service->host_watch = host_watch_new(loop, ops->interfaces_changed, service->ctx);
	if (ops->interfaces_changed && !service->host_watch)
		log_line(LEVEL_ERROR,
		         "cannot open netlink, which tells of this host's addresses: %s",
		         strerror(errno));
	if (!apply(service, conf, error)) {
		service->conf = conf;
		return false;
	}
	return process_confine(&service->account,
	                       ops->needs_net_admin && ops->needs_net_admin(service->ctx), error);
}

static int serve(struct service *service, struct daemon_conf *conf)
{
	struct loop *loop = service->daemon.loop;
	struct error error;

	process_raise_file_limit();
	timer_init(&service->wind_down, &loop->clock, wind_down, service);
	service->ctx = service->ops->create(&service->daemon);
	bool started = start(service, conf, &error);

	if (started) {
		return_memory(); /* a mapping file takes more memory than its mappings do */
		log_line(LEVEL_INFO, "ready");
		process_notify("READY=1");
		loop_run(loop);
	} else {
		log_line(LEVEL_ERROR, "%s", error.text);
	}
	timer_stop(&service->wind_down);
	host_watch_free(service->host_watch);
	metrics_close(service->metrics);
	control_close(service->daemon.control);
	service->daemon.control = NULL;
	service->ops->destroy(service->ctx);
	conf_free(service->ops->schema, service->conf);
	return started ? 0 : EXIT_RUNTIME;
}

static struct daemon_conf *load(struct service *service, bool verbose)
{
	struct error error;
	struct daemon_conf *conf = read_conf(service, &error);

	if (!conf || !account_find(conf->user, &service->account, &error)) {
		fprintf(stderr, "%s\n", error.text);
		conf_free(service->ops->schema, conf);
		return NULL;
	}
	if (verbose) {
		conf_print(service->ops->schema, conf, stdout);
		if (conf->sets_state_dir && !*conf->state_dir)
			puts("state-dir = \"\"");
		if (service->ops->describe)
			service->ops->describe(conf, stdout);
		fflush(stdout);
	}
	return conf;
}

static int check(struct service *service, bool verbose)
{
	struct daemon_conf *conf = load(service, verbose);
	int code = conf ? 0 : EXIT_CONFIG;

	conf_free(service->ops->schema, conf);
	return code;
}

/* Signals are caught before the file is read: one that comes early waits for the loop. */
static int run(struct service *service, bool verbose)
{
	struct loop *loop = loop_new();

	service->daemon.loop = loop;
	service->signals[0] = watch_signal(loop, SIGHUP, on_hangup, service);
	service->signals[1] = watch_signal(loop, SIGTERM, on_terminate, service);
	service->signals[2] = watch_signal(loop, SIGINT, on_terminate, service);
	service->signals[3] = watch_signal(loop, SIGUSR2, on_restart, service);
	struct daemon_conf *conf = load(service, verbose);
	int code = conf ? serve(service, conf) : EXIT_CONFIG;

	for (size_t i = 0; i < ARRAY_LEN(service->signals); i++)
		watch_free(service->signals[i]);
	loop_free(loop);
	return code;
}

static int set_guard(struct service *service, bool raise)
{
	struct daemon_conf *conf = raise ? load(service, false) : NULL;
	struct error error;

	if (raise && !conf)
		return EXIT_CONFIG;
	bool done = raise ? service->ops->guard(conf, &error) : service->ops->unguard(&error);

	if (!done)
		log_line(LEVEL_ERROR, "%s", error.text);
	conf_free(service->ops->schema, conf);
	return done ? 0 : EXIT_RUNTIME;
}

int daemon_main(const struct daemon_ops *ops, int argc, char **argv)
{
	struct daemon_options options;

	daemon_options_parse(ops->name, ops->summary, ops->unguard, argc, argv, &options);
	struct service service = {.ops = ops, .path = options.path};

	log_setup(ops->name, LEVEL_INFO);
	if (options.guard || options.unguard)
		return set_guard(&service, options.guard);
	return options.check ? check(&service, options.verbose) : run(&service, options.verbose);
}

void daemon_conf_check(const struct conf_file *file, struct daemon_conf *conf)
{
	conf->sets_state_dir = conf_line(file, conf->state_dir) != 0;
}

static const char *parse_user(const struct conf_key *key, const char *text, void *value)
{
	if (!account_find(text, &(struct account){0}, &(struct error){0}))
		return "there is no such user";
	return conf_text.parse(&(struct conf_key){key->name, .type = &conf_text}, text, value);
}

const struct conf_type daemon_conf_user = {CONF_TEXT_SIZE, parse_user, conf_print_text};
