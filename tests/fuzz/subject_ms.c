/* premap-ms on the simulated net, for a script to play against. */
#include "mapping-server/server.h"
#include "tests/fuzz/script.h"

static const char server_text[] = "site \"lyon\" {\n"
                                  "  key = \"sesame\"  as = 64502  names = {\"lyon.example\"}\n"
                                  "  prefixes = {\"0.0.0.0/0\", \"::/0\", \"[7]10.0.0.0/8\"}\n"
                                  "  rlocs = {\"0.0.0.0/0\", \"::/0\"}\n"
                                  "  pubsub-unsigned = true\n"
                                  "}\n"
                                  "subscription { queue = 4  max-filters = 3  max-prefixes = 4 }\n"
                                  "bulk { max-transactions = 2  max-filters = 3 }\n";

static struct dns_lookup *resolve(struct dns *dns UNUSED, const struct dns_question *question,
                                  dns_done *done, void *ctx)
{
	struct addr addr = sim_addr("10.2.0.10");

	done(ctx, &addr, question->name.len % 2, question->name.len % 4 == 0);
	return NULL;
}

static void to_server(void *ctx, const struct datagram *datagram)
{
	server_receive(ctx, datagram);
}

static void accept_for_server(void *ctx, struct stream *stream)
{
	server_accept(ctx, stream, SIM_PORT);
}

void play_against_server(const uint8_t *data, size_t size)
{
	static void *conf;
	struct dns dns = {.resolve = resolve};
	struct control_cursor cursor = {0};
	struct control *control = NULL;
	struct player player;

	player_start(&player, SCRIPT_ROUTER, SCRIPT_SERVER, true);
	struct server *server = server_new(&player.subject->net, &dns, &control);

	server_configure(server, script_conf(&ms_conf_schema, server_text, &conf));
	sim_receive(player.subject, to_server, server);
	sim_listen(player.subject, accept_for_server, server);
	player_play(&player, data, size);
	for (json_t *row; (row = server_next_mapping(server, &cursor));)
		json_decref(row);
	server_free(server);
	sim_free(player.sim);
}
