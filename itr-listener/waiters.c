#include "itr-listener/waiters.h"

#include <stdlib.h>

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
	struct tree hosts;
	size_t counts[ORIGIN_COUNT];
};

void waiters_open(struct itr *itr)
{
	itr->waiters = NEW(struct waiters);
}

bool waiters_ask(struct itr *itr, const struct prefix *host, const struct addr *source,
                 enum origin origin, waiter_callback *callback, const void *data, size_t size)
{
	struct waiters *waiters = itr->waiters;

	if (!client_ask(itr->client, host, source, origin) ||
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

static void finish(struct itr *itr, struct waiting_host *waiting, struct cache_entry *entry)
{
	struct prefix host = tree_prefix(&waiting->node);

	tree_remove(&itr->waiters->hosts, &waiting->node);
	LIST_EACH (struct waiter, waiter, &waiting->waiters, link) {
		itr->waiters->counts[waiter->origin]--;
		waiter->callback(itr, &host, entry, waiter->data);
		free(waiter);
	}
	free(waiting);
}

void waiters_wake(struct itr *itr, const struct prefix *host)
{
	struct waiting_host *waiting = tree_find(&itr->waiters->hosts, host);

	if (waiting)
		finish(itr, waiting, cache_lookup(itr->cache, host));
}

void waiters_close(struct itr *itr)
{
	struct tree_walk walk;

	TREE_EACH (struct waiting_host, waiting, &itr->waiters->hosts, NULL, walk)
		finish(itr, waiting, NULL);
	free(itr->waiters);
}
