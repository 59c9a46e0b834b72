#include "tests/unit/support/world/wiring.h"

#include <dirent.h>
#include <unistd.h>

#include "mapping-client/cache/store.h"
#include "mapping-server/server.h"
#include "tests/unit/support/scratch.h"
#include "tests/unit/support/world/queueless.h"
#include "tests/unit/support/world/resolver.h"
#include "tests/unit/support/world/story.h"

const struct itr_ports wiring_ports = {resolver_take_status, queueless_take_served,
                                       queueless_take_prime};

bool wiring_wind_down(struct node *node)
{
	if (node->server)
		server_wind_down(node->server);
	return !node->itr || control_plane_wind_down(node->itr->xtr);
}

void wiring_save_state(const struct node *node)
{
	if (node->itr)
		cache_store_flush(node->itr->store);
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
