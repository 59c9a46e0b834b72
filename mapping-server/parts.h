/* The server's parts. Only server.c, which joins them, and show.c see this. */
#pragma once

#include "mapping-server/arrival.h"
#include "mapping-server/register/registration.h"
#include "mapping-server/resolve/map_resolver.h"
#include "mapping-server/revocations.h"
#include "mapping-server/server.h"
#include "mapping-server/store.h"
#include "mapping-server/table/statics.h"

struct server {
	struct server_env env;
	struct sites sites;
	struct table table;
	struct statics statics;
	struct names names;
	struct notifier notifier;
	struct revocations revocations;
	struct startup startup;
	struct store store;
	struct registration *registration;
	struct mirrors mirrors;
	struct map_resolver resolver;
	struct publisher publisher;
	struct arrivals arrivals;
};

/* Reports a change of the table to `premap watch`. */
void show_change(struct control *control, const struct table_change *change);
