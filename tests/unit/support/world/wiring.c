#include "tests/unit/support/world/wiring.h"

#include <dirent.h>
#include <unistd.h>

#include "tests/unit/support/scratch.h"
#include "tests/unit/support/world/story.h"

/* A port that asks whether the LAN is up answers with the node's `lan_up`. */
const struct itr_ports wiring_ports = {.mapping_arrived = dataplane_mapping_arrived};

void wiring_starting(UNUSED struct node *node)
{
	/* A member of `struct net` that asks about an address answers by sim_address_usable(). */
}

bool wiring_wind_down(struct node *node)
{
	return !node->itr || itr_wind_down(node->itr);
}

void wiring_links_changed(UNUSED struct node *router)
{
	/* premap-itr tells router->itr nothing of this. */
}

bool wiring_may_send_from(UNUSED const struct node *router, UNUSED const struct addr *locator)
{
	/* The builtin router takes any address that the host has, with or without carrier. */
	return true;
}

void wiring_not_here(UNUSED struct node *router, UNUSED const struct addr *outer_source,
                     UNUSED const struct prefix *source, UNUSED const struct prefix *destination)
{
	/* The builtin router only counts it as `foreign`. */
}

bool wiring_host_is_away(UNUSED const struct node *router, UNUSED const struct prefix *host)
{
	/* The builtin router has no host routes. */
	return false;
}

const char *wiring_state_dir(const struct node *node)
{
	return scratch_path(node_name(node->id));
}

void wiring_erase_state(const struct node *node)
{
	DIR *dir = node->world->plan->options & STATE_DIR ? opendir(wiring_state_dir(node)) : NULL;

	if (!dir)
		return;
	for (const struct dirent *entry; (entry = readdir(dir));)
		unlinkat(dirfd(dir), entry->d_name, 0);
	closedir(dir);
}
