/* What each daemon's main.c does, on the simulator. */
#include <stdio.h>
#include <stdlib.h>

#include "mapping-server/server.h"
#include "tests/unit/support/world/story.h"
#include "tests/unit/support/world/trace.h"
#include "tests/unit/support/world/wiring.h"

/* As in base/daemon/daemon.c. */
#define WIND_DOWN_STEP (10 * MSEC)
#define WIND_DOWN_MAX (2 * SECOND)

static const struct conf_schema *schema_of(const struct node *node)
{
	return is_router(node->id) ? &itr_schema : &ms_conf_schema;
}

static void receive(void *ctx, const struct datagram *datagram)
{
	struct node *node = ctx;

	if (node->itr)
		control_plane_receive(node->itr->xtr, datagram);
	else
		server_receive(node->server, datagram);
}

static void accepted(void *ctx, struct stream *stream)
{
	server_accept(((struct node *)ctx)->server, stream, SIM_PORT);
}

static void configure(struct node *node, char *text)
{
	struct error error;
	void *old = node->conf;

	trace_enter(node);
	trace_configuration(node, text);
	node->conf = conf_parse(schema_of(node), node_name(node->id), text, &error);
	if (!node->conf) {
		fprintf(stderr, "%s%s\n", text, error.text);
		abort();
	}
	free(node->conf_text);
	node->conf_text = text;
	if (node->itr) {
		dataplane_configure(node);
		itr_configure(node->itr, node->conf);
	} else {
		server_configure(node->server, node->conf);
	}
	if (old)
		conf_free(schema_of(node), old);
}

void node_reload(struct node *node, bool always)
{
	if (!node->running || !node->conf || (!always && !is_router(node->id)))
		return;
	char *text = config_text(node);

	if (always || strcmp(text, node->conf_text) != 0)
		configure(node, text);
	else
		free(text);
}

static void end_daemon(struct node *node)
{
	if (!node->conf)
		return;
	trace_enter(node);
	timer_stop(&node->wind_down);
	sim_receive(node->sim_host, NULL, NULL);
	sim_listen(node->sim_host, NULL, NULL);
	if (node->itr) {
		dataplane_close(node);
		itr_free(node->itr);
	} else {
		server_free(node->server);
	}
	conf_free(schema_of(node), node->conf);
	free(node->conf_text);
	node->itr = NULL;
	node->server = NULL;
	node->conf = node->conf_text = NULL;
}

static void end_with_kernel(struct node *node)
{
	end_daemon(node);
	sim_kernel_free(node->kernel);
	node->kernel = NULL;
}

static void wind_down(void *ctx)
{
	struct node *node = ctx;

	trace_enter(node);
	if (wiring_wind_down(node) || world_now(node->world) >= node->stopped_at + WIND_DOWN_MAX) {
		wiring_save_state(node);
		end_with_kernel(node);
	} else {
		timer_start(&node->wind_down, WIND_DOWN_STEP);
	}
}

void node_start(struct node *node)
{
	struct net *net = &node->sim_host->net;

	if (!node->running)
		end_with_kernel(node);
	struct sim_kernel *old_kernel = node->kernel;

	trace_enter(node);
	node->running = true;
	node->started_at = world_now(node->world);
	timer_init(&node->wind_down, net->clock, wind_down, node);
	if (is_router(node->id)) {
		node->itr = itr_new(net, &node->daemon, &wiring_ports, node);
		dataplane_open(node);
	} else {
		node->server = server_new(net, NULL, NULL);
		sim_listen(node->sim_host, accepted, node);
	}
	sim_receive(node->sim_host, receive, node);
	configure(node, config_text(node));
	if (old_kernel)
		dataplane_adopt(node, old_kernel);
}

void node_stop(struct node *node)
{
	node->running = false;
	node->stopped_at = world_now(node->world);
	wind_down(node);
}

void node_kill(struct node *node)
{
	node->running = false;
	sim_kill(node->sim_host);
	end_with_kernel(node);
}

void node_suspend(struct node *node)
{
	wiring_save_state(node);
	sim_kill(node->sim_host);
	end_daemon(node);
}
