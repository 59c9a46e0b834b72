#include <stdlib.h>

#include "base/mem.h"
#include "base/random.h"
#include "cli/peer.h"
#include "lisp/locset.h"
#include "mapping-client/pubsub/pubsub.h"
#include "mapping-client/sync/sync.h"

/* Short, since a process that is killed cannot delete its subscription. */
#define EXPIRY_S 120

struct follower {
	struct runner runner;
	struct sync *sync; /* one of these two is NULL */
	struct pubsub *pubsub;
	struct sync_counters counters;
	struct pubsub_counters pubsub_counters;
	struct timer deadline;
	bool json, subscribed, refused, ignored;
	int code;
};

static void report(struct follower *follower, const char *name, json_t *fields)
{
	double now = (double)clock_wall(follower->runner.net->clock) / SECOND;
	json_t *event = json_pack("{sf ss}", "time", now, "event", name);

	json_object_update_new(event, fields);
	print_event(event, follower->json);
	if (ferror(stdout))
		loop_stop(follower->runner.loop);
}

static void on_begin(void *ctx, unsigned part)
{
	report(ctx, "retrieving", json_pack("{si}", "part", (int)part));
}

static void on_record(void *ctx, unsigned part UNUSED, enum sync_kind kind UNUSED,
                      const struct record *record)
{
	if (record_is_withdrawal(record))
		report(ctx, "removed", json_pack("{ss}", "eid", PREFIX_TEXT(&record->eid)));
	else
		report(ctx, "mapping", record_json(record));
}

static void on_end(void *ctx, unsigned part)
{
	struct follower *follower = ctx;

	report(follower, "retrieved", json_pack("{si}", "part", (int)part));
	if (follower->refused && !follower->subscribed)
		timer_hasten(&follower->deadline, 0);
}

static void on_lease(void *ctx, unsigned part UNUSED, usec until)
{
	struct follower *follower = ctx;

	follower->subscribed |= until != 0;
}

static void on_trouble(void *ctx, bool refused, const char *text UNUSED)
{
	struct follower *follower = ctx;

	follower->refused |= refused;
}

static void on_published(void *ctx, const struct record *record, bool confirms UNUSED)
{
	on_record(ctx, 0, SYNC_SUBSCRIBED, record);
}

static void on_answered(void *ctx, const struct prefix *eid, enum pubsub_answer answer)
{
	struct follower *follower = ctx;

	follower->subscribed |= answer == PUBSUB_CONFIRMED;
	follower->refused |= answer == PUBSUB_REFUSED;
	follower->ignored |= answer == PUBSUB_IGNORED;
	if (answer == PUBSUB_CONFIRMED)
		report(follower, "subscribed", json_pack("{ss}", "eid", PREFIX_TEXT(eid)));
}

static void on_deadline(void *ctx)
{
	struct follower *follower = ctx;

	if (follower->subscribed)
		return;
	if (follower->refused)
		follower->code = fail(EXIT_REFUSED, "the subscription was refused");
	else if (follower->ignored)
		follower->code = fail(EXIT_REFUSED,
		                      "the server answered, but did not take the subscription");
	else if (follower->pubsub_counters.pubsub_forged)
		follower->code =
		        fail(EXIT_REFUSED, "the server signs with another key, or not at all");
	else
		follower->code = fail(EXIT_NO_ANSWER, "nobody answered");
	loop_stop(follower->runner.loop);
}

static void on_datagram(void *ctx, const struct datagram *datagram)
{
	struct follower *follower = ctx;
	struct reader r = reader_of(datagram->data, datagram->len);
	struct map_reply reply;

	if (follower->sync)
		sync_receive(follower->sync, datagram);
	else if (map_reply_parse(&r, &reply))
		pubsub_take_reply(follower->pubsub, &reply);
	else
		pubsub_take_notify(follower->pubsub, datagram);
}

static void run_sync(struct follower *follower, const struct addr *resolver,
                     const struct resolver_conf *conf, uint32_t itr_id)
{
	static const struct sync_sink sink = {on_begin, on_record, on_end, on_lease, on_trouble};

	follower->sync = sync_new(follower->runner.net, &sink, follower, &follower->counters);
	sync_configure(follower->sync, conf, resolver, itr_id);
	loop_run(follower->runner.loop);
	sync_unsubscribe(follower->sync);
	sync_free(follower->sync);
}

static void run_pubsub(struct follower *follower, const struct addr *resolver,
                       const struct resolver_conf *conf, uint32_t itr_id)
{
	static const struct pubsub_sink sink = {on_published, on_answered};
	struct xtr_id id = {0};
	struct writer w = WRITER_OF(id.xtr);

	put_u32(&w, itr_id);
	follower->pubsub =
	        pubsub_new(follower->runner.net, &sink, follower, &follower->pubsub_counters);
	pubsub_configure(follower->pubsub, conf, resolver, &id);
	loop_run(follower->runner.loop);
	pubsub_unsubscribe(follower->pubsub);
	pubsub_free(follower->pubsub);
}

static int follow(struct follower *follower, const struct peer *peer, const struct addr *resolver,
                  const struct resolver_conf *conf, uint32_t itr_id)
{
	runner_open(&follower->runner, peer, on_datagram, follower);
	timer_init(&follower->deadline, follower->runner.net->clock, on_deadline, follower);
	timer_start(&follower->deadline, peer->timeout);
	(conf->pubsub_prefixes.count ? run_pubsub : run_sync)(follower, resolver, conf, itr_id);
	timer_stop(&follower->deadline);
	runner_close(&follower->runner);
	return follower->code ? follower->code : follower->refused ? EXIT_REFUSED : 0;
}

static void list_prefixes(const struct verb *verb, struct operands operands,
                          struct resolver_conf *conf)
{
	for (size_t i = 0; i < operands.count; i++) {
		const char *why = prefix_parse(operands.at[i], APPEND(conf->pubsub_prefixes.at,
		                                                      conf->pubsub_prefixes.count));

		if (why)
			exit(fail_usage(verb, "'%s': %s; --pubsub takes prefixes only",
			                operands.at[i], why));
	}
}

int subscribe_main(const struct verb *verb, int argc, char **argv)
{
	struct peer peer = {.timeout = 5 * SECOND};
	struct follower follower = {0};
	struct resolver_conf conf = resolver_conf_default("");
	uint32_t itr_id = (uint32_t)random_u64();
	bool udp = false;
	const struct flag flags[] = {
	        FLAGS_PEER(&peer, "the Map-Resolver"),
	        FLAG_KEY(&conf.key, false),
	        FLAG_ALGORITHM(&conf.algorithm),
	        {0, "itr-id", "NUMBER", "the ITR Identifier (a random one)", flag_number, &itr_id},
	        {0, "bulk-port", "PORT", "the peer's TCP port (as --port)", flag_port,
	         &conf.bulk_port},
	        FLAGS_TCP_AUTH(&conf.tcp.auth),
	        {0, "udp", NULL, "use no TCP", flag_bool, &udp},
	        {0, "pubsub", NULL, "subscribe to prefixes by RFC 9437", flag_bool, &conf.pubsub},
	        {0, "unsigned", NULL, "the same, in lispers.net's form, which needs no key",
	         flag_bool, &conf.pubsub_unsigned},
	        FLAG_TIMEOUT(&peer.timeout, "how long to wait for the first answer (5)"),
	        FLAG_JSON(&follower.json),
	        {0},
	};
	struct operands operands = flags_parse(verb, argc, argv, flags, 1, FILTERS_MAX);

	if (!conf.key.len && !conf.pubsub_unsigned)
		return fail_usage(verb, "--key-file FILE is missing");
	struct endpoint resolver = peer_resolve(&peer).to;

	conf.port = resolver.port;
	conf.bulk_enable = !udp;
	conf.subscribe_s = EXPIRY_S;
	if (conf.pubsub || conf.pubsub_unsigned) {
		list_prefixes(verb, operands, &conf);
	} else {
		conf.subscribe.at = filters_from(verb, operands);
		conf.subscribe.count = operands.count;
	}

	int code = follow(&follower, &peer, &resolver.addr, &conf, itr_id);

	free(conf.subscribe.at);
	free(conf.pubsub_prefixes.at);
	return code;
}
