/* premap-ms without its sockets: main.c gives it the real net, and tests a simulated one. */
#pragma once

#include "base/net/net.h"
#include "mapping-server/config.h"

/* `*control` is where events go, and may change; `control` may be NULL. */
struct server *server_new(struct net *net, struct dns *dns, struct control *const *control);
void server_free(struct server *server);
/*
 * Must come before anything else. It takes conf->file; the rest must stay valid until the next
 * call has returned. The same `conf` again only looks the mirrors' hosts up anew.
 */
void server_configure(struct server *server, struct ms_conf *conf);
/* Before a stop: stores the state, if it has a `state-dir`. */
void server_wind_down(struct server *server);

/* Optional: warms the CPU cache for datagrams that server_receive() is about to get. */
void server_preview(struct server *server, const struct datagram *datagrams, size_t count);
void server_receive(struct server *server, const struct datagram *datagram);
/* Takes over a connection that came to that local port. */
void server_accept(struct server *server, struct stream *stream, uint16_t port);

/* One row of "show cache", "show sites", "show subscribers" and "show peers", or NULL. */
json_t *server_next_mapping(struct server *server, struct control_cursor *cursor);
json_t *server_next_site(struct server *server, struct control_cursor *cursor);
json_t *server_next_subscriber(struct server *server, struct control_cursor *cursor);
json_t *server_next_peer(struct server *server, struct control_cursor *cursor);
/* Where names have led, for "show names" and to be stored. */
struct learnt *server_learnt(struct server *server);
void server_stats(struct server *server, struct stats *stats);
