/* The module's entry points. No other file knows Unbound's types. */
#include "config.h" /* Unbound's, which must precede its other headers */

#include <errno.h>
#include <unistd.h>

#include "base/containers/hash.h"
#include "base/version.h"
#include "dynlibmod/dynlibmod.h"
#include "lisp/trigger/sockets.h"
#include "resolver-module/module_conf.h"
#include "resolver-module/program.h"
#include "resolver-module/report.h"
#include "services/cache/dns.h"
#include "services/mesh.h"
#include "util/net_help.h"
#include "util/regional.h"
#include "util/ub_event.h"

#define THREADS_MAX 1024
#define EXPORT __attribute__((visibility("default")))

EXPORT int init(struct module_env *env, int id);
EXPORT void deinit(struct module_env *env, int id);
EXPORT void operate(struct module_qstate *qstate, enum module_ev event, int id,
                    struct outbound_entry *outbound);
EXPORT void inform_super(struct module_qstate *qstate, int id, struct module_qstate *super);
EXPORT void clear(struct module_qstate *qstate, int id);
EXPORT size_t get_mem(struct module_env *env, int id);

struct thread {
	struct trigger_sender *sender;
	struct trigger_sockets sockets;
	/* These exist only while answers are held: Unbound frees its event bases before deinit().
	 */
	struct ub_event *readers[TRIGGER_SOCKETS];
	size_t held;
};

/* From init() to deinit(). Without one, queries just pass through. */
struct instance {
	struct module_conf *conf;
	struct trigger_senders *senders;
	struct report *report;
	_Atomic bool misfit;
	struct thread *threads[THREADS_MAX]; /* by Unbound's number; each made by its own thread */
};

/* Lives in the query's region, and in its minfo[] while it waits. */
struct held {
	struct hold hold;
	struct thread *thread;
	struct module_qstate *qstate;
	struct ub_event *timer; /* NULL once it may leave */
};

struct reply {
	struct lookup lookup;
	const struct reply_info *rep;
	time_t ttl_base; /* in the cache, a TTL is the time when it ends */
};

static void warn(const char *text)
{
	log_warn("premap: %s", text);
}

/* The coarse clock never enters the kernel. */
static usec coarse_now(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
	return 60 * MINUTE + now.tv_sec * SECOND + now.tv_nsec / 1000;
}

static struct instance *instance_of(const struct module_env *env, int id)
{
	return ((const struct dynlibmod_env *)env->modinfo[id])->dyn_env;
}

static struct thread *thread_new(const struct instance *instance)
{
	struct thread *thread = calloc(1, sizeof(*thread));

	if (!thread)
		return NULL;
	trigger_sockets_init(&thread->sockets, &instance->conf->sender, warn);
	thread->sender = trigger_sender_new(instance->senders, &thread->sockets.io);
	if (thread->sender)
		return thread;
	free(thread);
	return NULL;
}

static struct thread *this_thread(struct instance *instance)
{
	unsigned number = (unsigned)log_thread_get();

	if (number >= THREADS_MAX || atomic_load_explicit(&instance->misfit, memory_order_relaxed))
		return NULL;
	if (!instance->threads[number])
		instance->threads[number] = thread_new(instance);
	return instance->threads[number];
}

/* ---- Reading questions and answers ---- */

static bool read_question(struct lookup *lookup, const struct query_info *qinfo,
                          const struct comm_reply *client)
{
	if (!qinfo || !qinfo->qname || qinfo->qclass != LDNS_RR_CLASS_IN)
		return false;
	lookup->name = qinfo->qname;
	lookup->name_len = qinfo->qname_len;
	lookup->qtype = qinfo->qtype;
	if (client)
		lookup->client = endpoint_from_sockaddr(&client->client_addr).addr;
	return true;
}

static bool is_bogus(enum sec_status security)
{
	return security == sec_status_bogus || security == sec_status_secure_sentinel_fail;
}

static void collect_rrset(const struct reply *reply, size_t index, struct answer *answer)
{
	const struct ub_packed_rrset_key *rrset = reply->rep->rrsets[index];
	const struct packed_rrset_data *data = rrset->entry.data;
	struct answer_record record = {.additional = index >= reply->rep->an_numrrsets,
	                               .owner = rrset->rk.dname,
	                               .owner_len = rrset->rk.dname_len,
	                               .type = ntohs(rrset->rk.type)};

	if (ntohs(rrset->rk.rrset_class) != LDNS_RR_CLASS_IN || is_bogus(data->security))
		return;
	for (size_t i = 0; i < data->count; i++) {
		time_t ttl = data->rr_ttl[i] - reply->ttl_base;

		/* Unbound keeps each RDATA behind its two bytes of length. */
		record.rdata = data->rr_data[i] + 2;
		record.rdata_len = data->rr_len[i] - 2;
		record.ttl = (uint32_t)(ttl < 0 ? SERVE_EXPIRED_REPLY_TTL : ttl);
		answer_take(answer, &record);
	}
}

static void collect(const struct lookup *lookup, struct answer *answer)
{
	const struct reply *reply = CONTAINER_OF(lookup, const struct reply, lookup);
	const struct reply_info *rep = reply->rep;

	for (size_t i = 0; i < rep->rrset_count; i++)
		if (i < rep->an_numrrsets || i >= rep->an_numrrsets + rep->ns_numrrsets)
			collect_rrset(reply, i, answer);
}

/* A sum, so that the order of the records does not matter. */
static uint64_t digest_rrset(uint64_t seed, const struct ub_packed_rrset_key *rrset)
{
	const struct packed_rrset_data *data = rrset->entry.data;
	uint64_t sum = 0;

	if (dns_type_names_host(ntohs(rrset->rk.type)))
		for (size_t i = 0; i < data->count; i++)
			sum += hash_bytes(seed, data->rr_data[i], data->rr_len[i]);
	return sum;
}

/* False if the answer cannot give the client an address. */
static bool read_answer(struct reply *reply, uint64_t seed)
{
	const struct reply_info *rep = reply->rep;
	bool has_targets = false;
	uint64_t digest = 0;

	if (!rep || FLAGS_GET_RCODE(rep->flags) != LDNS_RCODE_NOERROR || is_bogus(rep->security))
		return false;
	for (size_t i = 0; i < rep->an_numrrsets; i++) {
		unsigned type = ntohs(rep->rrsets[i]->rk.type);

		has_targets |=
		        type == DNS_SRV || type == DNS_MX || type == DNS_SVCB || type == DNS_HTTPS;
		digest += digest_rrset(seed, rep->rrsets[i]);
	}
	for (size_t i = rep->an_numrrsets + rep->ns_numrrsets; has_targets && i < rep->rrset_count;
	     i++)
		digest += digest_rrset(seed, rep->rrsets[i]);
	reply->lookup.digest = digest;
	reply->lookup.collect = collect;
	return digest != 0;
}

/* Called for each client that is answered: from the cache if there is no qstate. */
static int answered(struct query_info *qinfo, struct module_qstate *qstate, struct reply_info *rep,
                    int rcode, UNUSED struct edns_data *edns, UNUSED struct edns_option **options,
                    struct comm_reply *client, UNUSED struct regional *region,
                    struct timeval *start_time, UNUSED int id, void *ctx)
{
	struct instance *instance = ctx;
	struct thread *thread = this_thread(instance);
	struct reply reply = {.rep = rep,
	                      .ttl_base = !qstate && start_time ? start_time->tv_sec : 0};

	/* For the cache, `rcode` is whatever the client put in its query. */
	if (thread && client && !(qstate && rcode) &&
	    read_answer(&reply, instance->senders->seed) &&
	    read_question(&reply.lookup, qinfo, client))
		trigger_sender_answer(thread->sender, &reply.lookup, coarse_now());
	return 1;
}

/* ---- Held answers ---- */

static void event_drop(struct ub_event **event)
{
	if (!*event)
		return;
	ub_event_del(*event);
	ub_event_free(*event);
	*event = NULL;
}

static void statuses_readable(UNUSED int fd, UNUSED short what, void *ctx)
{
	trigger_sender_receive(((struct thread *)ctx)->sender);
}

/* If this fails, the holds last until hold-ms. */
static void watch_statuses(struct thread *thread, struct ub_event_base *base)
{
	for (size_t i = 0; i < TRIGGER_SOCKETS; i++) {
		int fd = thread->sockets.at[i].fd;

		if (fd < 0 || thread->readers[i])
			continue;
		thread->readers[i] = ub_event_new(base, fd, UB_EV_READ | UB_EV_PERSIST,
		                                  statuses_readable, thread);
		if (thread->readers[i] && ub_event_add(thread->readers[i], NULL) != 0)
			event_drop(&thread->readers[i]);
	}
}

static void held_unwatch(struct held *held)
{
	event_drop(&held->timer);
	if (--held->thread->held == 0)
		for (size_t i = 0; i < TRIGGER_SOCKETS; i++)
			event_drop(&held->thread->readers[i]);
}

/* We may be inside another query's callback, so the timer does the rest. */
static void held_ready(struct hold *hold)
{
	ub_event_add(CONTAINER_OF(hold, struct held, hold)->timer, &(struct timeval){0});
}

static void held_leave(UNUSED int fd, UNUSED short what, void *ctx)
{
	struct held *held = ctx;
	struct module_qstate *qstate = held->qstate;

	trigger_sender_end_hold(held->thread->sender, &held->hold);
	held_unwatch(held);
	ub_comm_base_now(qstate->env->worker_base);
	mesh_run(qstate->env->mesh, qstate->mesh_info, module_event_pass, NULL);
}

/* Holding must not delay other queries, nor crowd them out, nor precede validation. */
static bool may_hold(const struct module_qstate *qstate)
{
	const struct mesh_area *mesh = qstate->env->mesh;

	if (!qstate->mesh_info->reply_list || qstate->mesh_info->super_set.count ||
	    mesh->num_reply_states > mesh->max_reply_states / 2)
		return false;
	if (qstate->return_rcode || qstate->is_drop || !qstate->return_msg ||
	    !qstate->return_msg->rep)
		return false;
	return !qstate->env->need_to_validate || qstate->query_flags & BIT_CD ||
	       qstate->return_msg->rep->security != sec_status_unchecked;
}

static struct held *held_new(struct thread *thread, struct module_qstate *qstate, uint32_t ms)
{
	struct timeval limit = {ms / 1000, ms % 1000 * MSEC};
	struct held *held = regional_alloc(qstate->region, sizeof(*held));

	if (!held)
		return NULL;
	*held = (struct held){{held_ready}, thread, qstate};
	held->timer = ub_event_new(comm_base_internal(qstate->env->worker_base), -1, UB_EV_TIMEOUT,
	                           held_leave, held);
	if (held->timer && ub_event_add(held->timer, &limit) == 0)
		return held;
	event_drop(&held->timer);
	return NULL;
}

/* NULL if the answer leaves now. */
static struct held *hold_answer(struct instance *instance, struct module_qstate *qstate)
{
	struct thread *thread = instance->conf->hold_ms ? this_thread(instance) : NULL;

	if (!thread || !may_hold(qstate))
		return NULL;
	struct reply reply = {.rep = qstate->return_msg->rep};

	if (!read_answer(&reply, instance->senders->seed) ||
	    !read_question(&reply.lookup, &qstate->qinfo,
	                   &qstate->mesh_info->reply_list->query_reply))
		return NULL;
	struct held *held = held_new(thread, qstate, instance->conf->hold_ms);

	if (!held)
		return NULL;
	if (!trigger_sender_hold(thread->sender, &reply.lookup, &held->hold, coarse_now())) {
		event_drop(&held->timer);
		return NULL;
	}
	thread->held++;
	watch_statuses(thread, comm_base_internal(qstate->env->worker_base));
	return held;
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

/* Unbound's own look-ups and its prefetches have no client. */
static void duplicate_query(struct instance *instance, const struct module_qstate *qstate)
{
	struct thread *thread = this_thread(instance);
	struct lookup lookup = {0};

	if (thread && qstate->mesh_info->reply_list &&
	    read_question(&lookup, &qstate->qinfo, &qstate->mesh_info->reply_list->query_reply))
		trigger_sender_query(thread->sender, &lookup, coarse_now());
}

void operate(struct module_qstate *qstate, enum module_ev event, int id,
             UNUSED struct outbound_entry *outbound)
{
	struct instance *instance = instance_of(qstate->env, id);
	bool active = instance && query_fits(instance, qstate);
	const struct held *held = qstate->minfo[id];

	if (held) {
		/* A sub-query that ends late wakes us too. */
		qstate->ext_state[id] = held->timer ? module_wait_reply : module_finished;
	} else if (event == module_event_new || event == module_event_pass) {
		if (active)
			duplicate_query(instance, qstate);
		qstate->ext_state[id] = module_wait_module;
	} else if (event == module_event_moddone) {
		qstate->minfo[id] = active ? hold_answer(instance, qstate) : NULL;
		qstate->ext_state[id] = qstate->minfo[id] ? module_wait_reply : module_finished;
	} else {
		qstate->ext_state[id] = module_error;
	}
}

void inform_super(UNUSED struct module_qstate *qstate, UNUSED int id,
                  UNUSED struct module_qstate *super)
{
}

/* At a reload, the main thread calls this for the queries of the others, which have stopped. */
void clear(struct module_qstate *qstate, int id)
{
	struct held *held = qstate->minfo[id];

	if (held && held->timer) {
		trigger_sender_cancel_hold(held->thread->sender, &held->hold);
		held_unwatch(held);
	}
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

/* Unbound has changed to its `directory` by now. */
static struct module_conf *load_conf(struct error *error)
{
	const char *named = getenv("PREMAP_MODULE_CONF");
	const char *path = named && *named ? named : "premap.conf";

	if (access(path, F_OK) == 0 || errno != ENOENT)
		return conf_load(&module_conf_schema, path, error);
	if (path == named)
		log_warn("premap: there is no %s; using the defaults", path);
	return conf_parse(&module_conf_schema, path, "", error);
}

static void instance_free(struct instance *instance)
{
	report_stop(instance->report);
	for (size_t i = 0; i < THREADS_MAX; i++) {
		if (instance->threads[i])
			trigger_sockets_close(&instance->threads[i]->sockets);
		free(instance->threads[i]);
	}
	trigger_senders_free(instance->senders);
	if (instance->conf)
		conf_free(&module_conf_schema, instance->conf);
	free(instance);
}

static void unhook(struct module_env *env, int id)
{
	inplace_cb_delete_wrapped(env, inplace_cb_reply, id);
	inplace_cb_delete_wrapped(env, inplace_cb_reply_cache, id);
}

/* On failure, `error` is left as it is unless the configuration is at fault. */
static bool instance_start(struct instance *instance, struct module_env *env, int id,
                           struct error *error)
{
	struct module_conf *conf = instance->conf = load_conf(error);

	instance->senders = conf ? trigger_senders_new(&conf->sender) : NULL;
	if (!instance->senders ||
	    !inplace_cb_register_wrapped(answered, inplace_cb_reply, instance, env, id) ||
	    !inplace_cb_register_wrapped(answered, inplace_cb_reply_cache, instance, env, id))
		return false;
	/* Unbound's own event loop aborts at a callback that it does not know. */
	if (conf->hold_ms && strstr(ub_event_get_version(), "mini-event")) {
		warn("hold-ms needs an Unbound built with libevent; holding no answers");
		conf->hold_ms = 0;
	}
	if (*conf->metrics_file &&
	    !(instance->report = report_start(instance->senders, conf->metrics_file, warn)))
		warn("cannot start the thread that writes metrics-file");
	return true;
}

/* Failing would stop the resolver, so nothing but a foreign Unbound makes this fail. */
int init(struct module_env *env, int id)
{
	struct error error = {"out of memory"};

	if (!unbound_fits(env, id))
		return 0;
	struct instance *instance = calloc(1, sizeof(*instance));

	if (instance && instance_start(instance, env, id, &error)) {
		((struct dynlibmod_env *)env->modinfo[id])->dyn_env = instance;
		log_info("premap: version " PREMAP_VERSION " sends triggers to %s%s",
		         ADDR_TEXT(instance->conf->sender.groups.at),
		         instance->conf->sender.groups.count > 1 ? " and others" : "");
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
