#include "mapping-server/publish/publisher.h"

#include "mapping-server/publish/bulk_connection.h"
#include "mapping-server/publish/push.h"
#include "mapping-server/publish/subscribers.h"
#include "mapping-server/publish/xtrs.h"

void publisher_init(struct publisher *publisher, struct server_env *env, const struct sites *sites,
                    const struct table *table, const struct names *names, struct startup *startup,
                    const struct mirrors *mirrors, struct dns *dns)
{
	*publisher = (struct publisher){env, sites, table, names, startup, mirrors, dns};
	work_init(&publisher->work, env->net->clock);
	list_init(&publisher->subscribers);
	list_init(&publisher->xtrs);
	list_init(&publisher->connections);
}

void publisher_clear(struct publisher *publisher)
{
	subscribers_clear(publisher);
	xtrs_clear(publisher);
	LIST_EACH (struct connection, connection, &publisher->connections, link)
		connection_end(connection);
	timer_stop(&publisher->work.timer);
}

void publisher_changed(struct publisher *publisher, const struct table_change *change)
{
	LIST_EACH (struct subscriber, subscriber, &publisher->subscribers, link)
		push_change(subscriber, change);
	xtrs_changed(publisher, change);
}

void publisher_release(struct publisher *publisher)
{
	LIST_EACH (struct connection, connection, &publisher->connections, link)
		if (connection->transaction_count)
			work_wake(&publisher->work, &connection->job);
	LIST_EACH (struct subscriber, subscriber, &publisher->subscribers, link) {
		push_wake(subscriber);
		push_plan_all_clear(subscriber);
	}
}
