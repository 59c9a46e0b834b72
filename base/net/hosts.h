/* The addresses of peers that are configured by name, kept fresh without ever blocking. */
#pragma once

#include "base/net/udp.h"

#define HOST_ADDRS_MAX 16 /* of one name */

/* Of a name's addresses, one that `udp` can reach is preferred. changed() may be NULL. */
struct hosts *hosts_new(struct loop *loop, struct udp *udp, void (*changed)(void *ctx), void *ctx);
void hosts_free(struct hosts *hosts);
/* As net->host(). The 64 most recently used names are kept up to date. */
bool hosts_find(struct hosts *hosts, const char *name, struct addr *addr);
/* All the addresses that hosts_find() has to choose from. Returns how many. */
size_t hosts_find_all(struct hosts *hosts, const char *name, struct addr addrs[HOST_ADDRS_MAX]);
/* As net->silent(). */
void hosts_silent(struct hosts *hosts, const struct addr *addr);
/* Each name that hosts_find() is given before the loop goes on is looked up anew. The rest go. */
void hosts_reload(struct hosts *hosts);
