/*
 * Keeps a host behind our NAT from posing as this router. Other routers and the servers know us by
 * our locators, and source NAT gives those to anybody's packets. So a table in nftables drops such
 * a packet on its way to port 4341, or to one of our servers.
 *
 * The table turns connection tracking on for the whole host, so it exists only while there is NAT.
 */
#pragma once

#include "base/net/hosts.h"
#include "router/control/control_plane.h"

/* The control plane must be configured. What the table drops is added to *dropped. */
struct posing *posing_new(struct loop *loop, const struct control_plane *xtr, struct hosts *hosts,
                          uint64_t *dropped);
/* Safe on NULL. A table that is kept goes on dropping, and the next posing_new() takes it over. */
void posing_free(struct posing *posing, bool keep_table);
/* Our locators or our servers may have changed. Safe on NULL. */
void posing_changed(struct posing *posing);
/* Brings *dropped up to date. */
void posing_count(struct posing *posing);
/* "none" without NAT, else "guarded", or "unguarded: " and the reason. */
json_t *posing_describe(const struct posing *posing);
/* Removes the table that a daemon has left. True if there was one. */
bool posing_remove(void);
