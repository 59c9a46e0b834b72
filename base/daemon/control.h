/*
 * The control socket, between a daemon and the CLI. It is private, not a promised interface.
 *
 * The client sends one line, such as "show cache". The daemon answers with one JSON object a
 * line, then {"end":true} or {"end":true,"error":"..."}. After "watch" it sends {"watching":true},
 * then its events as they happen; a reader that falls behind gets {"event":"lost","count":N}.
 */
#pragma once

#include <jansson.h>

#include "base/containers/tree.h"
#include "base/daemon/loop.h"
#include "base/text.h"

/* Where a listing stands. Zeroed at its start. The state may change between two rows. */
struct control_cursor {
	size_t index;
	struct tree_walk walk;
};

/* A table of commands ends with a zeroed one. */
struct control_command {
	const char *line;
	/* The next row, or NULL at the end. Called only as fast as the client reads. */
	json_t *(*next)(void *ctx, struct control_cursor *cursor);
};

/* The socket has mode 0600. A dead daemon's socket is replaced; a live one's is an error. */
struct control *control_open(struct loop *loop, const char *path,
                             const struct control_command *commands, void *ctx,
                             struct error *error);
/* Adds a second table of commands, with a context of its own. */
void control_extend(struct control *control, const struct control_command *commands, void *ctx);
/* Removes the socket. These three are safe on NULL. */
void control_close(struct control *control);
bool control_watched(const struct control *control);
/* Sends {"time": seconds since 1970, "event": name} and the fields, which it takes over. */
void control_event(struct control *control, const char *name, json_t *fields);

/* Builds the fields, as json_pack() would, only if somebody watches. */
#define CONTROL_EVENT(control, name, ...)                                     \
	do {                                                                  \
		if (control_watched(control))                                 \
			control_event(control, name, json_pack(__VA_ARGS__)); \
	} while (0)
