#include "base/daemon/control.h"

#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/event.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/containers/list.h"
#include "base/net/socket.h"

#define CLIENTS_MAX 32
#define COMMAND_MAX 256
#define COMMAND_WAIT (5 * SECOND)
#define LISTING_AHEAD ((size_t)32 * 1024)
#define EVENTS_AHEAD ((size_t)1024 * 1024)

struct client {
	struct link link;
	struct control *control;
	struct bufferevent *buffers;
	struct timer deadline;
	enum {
		ASKING,
		LISTING,
		WATCHING,
		ENDING
	} state;
	const struct control_command *command;
	void *ctx;
	struct control_cursor cursor;
	uint64_t lost;
};

struct control {
	struct acceptor acceptor;
	char *path;
	struct table {
		const struct control_command *commands;
		void *ctx;
	} tables[2];
	struct link clients;
	size_t client_count, watchers;
};

static void client_free(void *ctx)
{
	struct client *client = ctx;

	client->control->client_count--;
	client->control->watchers -= client->state == WATCHING;
	list_remove(&client->link);
	timer_stop(&client->deadline);
	bufferevent_free(client->buffers);
	free(client);
}

static size_t backlog(const struct client *client)
{
	return evbuffer_get_length(bufferevent_get_output(client->buffers));
}

static int append(const char *text, size_t len, void *buffers)
{
	return bufferevent_write(buffers, text, len);
}

/* Takes over the row. 16 digits hold a time to the microsecond. */
static void put_row(struct client *client, json_t *row)
{
	json_dump_callback(row, append, client->buffers,
	                   JSON_COMPACT | JSON_ENSURE_ASCII | JSON_REAL_PRECISION(16));
	append("\n", 1, client->buffers);
	json_decref(row);
}

static void end(struct client *client, const char *error)
{
	put_row(client, json_pack("{s:b,s:s*}", "end", true, "error", error));
	client->state = ENDING;
}

static void writable(UNUSED struct bufferevent *buffers, void *ctx)
{
	struct client *client = ctx;

	if (client->state == ENDING) {
		client_free(client);
		return;
	}
	if (client->lost)
		put_row(client,
		        json_pack("{s:s,s:I}", "event", "lost", "count", (json_int_t)client->lost));
	client->lost = 0;
	while (client->state == LISTING && backlog(client) < LISTING_AHEAD) {
		json_t *row = client->command->next(client->ctx, &client->cursor);

		if (row)
			put_row(client, row);
		else
			end(client, NULL);
	}
}

static bool find_command(struct client *client, const char *line)
{
	const struct control *control = client->control;

	for (size_t i = 0; i < ARRAY_LEN(control->tables); i++)
		for (const struct control_command *command = control->tables[i].commands;
		     command && command->line; command++)
			if (strcmp(command->line, line) == 0) {
				client->command = command;
				client->ctx = control->tables[i].ctx;
				return true;
			}
	return false;
}

static void obey(struct client *client, const char *line)
{
	timer_stop(&client->deadline);
	if (line && strcmp(line, "watch") == 0) {
		client->state = WATCHING;
		client->control->watchers++;
		put_row(client, json_pack("{s:b}", "watching", true));
		return;
	}
	/* A client may close its side once it has asked. */
	bufferevent_disable(client->buffers, EV_READ);
	if (line && find_command(client, line)) {
		client->state = LISTING;
		writable(client->buffers, client);
	} else {
		end(client, "this daemon has no such command");
	}
}

static void readable(struct bufferevent *buffers, void *ctx)
{
	struct client *client = ctx;
	struct evbuffer *input = bufferevent_get_input(buffers);

	if (client->state == ASKING) {
		char *line = evbuffer_readln(input, NULL, EVBUFFER_EOL_CRLF);

		if (line || evbuffer_get_length(input) > COMMAND_MAX)
			obey(client, line);
		free(line);
	}
	if (client->state != ASKING)
		evbuffer_drain(input, evbuffer_get_length(input));
}

static void hung_up(UNUSED struct bufferevent *buffers, UNUSED short what, void *ctx)
{
	client_free(ctx);
}

static void accepted(void *ctx, int fd, UNUSED const struct sockaddr_storage *peer)
{
	static const char busy[] = "{\"end\":true,\"error\":\"too many clients\"}\n";
	struct control *control = ctx;
	struct loop *loop = control->acceptor.loop;

	if (control->client_count == CLIENTS_MAX) {
		send(fd, busy, strlen(busy), MSG_NOSIGNAL);
		close(fd);
		return;
	}
	struct client *client = NEW(struct client);

	client->control = control;
	client->buffers = must_have(bufferevent_socket_new(loop->base, fd, BEV_OPT_CLOSE_ON_FREE));
	bufferevent_setcb(client->buffers, readable, writable, hung_up, client);
	bufferevent_set_max_single_write(client->buffers, EVENTS_AHEAD);
	bufferevent_enable(client->buffers, EV_READ);
	timer_init(&client->deadline, &loop->clock, client_free, client);
	timer_start(&client->deadline, COMMAND_WAIT);
	list_append(&control->clients, &client->link);
	control->client_count++;
}

struct control *control_open(struct loop *loop, const char *path,
                             const struct control_command *commands, void *ctx, struct error *error)
{
	int fd = local_socket_listen(path, error);

	if (fd < 0)
		return NULL;
	struct control *control = NEW(struct control);

	control->acceptor = (struct acceptor){loop, fd, accepted, control};
	control->path = must_have(strdup(path));
	control->tables[0] = (struct table){commands, ctx};
	list_init(&control->clients);
	acceptor_start(&control->acceptor);
	return control;
}

void control_extend(struct control *control, const struct control_command *commands, void *ctx)
{
	control->tables[1] = (struct table){commands, ctx};
}

void control_close(struct control *control)
{
	if (!control)
		return;
	LIST_EACH (struct client, client, &control->clients, link)
		client_free(client);
	unlink(control->path);
	acceptor_close(&control->acceptor);
	free(control->path);
	free(control);
}

bool control_watched(const struct control *control)
{
	return control && control->watchers;
}

void control_event(struct control *control, const char *name, json_t *fields)
{
	if (!control_watched(control)) {
		json_decref(fields);
		return;
	}
	double now = (double)clock_wall(&control->acceptor.loop->clock) / SECOND;
	json_t *event = must_have(json_pack("{s:f,s:s}", "time", now, "event", name));

	json_object_update_new(event, fields);
	LIST_EACH (struct client, client, &control->clients, link) {
		if (client->state != WATCHING)
			continue;
		if (client->lost || backlog(client) >= EVENTS_AHEAD)
			client->lost++;
		else
			put_row(client, json_incref(event));
	}
	json_decref(event);
}
