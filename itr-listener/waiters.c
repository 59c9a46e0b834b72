#include "itr-listener/waiters.h"

#include <stdlib.h>

#include "base/mem.h"

struct waiter {
	struct link link;
	waiter_callback *callback;
	enum origin origin;
	max_align_t data[];
};

struct waiting_host {
	struct tree_node node;
	struct link waiters;
};

struct waiters {
	struct client *client;
	struct tree hosts;
	size_t counts[ORIGIN_COUNT];
};

struct waiters *waiters_new(struct client *client)
{
	struct waiters *waiters = NEW(struct waiters);

	waiters->client = client;
	return waiters;
}

bool waiters_ask(struct waiters *waiters, const struct prefix *host, const struct addr *source,
                 enum origin origin, waiter_callback *callback, const void *data, size_t size)
{
	if (!client_ask(waiters->client, host, source, origin) ||
	    waiters->counts[origin] >= WAITERS_MAX)
		return false;
	struct waiting_host *waiting = tree_find(&waiters->hosts, host);
	struct waiter *waiter = must_alloc(sizeof(*waiter) + size);

	if (!waiting) {
		waiting = NEW(struct waiting_host);
		list_init(&waiting->waiters);
		tree_insert(&waiters->hosts, &waiting->node, host);
	}
	waiter->callback = callback;
	waiter->origin = origin;
	memcpy(waiter->data, data, size);
	list_append(&waiting->waiters, &waiter->link);
	waiters->counts[origin]++;
	return true;
}

static void finish(struct waiters *waiters, struct waiting_host *waiting, struct cache_entry *entry)
{
	struct prefix host = tree_prefix(&waiting->node);

	tree_remove(&waiters->hosts, &waiting->node);
	LIST_EACH (struct waiter, waiter, &waiting->waiters, link) {
		waiters->counts[waiter->origin]--;
		waiter->callback(&host, entry, waiter->data);
		free(waiter);
	}
	free(waiting);
}

void waiters_wake(struct waiters *waiters, const struct prefix *host)
{
	struct waiting_host *waiting = tree_find(&waiters->hosts, host);

	if (waiting)
		finish(waiters, waiting, cache_lookup(client_cache(waiters->client), host));
}

void waiters_free(struct waiters *waiters)
{
	struct tree_walk walk;

	TREE_EACH (struct waiting_host, waiting, &waiters->hosts, NULL, walk)
		finish(waiters, waiting, NULL);
	free(waiters);
}
