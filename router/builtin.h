/* The builtin router: the data plane of a control plane, on this Linux host. */
#pragma once

#include "base/net/hosts.h"
#include "base/net/routing.h"
#include "router/control/control_plane.h"

/* It is the control plane's data plane from its first configuration until it is freed. */
struct builtin *builtin_new(struct daemon *daemon, struct control_plane *xtr);
/* Removes all but the guard from the host, unless the kernel is to forward through a restart. */
void builtin_free(struct builtin *builtin);
/* Removes all that a router which no longer runs has left on this host. */
bool builtin_unguard(struct error *error);
/*
 * Traffic goes on meanwhile. On failure the old site stays in force. After a success, configure the
 * control plane and then call builtin_configured(). `site` stays valid until the next success.
 */
bool builtin_configure(struct builtin *builtin, const struct router_conf *site,
                       struct error *error);
void builtin_configured(struct builtin *builtin, struct hosts *hosts);
/* The map-cache has been emptied. */
void builtin_forget(struct builtin *builtin);
void builtin_interfaces_changed(struct builtin *builtin);
/* As the members of a routing_handler. */
bool builtin_route_heard(struct builtin *builtin, enum routing_news news,
                         const struct host_route *route, uint32_t author);
void builtin_routes_changed(struct builtin *builtin);
/* For `premap show router`. */
json_t *builtin_describe(const struct builtin *builtin);
void builtin_stats(const struct builtin *builtin, struct stats *stats);
