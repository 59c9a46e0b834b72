/* premap register: an ETR's registration, for the mappings of a file. */
#include <limits.h>
#include <openssl/sha.h>
#include <stdlib.h>

#include "cli/peer.h"
#include "lisp/channel.h"
#include "lisp/mapfile.h"
#include "mapping-client/registrar/registrar.h"

#define CHECK_EVERY (10 * MSEC)

struct job {
	const char *path;
	struct peer peer;
	struct server_conf conf;
	bool stay, json;

	struct mapfile *file;
	struct runner runner;
	struct registrar *registrar;
	struct registrar_counters counters;
	struct timer check;
	size_t progress;
	usec give_up_at;
	bool leaving;
	int code;
};

static void on_rejected(void *ctx, const struct prefix *eid, unsigned reason)
{
	const struct job *job = ctx;

	if (job->json)
		print_json(json_pack("{ss ss ss si}", "event", "rejected", "eid", PREFIX_TEXT(eid),
		                     "reason", rejection_text(reason), "code", (int)reason));
	else
		printf("%s rejected: %s\n", PREFIX_TEXT(eid), rejection_text(reason));
	fflush(stdout);
}

static void report_unconfirmed(const struct job *job)
{
	for (size_t i = 0; i < job->file->count; i++) {
		const struct prefix *eid = &job->file->lines[i].eid;

		if (!registrar_waits_for(job->registrar, eid))
			continue;
		if (job->json)
			print_json(json_pack("{ss ss}", "event", "unconfirmed", "eid",
			                     PREFIX_TEXT(eid)));
		else
			printf("%s not confirmed\n", PREFIX_TEXT(eid));
	}
}

static void report_totals(const struct job *job, const struct registrar_status *status)
{
	if (job->json) {
		json_t *totals = json_pack("{ss}", "event", "settled");

		registrar_describe(job->registrar, totals);
		print_json(totals);
	} else {
		printf("Over %s: %zu accepted, %zu rejected, %zu not confirmed.\n",
		       status->reliable ? "TCP" : "UDP", status->accepted, status->rejected,
		       status->waiting);
	}
	fflush(stdout);
}

/* Returns the exit code. */
static int report(const struct job *job, const struct registrar_status *status)
{
	bool silent = status->waiting && !job->counters.notifies_received;

	if (!silent)
		report_unconfirmed(job);
	report_totals(job, status);
	if (silent)
		return fail(EXIT_NO_ANSWER,
		            "no answer from %s; a Map-Server is also silent if the key is wrong, "
		            "or if it accepts no prefix",
		            job->peer.host);
	if (job->conf.reliable && !status->reliable && status->accepted + status->waiting)
		return fail(EXIT_NO_ANSWER, "no reliable session with %s", job->peer.host);
	return status->rejected || status->waiting ? EXIT_REFUSED : 0;
}

static bool is_settled(const struct job *job, const struct registrar_status *status)
{
	return !status->waiting && !status->unsent &&
	       (!job->conf.reliable || status->reliable || !status->accepted);
}

/* The timeout runs from the last sign of progress, so a long file needs no longer one. */
static void check(void *ctx)
{
	struct job *job = ctx;
	struct registrar_status status = registrar_status(job->registrar);
	size_t progress = status.accepted + status.rejected - status.unsent;
	usec now = clock_now(job->runner.net->clock);

	if (progress != job->progress || !job->give_up_at)
		job->give_up_at = now + job->peer.timeout;
	job->progress = progress;
	if (!is_settled(job, &status) && now < job->give_up_at) {
		timer_start(&job->check, CHECK_EVERY);
		return;
	}
	if (!job->leaving)
		job->code = report(job, &status);
	if (job->leaving || !job->stay)
		loop_stop(job->runner.loop);
}

static void settle(struct job *job)
{
	job->give_up_at = 0;
	timer_start(&job->check, CHECK_EVERY);
}

static bool is_in(void *tree, const struct prefix *eid)
{
	return tree_find(tree, eid) != NULL;
}

static void apply_file(struct job *job)
{
	struct tree listed = {0};
	struct record record;

	for (size_t i = 0; i < job->file->count; i++) {
		mapfile_record(&job->file->lines[i], &record);
		registrar_set(job->registrar, &record);
		tree_insert(&listed, NEW(struct tree_node), &record.eid);
	}
	registrar_prune(job->registrar, is_in, &listed);
	tree_free_nodes(&listed, NULL);
	settle(job);
}

static void on_hangup(void *ctx)
{
	struct job *job = ctx;
	struct error error;
	struct mapfile *file;

	if (job->leaving)
		return;
	file = mapfile_load(job->path, &error);
	if (file && !file->count && job->file->count) {
		mapfile_refuse_emptied(job->path, "stop this command", &error);
		mapfile_free(file);
		file = NULL;
	}
	if (!file) {
		fail(0, "reload failed, the old mappings stay: %s", error.text);
		return;
	}
	mapfile_free(job->file);
	job->file = file;
	apply_file(job);
}

static void on_datagram(void *ctx, const struct datagram *datagram)
{
	const struct job *job = ctx;

	if (lisp_type(datagram->data, datagram->len) == LISP_MAP_NOTIFY)
		registrar_receive(job->registrar, datagram);
	else if (!registrar_take_nonce(job->registrar, datagram))
		registrar_take_notice(job->registrar, datagram);
}

/*
 * Invocations from the same address count as one ETR, so a later one replaces what an earlier one
 * registered. With --stay it is an ETR of its own, identified by the path of its file.
 */
static struct xtr_id own_id(const struct job *job, const struct addr *server)
{
	struct addr local = job->runner.net->local(job->runner.net, server).addr;
	char path[PATH_MAX], text[PATH_MAX + 100];
	uint8_t digest[SHA256_DIGEST_LENGTH];
	struct xtr_id id = {0};

	if (!local.afi)
		exit(fail(EXIT_RUNTIME, "cannot reach %s", ADDR_TEXT(server)));
	snprintf(text, sizeof(text), "premap register %s %s", ADDR_TEXT(&local),
	         job->stay && realpath(job->path, path) ? path : "");
	SHA256((const uint8_t *)text, strlen(text), digest);
	memcpy(id.xtr, digest, sizeof(id.xtr));
	return id;
}

static void leave(struct job *job)
{
	job->leaving = true;
	job->code = 0;
	registrar_prune(job->registrar, NULL, NULL);
	settle(job);
	loop_run(job->runner.loop);
}

static int run(struct job *job)
{
	static const struct registrar_observer observer = {.rejected = on_rejected};
	struct endpoint server = peer_resolve(&job->peer).to;
	struct xtr_id id;

	runner_open(&job->runner, &job->peer, on_datagram, job);
	if (job->stay)
		runner_on_hangup(&job->runner, on_hangup, job);
	id = own_id(job, &server.addr);
	job->conf.port = server.port;
	job->registrar = registrar_new(job->runner.net, &id, &observer, job, &job->counters);
	registrar_configure(job->registrar, &job->conf, &server.addr);
	timer_init(&job->check, job->runner.net->clock, check, job);
	job->code = EXIT_RUNTIME; /* if a signal comes first */
	apply_file(job);
	loop_run(job->runner.loop);
	if (job->stay)
		leave(job);
	timer_stop(&job->check);
	registrar_free(job->registrar);
	runner_close(&job->runner);
	mapfile_free(job->file);
	return job->code;
}

static const char *flag_dialect(const char *text, void *out)
{
	return flag_choice(text, dialect_names, out) ? NULL : "expected draft or deployed";
}

int register_main(const struct verb *verb, int argc, char **argv)
{
	struct job job = {.peer.timeout = 5 * SECOND, .conf = server_conf_default("")};
	struct server_conf *conf = &job.conf;
	const struct flag flags[] = {
	        FLAGS_PEER(&job.peer, "the Map-Server"),
	        FLAG_KEY(&conf->key, true),
	        FLAG_ALGORITHM(&conf->algorithm),
	        {0, "reliable", NULL, "register over TCP", flag_bool, &conf->reliable},
	        {0, "dialect", "NAME", "draft (the default) or deployed", flag_dialect,
	         &conf->dialect},
	        FLAGS_TCP_AUTH(&conf->tcp.auth),
	        {0, "stay", NULL, "keep them registered; SIGHUP re-reads FILE, SIGTERM withdraws",
	         flag_bool, &job.stay},
	        FLAG_TIMEOUT(&job.peer.timeout, "how long to wait without progress (5)"),
	        FLAG_JSON(&job.json),
	        {0},
	};
	struct error error;

	job.path = flags_parse(verb, argc, argv, flags, 1, 1).at[0];
	if (conf->tcp.auth.kind && !conf->reliable)
		return fail_usage(verb, "a TCP key needs --reliable");
	job.file = mapfile_load(job.path, &error);
	if (!job.file) {
		fprintf(stderr, "%s\n", error.text);
		return EXIT_CONFIG;
	}
	return run(&job);
}
