/* premap-itr on the simulated net, for a script to play against. */
#include "itr-listener/itr.h"
#include "tests/fuzz/script.h"

static void to_itr(void *ctx, const struct datagram *datagram)
{
	struct itr *itr = ctx;

	control_plane_receive(itr->xtr, datagram);
	if (itr->env.conf->triggers.enable)
		itr_receive_trigger(itr, datagram);
}

static void drop_status(void *ctx UNUSED, const struct endpoint *to UNUSED,
                        const uint8_t *data UNUSED, size_t len UNUSED)
{
}

void play_against_itr(const char *text, void **conf, const uint8_t *data, size_t size)
{
	static const struct itr_ports ports = {.send_status = drop_status};
	struct control_cursor cursor = {0};
	struct daemon daemon = {0};
	struct player player;

	player_start(&player, SCRIPT_SERVER, SCRIPT_ROUTER, false);
	struct itr *itr = itr_new(&player.subject->net, &daemon, &ports, NULL);

	itr_configure(itr, script_conf(&itr_schema, text, conf));
	sim_receive(player.subject, to_itr, itr);
	player_play(&player, data, size);
	for (json_t *row; (row = itr_show_cache(itr, &cursor));)
		json_decref(row);
	itr_free(itr);
	sim_free(player.sim);
}
