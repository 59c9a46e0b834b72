#include <stdlib.h>

#include "base/random.h"
#include "cli/peer.h"
#include "lisp/locset.h"
#include "mapping-client/sync/sync.h"

/* Short, since a process that is killed cannot delete its subscription. */
#define EXPIRY_S 120

struct follower {
	struct runner runner;
	struct sync *sync;
	struct sync_counters counters;
	struct timer deadline;
	bool json, subscribed, refused;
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

static void on_deadline(void *ctx)
{
	struct follower *follower = ctx;

	if (follower->subscribed)
		return;
	follower->code = follower->refused ? fail(EXIT_REFUSED, "the subscription was refused")
	                                   : fail(EXIT_NO_ANSWER, "nobody answered");
	loop_stop(follower->runner.loop);
}

static void on_datagram(void *ctx, const struct datagram *datagram)
{
	struct follower *follower = ctx;

	sync_receive(follower->sync, datagram);
}

static int follow(struct follower *follower, const struct peer *peer, const struct addr *resolver,
                  const struct resolver_conf *conf, uint32_t itr_id)
{
	static const struct sync_sink sink = {on_begin, on_record, on_end, on_lease, on_trouble};

	runner_open(&follower->runner, peer, on_datagram, follower);
	follower->sync = sync_new(follower->runner.net, &sink, follower, &follower->counters);
	timer_init(&follower->deadline, follower->runner.net->clock, on_deadline, follower);
	timer_start(&follower->deadline, peer->timeout);
	sync_configure(follower->sync, conf, resolver, itr_id);
	loop_run(follower->runner.loop);
	sync_unsubscribe(follower->sync);
	sync_free(follower->sync);
	timer_stop(&follower->deadline);
	runner_close(&follower->runner);
	return follower->code ? follower->code : follower->refused ? EXIT_REFUSED : 0;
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
	        FLAG_KEY(&conf.key, true),
	        FLAG_ALGORITHM(&conf.algorithm),
	        {0, "itr-id", "NUMBER", "the ITR Identifier (a random one)", flag_number, &itr_id},
	        {0, "bulk-port", "PORT", "the peer's TCP port (as --port)", flag_port,
	         &conf.bulk_port},
	        FLAGS_TCP_AUTH(&conf.tcp.auth),
	        {0, "udp", NULL, "use no TCP", flag_bool, &udp},
	        FLAG_TIMEOUT(&peer.timeout, "how long to wait for the first answer (5)"),
	        FLAG_JSON(&follower.json),
	        {0},
	};
	struct operands operands = flags_parse(verb, argc, argv, flags, 1, FILTERS_MAX);
	struct endpoint resolver = peer_resolve(&peer).to;

	conf.port = resolver.port;
	conf.bulk_enable = !udp;
	conf.subscribe_s = EXPIRY_S;
	conf.subscribe.at = filters_from(verb, operands);
	conf.subscribe.count = operands.count;

	int code = follow(&follower, &peer, &resolver.addr, &conf, itr_id);

	free(conf.subscribe.at);
	return code;
}
