/* Sends notices (wire/notice.h) to a site's routers, which may have either of its keys. */
#pragma once

#include "mapping-server/env.h"
#include "mapping-server/sites.h"
#include "wire/notice.h"

/* Each kind is paced to 2,000 a second. */
#define NOTICE_BURST 20
#define NOTICE_BURST_GAP (10 * MSEC)

struct notifier {
	struct server_env *env;
	uint64_t stamp;
	struct addr known_as[AFI_IPV6 + 1]; /* the local address that a site last wrote to */
};

struct recipient {
	struct site *site;
	struct endpoint to;
	struct addr local; /* the address that it knows us by, or AFI_NONE */
	uint32_t sent;
};

/* Stamps and seals the notice. Returns how many datagrams that took. */
size_t notifier_send(struct notifier *notifier, struct recipient *recipient,
                     struct site_notice *notice);
/* It is one address, so notices can go there. */
bool rloc_is_single(const struct prefix *rloc);
