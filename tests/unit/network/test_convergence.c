/*
 * The real server and the real client, under seeded changes, breaks, loss and restarts. Afterwards
 * the cache must answer each address under the filters as a model of the server's table does.
 *
 *	build/unit/test_convergence [FIRST-SEED COUNT]
 */
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>

#include "mapping-client/client.h"
#include "mapping-server/server.h"
#include "tests/unit/support/sim.h"

#include <cmocka.h>

/* The world is 10.0.0.0/8, cut into prefixes from /8 to /14, numbered as in a binary heap. */
#define DEPTH 6
#define LEAVES (1U << DEPTH)
#define NODES (2 * LEAVES)
#define STEPS 60

static uint64_t first_seed = 1, seed_count = 100;

struct world {
	uint64_t seed;
	struct prng prng;
	struct sim *sim;
	struct sim_host *ms, *itr;
	struct server *server;
	struct ms_conf *ms_conf;
	struct client *client;
	struct resolver_conf resolver;
	struct filter filters[4];
	bool tcp;
	struct model {
		uint8_t rloc; /* the last byte of its locator; 0 if the prefix is not mapped */
		uint8_t as;
	} table[NODES];
};

static struct prefix prefix_of(unsigned node)
{
	unsigned depth = 31 - (unsigned)__builtin_clz(node);
	uint8_t second = (uint8_t)((node - (1U << depth)) << (8 - depth));

	return (struct prefix){0, {AFI_IPV4, {10, second}}, (uint8_t)(8 + depth)};
}

static unsigned random_node(struct world *world)
{
	unsigned depth = prng_below(&world->prng, DEPTH + 1);

	return (1U << depth) + prng_below(&world->prng, 1U << depth);
}

static void load_table(struct world *world)
{
	char text[NODES * 64] = "", settings[256];
	struct error error = {0};
	size_t len = 0;

	for (unsigned node = 1; node < NODES; node++) {
		struct prefix eid = prefix_of(node);
		struct model *model = &world->table[node];

		if (model->rloc)
			len += (size_t)sprintf(text + len, "%s 198.51.100.%u as=%u\n",
			                       PREFIX_TEXT(&eid), model->rloc, model->as);
	}
	snprintf(settings, sizeof(settings),
	         "subscription { queue = %d }\n"
	         "site \"paris\" { key = \"k\" prefixes = {\"172.16.0.0/16\"} rlocs = "
	         "{\"192.0.2.11\"} }",
	         world->seed % 4 ? 4096 : 4);

	struct ms_conf *conf = conf_parse(&ms_conf_schema, "ms.conf", settings, &error);

	assert_string_equal(error.text, "");
	conf->file = mapfile_parse("mappings.txt", text, &error);
	assert_non_null(conf->file);
	server_configure(world->server, conf);
	if (world->ms_conf)
		conf_free(&ms_conf_schema, world->ms_conf);
	world->ms_conf = conf;
}

static void change_table(struct world *world)
{
	for (unsigned count = 1 + prng_below(&world->prng, 8); count > 0; count--) {
		struct model *model = &world->table[random_node(world)];

		model->rloc = prng_percent(&world->prng, 45)
		                      ? 0
		                      : (uint8_t)(1 + prng_below(&world->prng, 5));
		model->as = (uint8_t)(1 + prng_below(&world->prng, 3));
	}
	load_table(world);
}

static void ms_datagram(void *server, const struct datagram *datagram)
{
	server_receive(server, datagram);
}

static void ms_accept(void *server, struct stream *stream)
{
	server_accept(server, stream, SIM_PORT);
}

static void restart_server(struct world *world)
{
	sim_kill(world->ms);
	server_free(world->server);
	sim_run(world->sim, MSEC + prng_below(&world->prng, 3000) * MSEC);
	world->server = server_new(&world->ms->net, NULL, NULL);
	load_table(world);
	sim_receive(world->ms, ms_datagram, world->server);
	sim_listen(world->ms, ms_accept, world->server);
}

static void configure_client(struct world *world)
{
	client_configure(world->client, &(struct client_settings){&world->resolver, 1, .itr_id = 7,
	                                                          .cache_size = 10000});
}

static void choose_filters(struct world *world)
{
	world->resolver.subscribe.at = world->filters;
	world->resolver.subscribe.count = 1 + prng_below(&world->prng, ARRAY_LEN(world->filters));
	CONF_EACH (struct filter, filter, world->resolver.subscribe)
		*filter =
		        prng_percent(&world->prng, 30)
		                ? (struct filter){FILTER_AS, .as = 1 + prng_below(&world->prng, 3)}
		                : (struct filter){FILTER_PREFIX, prefix_of(random_node(world))};
}

static void itr_datagram(void *client, const struct datagram *datagram)
{
	if (lisp_subtype(datagram->data, datagram->len) == LISP_SUBTYPE_NOTICE)
		client_take_notice(client, datagram);
	else
		assert_true(client_receive(client, datagram));
}

static void restart_client(struct world *world)
{
	static const struct client_observer observer = {0};

	sim_kill(world->itr);
	if (world->client)
		client_free(world->client);
	sim_run(world->sim, MSEC);
	world->client = client_new(&world->itr->net, &observer, NULL);
	sim_receive(world->itr, itr_datagram, world->client);
	configure_client(world);
}

static struct prefix host_of(unsigned leaf)
{
	struct prefix host = prefix_of(leaf);

	host.addr.bytes[3] = 1;
	host.len = 32;
	return host;
}

static void disturb(struct world *world)
{
	struct prefix host = host_of(LEAVES + prng_below(&world->prng, LEAVES));
	unsigned dice = prng_below(&world->prng, 100);

	if (dice < 55) {
		change_table(world);
	} else if (dice < 70) {
		if (!cache_lookup(client_cache(world->client), &host))
			client_ask(world->client, &host, NULL, ORIGIN_MISS);
	} else if (dice < 78) {
		sim_break(world->itr);
	} else if (dice < 82) {
		restart_server(world);
	} else if (dice < 85) {
		restart_client(world);
	} else if (dice < 88) {
		client_clear(world->client);
	} else if (dice < 92) {
		choose_filters(world);
		configure_client(world);
	} else {
		world->ms->isolated = dice < 94;
		world->sim->loss = dice < 97 ? 30 : 0;
	}
}

static bool is_subscribed(const struct world *world, const struct prefix *host,
                          const struct model *model)
{
	CONF_EACH (const struct filter, filter, world->resolver.subscribe)
		if (filter->kind == FILTER_AS ? model->rloc && model->as == filter->as
		                              : filter_covers_prefix(filter, host))
			return true;
	return false;
}

/* Returns how many mapped addresses it checked. */
static size_t compare(const struct world *world, const char *when)
{
	const struct cache *cache = client_cache(world->client);
	size_t checked = 0;

	for (unsigned leaf = LEAVES; leaf < NODES; leaf++) {
		struct prefix host = host_of(leaf);
		const struct cache_entry *entry = cache_lookup(cache, &host);
		unsigned node = leaf, cached = 0;

		while (node && !world->table[node].rloc)
			node /= 2;
		if (entry && entry->locators)
			cached = entry->locators->at[0].addr.bytes[3];
		/* Elsewhere an old reply may live out its TTL, but nothing subscribed may be wrong.
		 */
		if (!is_subscribed(world, &host, &world->table[node]) &&
		    !(entry && cache_is_subscribed(cache, entry)))
			continue;
		if (cached != world->table[node].rloc)
			fail_msg("seed %llu, %s: %s has locator %u in the cache, and %u in the "
			         "table",
			         (unsigned long long)world->seed, when, ADDR_TEXT(&host.addr),
			         cached, world->table[node].rloc);
		checked += cached != 0;
	}
	return checked;
}

static void open_world(struct world *world)
{
	world->sim = sim_new(world->seed);
	world->sim->split = world->seed % 3 ? 0 : SIM_SPLIT_RANDOM;
	world->sim->jitter = 3 * MSEC;
	world->ms = sim_host(world->sim, "192.0.2.1");
	world->itr = sim_host(world->sim, "192.0.2.11");
	world->resolver = resolver_conf_default("192.0.2.1");
	world->resolver.key = (struct secret){1, "k"};
	world->resolver.subscribe_s = 60;
	world->resolver.bulk_enable = world->tcp;
	choose_filters(world);
	restart_server(world);
	restart_client(world);
}

static void close_world(struct world *world)
{
	client_free(world->client);
	server_free(world->server);
	conf_free(&ms_conf_schema, world->ms_conf);
	sim_free(world->sim);
}

static size_t run_seed(uint64_t seed, bool tcp)
{
	static const usec pauses[] = {0, MSEC, 5 * MSEC, 300 * MSEC, 4 * SECOND, 20 * SECOND};
	struct world world = {seed, {seed}, .tcp = tcp};
	size_t checked;

	open_world(&world);
	for (int step = 0; step < STEPS; step++) {
		disturb(&world);
		sim_run(world.sim, pauses[prng_below(&world.prng, ARRAY_LEN(pauses))]);
	}
	world.ms->isolated = false;
	world.sim->loss = 0;
	world.sim->jitter = 0;
	sim_run(world.sim, 2 * MINUTE);
	checked = compare(&world, "after the faults");
	/* On a sound path each change arrives at once, or after one break if the queue overflows.
	 */
	for (int step = 0; step < 10; step++) {
		change_table(&world);
		sim_run(world.sim, seed % 4 ? 10 * MSEC : 10 * SECOND);
		checked += compare(&world, "after a change");
	}
	close_world(&world);
	return checked;
}

static void converges(bool tcp)
{
	size_t checked = 0;

	for (uint64_t seed = first_seed; seed < first_seed + seed_count; seed++)
		checked += run_seed(seed, tcp);
	assert_true(checked > 0);
}

static void the_cache_converges_over_tcp(void **state UNUSED)
{
	converges(true);
}

static void the_cache_converges_over_udp(void **state UNUSED)
{
	converges(false);
}

static void a_new_cover_fills_the_hole_of_a_withdrawal(void **state UNUSED)
{
	struct world world = {1, {1}, .tcp = true};

	open_world(&world);
	world.filters[0] = (struct filter){FILTER_PREFIX, prefix_of(1)};
	world.resolver.subscribe.count = 1;
	configure_client(&world);
	client_ask(world.client, &(struct prefix){0, sim_addr("11.0.0.1"), 32}, NULL, ORIGIN_MISS);
	/* Inside that negative reply, 10.0.0.0/10 comes and goes, and then 10.0.0.0/9 comes. */
	for (int step = 0; step < 3; step++) {
		sim_run(world.sim, SECOND);
		world.table[4] = (struct model){step == 0, 1};
		world.table[2] = (struct model){step == 2, 1};
		load_table(&world);
	}
	sim_run(world.sim, SECOND);
	assert_int_equal(compare(&world, "at the end"), LEAVES / 2);
	close_world(&world);
}

static void a_retrieval_drops_a_reply_that_it_does_not_confirm(void **state UNUSED)
{
	struct world world = {1, {1}, .tcp = true, .table[2] = {1, 1}};
	struct prefix host = host_of(LEAVES);

	open_world(&world);
	sim_run(world.sim, 10 * SECOND); /* until the server's table is no longer partial */
	/* The filter lies around the reply's 10.0.0.0/9, and then inside it. */
	for (unsigned node = 1; node <= 4; node += 3) {
		world.resolver.subscribe.count = 0;
		configure_client(&world);
		world.table[2].rloc = 1;
		load_table(&world);
		sim_run(world.sim, SECOND);
		client_ask(world.client, &host, NULL, ORIGIN_MISS);
		sim_run(world.sim, SECOND);
		assert_non_null(cache_lookup(client_cache(world.client), &host));
		world.table[2].rloc = 0;
		load_table(&world);
		world.filters[0] = (struct filter){FILTER_PREFIX, prefix_of(node)};
		world.resolver.subscribe.count = 1;
		configure_client(&world);
		sim_run(world.sim, SECOND);
		assert_null(cache_lookup(client_cache(world.client), &host));
	}
	close_world(&world);
}

int main(int argc, char **argv)
{
	const struct CMUnitTest tests[] = {
	        cmocka_unit_test(a_new_cover_fills_the_hole_of_a_withdrawal),
	        cmocka_unit_test(a_retrieval_drops_a_reply_that_it_does_not_confirm),
	        cmocka_unit_test(the_cache_converges_over_tcp),
	        cmocka_unit_test(the_cache_converges_over_udp),
	};

	if (argc == 3) {
		first_seed = strtoull(argv[1], NULL, 10);
		seed_count = strtoull(argv[2], NULL, 10);
	}
	return cmocka_run_group_tests(tests, NULL, NULL);
}
