/* Each Map-Resolver's subscriptions and retrievals, as sources of the map-cache. */
#pragma once

#include "mapping-client/state.h"

void sources_configure(struct client *client, const struct client_settings *settings);
void sources_release(struct client *client);
/* Each second. */
void sources_tick(struct client *client);
