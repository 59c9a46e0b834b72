/* The module's entry points. */
#include "resolver-module/unbound/query.h"

#include <errno.h>
#include <unistd.h>

#include "base/version.h"
#include "resolver-module/module_conf.h"
#include "resolver-module/program.h"
#include "resolver-module/report.h"

#define EXPORT __attribute__((visibility("default")))

/* Built without threads, Unbound forks after init(), and each process needs a thread of ours. */
#ifdef THREADS_DISABLED
#define UNBOUND_FORKS true
#else
#define UNBOUND_FORKS false
#endif

EXPORT int init(struct module_env *env, int id);
EXPORT void deinit(struct module_env *env, int id);
EXPORT void operate(struct module_qstate *qstate, enum module_ev event, int id,
                    struct outbound_entry *outbound);
EXPORT void inform_super(struct module_qstate *qstate, int id, struct module_qstate *super);
EXPORT void clear(struct module_qstate *qstate, int id);
EXPORT size_t get_mem(struct module_env *env, int id);

/* From init() to deinit(). Without one, queries just pass through. */
struct instance {
	struct module_conf *conf;
	struct trigger_senders *senders;
	struct report *report;
	pid_t pid; /* that called init() */
	_Atomic bool misfit;
	bool may_hide;
	pthread_key_t own_thread; /* Unbound's number for a thread changes with log-thread-id */
	struct thread *_Atomic threads; /* each made by its own thread */
	struct hidden_names hidden;
};

static void warn(const char *text)
{
	log_warn("premap: %s", text);
}

static void inform(const char *text)
{
	log_info("premap: %s", text);
}

static void start_report(struct instance *instance)
{
	/* Of several processes, only the first writes the file. */
	const char *path = getpid() == instance->pid ? instance->conf->metrics_file : "";

	instance->report = report_start(
	        instance->senders, path,
	        (struct roster_voice){inform, warn, "group", "interface in premap.conf"});
	if (!instance->report)
		warn("cannot start the thread that watches the listeners and writes metrics-file");
}

static struct instance *instance_of(const struct module_env *env, int id)
{
	return ((const struct dynlibmod_env *)env->modinfo[id])->dyn_env;
}

/* Kept out of line, so that this_thread() costs a cached answer no call. */
__attribute__((cold, noinline)) static struct thread *thread_new(struct instance *instance)
{
	struct thread *thread = calloc(1, sizeof(*thread));

	if (!thread)
		return NULL;
	trigger_sockets_init(&thread->sockets, &instance->conf->sender, NULL);
	thread->sender = trigger_sender_new(instance->senders, &thread->sockets.io);
	if (!thread->sender || pthread_setspecific(instance->own_thread, thread) != 0) {
		free(thread);
		return NULL;
	}
	thread->seed = instance->senders->seed;
	thread->hold_ms = instance->conf->hold_ms;
	thread->may_hide = instance->may_hide;
	thread->borrower = hidden_borrower(&instance->hidden);
	if (UNBOUND_FORKS)
		start_report(instance);
	thread->next = instance->threads;
	while (!atomic_compare_exchange_weak(&instance->threads, &thread->next, thread))
		;
	return thread;
}

static inline struct thread *this_thread(struct instance *instance)
{
	if (atomic_load_explicit(&instance->misfit, memory_order_relaxed))
		return NULL;
	struct thread *thread = pthread_getspecific(instance->own_thread);

	return thread ? thread : thread_new(instance);
}

/* Returns this thread, or NULL if a hook's question is not one for us. */
static inline struct thread *read_question(struct instance *instance, struct lookup *question,
                                           const struct query_info *qinfo,
                                           const struct comm_reply *client,
                                           const struct edns_data *edns)
{
	if (!qinfo || !client || !edns ||
	    !lookup_read_question(question, qinfo, qinfo->local_alias, client, edns))
		return NULL;
	return this_thread(instance);
}

/* Called for each client that a recursion answers. */
static int answered(struct query_info *qinfo, struct module_qstate *qstate, struct reply_info *rep,
                    int rcode, struct edns_data *edns, UNUSED struct edns_option **options,
                    struct comm_reply *client, UNUSED struct regional *region,
                    UNUSED struct timeval *start_time, int id, void *ctx)
{
	struct reply reply = {.rep = rep};
	struct thread *thread = read_question(ctx, &reply.lookup, qinfo, client, edns);

	if (!thread || !qstate || !rep || rcode)
		return 1;
	const struct query *query = qstate->minfo[id];
	time_t now = query && query->held ? query->finished_at : *qstate->env->now;

	/* Only a recursion has had a query trigger, so the cache's own denials need no report. */
	if (FLAGS_GET_RCODE(rep->flags) == LDNS_RCODE_NXDOMAIN)
		trigger_sender_denial(thread->sender, reply.lookup, coarse_now());
	if (qstate->need_refetch)
		origin_remember(&thread->last_answer, &reply.lookup, qinfo);
	query_send_answer(thread, &reply, now + rep->ttl);
	return 1;
}

static int answered_from_cache(struct query_info *qinfo, UNUSED struct module_qstate *qstate,
                               struct reply_info *rep, UNUSED int rcode, struct edns_data *edns,
                               UNUSED struct edns_option **options, struct comm_reply *client,
                               UNUSED struct regional *region, struct timeval *now, UNUSED int id,
                               void *ctx)
{
	struct reply reply = {.rep = rep, .ttl_base = now ? now->tv_sec : 0};
	struct thread *thread = read_question(ctx, &reply.lookup, qinfo, client, edns);

	if (!thread || !rep)
		return 1;
	if (rep->prefetch_ttl <= reply.ttl_base)
		origin_remember(&thread->last_answer, &reply.lookup, qinfo);
	query_send_answer(thread, &reply, rep->ttl);
	return 1;
}

/* From local-data, a view, an auth-zone, or an RPZ rule on the name. */
static int answered_locally(struct query_info *qinfo, UNUSED struct module_qstate *qstate,
                            struct reply_info *rep, UNUSED int rcode, struct edns_data *edns,
                            UNUSED struct edns_option **options, struct comm_reply *client,
                            UNUSED struct regional *region, UNUSED struct timeval *start_time,
                            UNUSED int id, void *ctx)
{
	struct reply reply = {.rep = rep};
	struct thread *thread = read_question(ctx, &reply.lookup, qinfo, client, edns);

	if (thread)
		query_send_answer(thread, &reply, 0);
	return 1;
}

/* The iterator is about to read a name server's response. */
static int upstream_answered(struct module_qstate *qstate, struct dns_msg *response, UNUSED int id,
                             void *ctx)
{
	struct thread *thread = this_thread(ctx);

	if (thread && response)
		hidden_borrow(&thread->borrower, qstate->env, &response->qinfo, response->rep);
	return 1;
}

/* The iterator has done with the cache for now. */
static int asking_upstream(UNUSED struct query_info *qinfo, UNUSED uint16_t flags,
                           struct module_qstate *qstate, UNUSED struct sockaddr_storage *addr,
                           UNUSED socklen_t addr_len, UNUSED uint8_t *zone, UNUSED size_t zone_len,
                           UNUSED struct regional *region, UNUSED int id, void *ctx)
{
	struct thread *thread = this_thread(ctx);

	if (thread)
		hidden_give_back(&thread->borrower, qstate->env);
	return 1;
}

/* ---- A query's way through ---- */

/* A patch can move fields without changing the version. These are set only once threads run. */
static bool query_fits(struct instance *instance, const struct module_qstate *qstate)
{
	if (qstate->mesh_info == CONTAINER_OF(qstate, struct mesh_state, s) &&
	    qstate->env->kill_sub == mesh_state_delete && qstate->env->mesh->env == qstate->env)
		return true;
	if (!atomic_exchange(&instance->misfit, true))
		log_err("premap: built against another tree of " PACKAGE_STRING
		        "; sending no triggers");
	return false;
}

void operate(struct module_qstate *qstate, enum module_ev event, int id,
             UNUSED struct outbound_entry *outbound)
{
	struct instance *instance = instance_of(qstate->env, id);
	struct thread *thread =
	        instance && query_fits(instance, qstate) ? this_thread(instance) : NULL;
	const struct query *query = qstate->minfo[id];
	enum module_ext_state *next = &qstate->ext_state[id];

	if (thread && query && query->held)
		*next = query_wake(thread, qstate, id);
	else if (event == module_event_new || event == module_event_pass)
		*next = thread ? query_enter(thread, qstate, id) : module_wait_module;
	else if (event == module_event_moddone)
		*next = thread ? query_leave(thread, qstate, id) : module_finished;
	else
		*next = module_error;
}

void inform_super(UNUSED struct module_qstate *qstate, UNUSED int id,
                  UNUSED struct module_qstate *super)
{
}

/* At a reload, the main thread calls this for the queries of the others, which have stopped. */
void clear(struct module_qstate *qstate, int id)
{
	const struct query *query = qstate->minfo[id];

	if (query && query->held && held_waits(query->held))
		held_cancel(query->held);
	qstate->minfo[id] = NULL;
}

/* ---- Loading and unloading ---- */

/* Unbound has no module ABI. In another build we could not even pass a query on. */
static bool unbound_fits(const struct module_env *env, int id)
{
	bool subnet = false, dnscrypt = false;
#ifdef CLIENT_SUBNET
	subnet = true;
#endif
#ifdef USE_DNSCRYPT
	dnscrypt = true;
#endif
	const char *found = "the same version, configured or patched differently";

	if (!program_has_text(PACKAGE_STRING))
		found = program_version(PACKAGE_NAME " ");
	else if (program_has_symbol("subnetmod_init") == subnet &&
	         program_has_symbol("dnsc_create") == dnscrypt && env->alloc && !env->worker &&
	         env->modinfo[id] &&
	         ((const struct dynlibmod_env *)env->modinfo[id])->func_operate == operate)
		return true;
	log_err("premap: this module was built for " PACKAGE_STRING
	        ", but this is %.60s. Rebuild it "
	        "with UNBOUND_SRC and UNBOUND_BUILD, or take dynlib out of module-config.",
	        found ? found : "another version");
	return false;
}

/* Unbound has entered its `chroot`, and changed to its `directory`, by now. */
static struct module_conf *load_conf(const char *root, struct error *error)
{
	const char *named = getenv("PREMAP_MODULE_CONF");
	const char *path = named && *named ? conf_path_inside(root, named) : "premap.conf";

	if (access(path, F_OK) == 0 || errno != ENOENT)
		return conf_load_inside(&module_conf_schema, root, path, error);
	if (named && *named)
		log_warn("premap: there is no %s; using the defaults", named);
	return conf_parse(&module_conf_schema, path, "", error);
}

static struct instance *instance_new(void)
{
	struct instance *instance = calloc(1, sizeof(*instance));

	if (!instance || pthread_key_create(&instance->own_thread, NULL) != 0) {
		free(instance);
		return NULL;
	}
	hidden_names_init(&instance->hidden);
	return instance;
}

static void instance_free(struct instance *instance)
{
	report_stop(instance->report);
	for (struct thread *thread = instance->threads, *next; thread; thread = next) {
		next = thread->next;
		trigger_sockets_close(&thread->sockets);
		free(thread);
	}
	pthread_key_delete(instance->own_thread);
	hidden_names_destroy(&instance->hidden);
	trigger_senders_free(instance->senders);
	if (instance->conf)
		conf_free(&module_conf_schema, instance->conf);
	free(instance);
}

static void unhook(struct module_env *env, int id)
{
	inplace_cb_delete_wrapped(env, inplace_cb_reply, id);
	inplace_cb_delete_wrapped(env, inplace_cb_reply_cache, id);
	inplace_cb_delete_wrapped(env, inplace_cb_reply_local, id);
	inplace_cb_delete_wrapped(env, inplace_cb_query, id);
	inplace_cb_delete_wrapped(env, inplace_cb_query_response, id);
}

static bool start_hiding(struct instance *instance, struct module_env *env, int id)
{
	instance->may_hide = !hidden_changes_answers(env->cfg);
	if (!instance->may_hide) {
		warn("with allow_snoop, a client that asks during another's hold is not held");
		return true;
	}
	return inplace_cb_register_wrapped(asking_upstream, inplace_cb_query, instance, env, id) &&
	       inplace_cb_register_wrapped(upstream_answered, inplace_cb_query_response, instance,
	                                   env, id);
}

/* On failure, `error` is left as it is unless the configuration is at fault. */
static bool instance_start(struct instance *instance, struct module_env *env, int id,
                           struct error *error)
{
	struct module_conf *conf = instance->conf = load_conf(env->cfg->chrootdir, error);

	instance->senders = conf ? trigger_senders_new(&conf->sender) : NULL;
	if (!instance->senders ||
	    !inplace_cb_register_wrapped(answered, inplace_cb_reply, instance, env, id) ||
	    !inplace_cb_register_wrapped(answered_from_cache, inplace_cb_reply_cache, instance, env,
	                                 id))
		return false;
	if (conf->local && !inplace_cb_register_wrapped(answered_locally, inplace_cb_reply_local,
	                                                instance, env, id))
		return false;
	/* Unbound's own event loop aborts at a callback that it does not know. */
	if (conf->hold_ms && strstr(ub_event_get_version(), "mini-event")) {
		warn("hold-ms needs an Unbound built with libevent; holding no answers");
		conf->hold_ms = 0;
	}
	if (conf->hold_ms && !start_hiding(instance, env, id))
		return false;
	instance->pid = getpid();
	if (!UNBOUND_FORKS)
		start_report(instance);
	return true;
}

static void announce(const struct trigger_conf *conf, uint32_t groups)
{
	bool follows = trigger_conf_follows_clients(conf);

	log_info("premap: version " PREMAP_VERSION " sends triggers to %s%s%s%s",
	         ADDR_TEXT(&conf->groups.at[__builtin_ctz(groups)]),
	         groups & (groups - 1) ? " and others" : "",
	         *conf->interface || follows ? " on " : "",
	         follows ? "each client's link, as no interface is set" : conf->interface);
}

/* Failing would stop the resolver, so nothing but a foreign Unbound makes this fail. */
int init(struct module_env *env, int id)
{
	struct error error = {"out of memory or of random numbers"};

	if (!unbound_fits(env, id))
		return 0;
	struct instance *instance = instance_new();

	if (instance && instance_start(instance, env, id, &error)) {
		((struct dynlibmod_env *)env->modinfo[id])->dyn_env = instance;
		announce(&instance->conf->sender, instance->senders->links.at->groups);
		return 1;
	}
	log_err("premap: %s; sending no triggers", error.text);
	unhook(env, id);
	if (instance)
		instance_free(instance);
	return 1;
}

void deinit(struct module_env *env, int id)
{
	struct instance *instance = instance_of(env, id);
	char counters[512];

	if (!instance)
		return;
	unhook(env, id);
	report_line(instance->senders, counters, sizeof(counters));
	log_info("premap: %s", counters);
	instance_free(instance);
}

size_t get_mem(struct module_env *env, int id)
{
	const struct instance *instance = instance_of(env, id);

	return instance ? sizeof(*instance) + trigger_senders_memory(instance->senders) : 0;
}
