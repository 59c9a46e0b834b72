/* Questions about this host's own addresses, answered from host_view() and route_query(). */
#pragma once

#include "base/net/host_view.h"
#include "base/net/net.h"

/* The addresses on interfaces that are up. Returns how many it stored. */
size_t interfaces_addresses(struct addr *addrs, size_t max);
/*
 * The global addresses of one interface, with carrier or without, in the kernel's order; but none
 * that is tentative, temporary or deprecated. Returns how many it stored: 0 for an unknown name.
 */
size_t interfaces_global_addresses(const char *name, struct addr *addrs, size_t max);
/* Whether the host has that address now. bind() cannot tell: ip_nonlocal_bind lets it take any. */
bool interfaces_is_local(const struct addr *addr);
/* As net->link(). An address on lo or a dummy is up while a usable route leads anywhere. */
enum link_state interfaces_link_state(const struct addr *local);
/* The source address that the kernel would choose; AFI_NONE without a route. */
struct addr interfaces_source_for(const struct addr *destination);
