#include <stdlib.h>

#include "base/mem.h"
#include "mapping-client/sync/private.h"

struct sync *sync_new(struct net *net, const struct sync_sink *sink, void *ctx,
                      struct sync_counters *counters)
{
	struct sync *sync = NEW(struct sync);

	*sync = (struct sync){.net = net, .sink = *sink, .ctx = ctx, .counters = counters};
	sync->last_transaction = (uint32_t)net->random(net);
	redirect_init(sync);
	for (unsigned i = 0; i < SYNC_PARTS; i++)
		part_init(&sync->parts[i], sync, i);
	return sync;
}

static void stop(struct sync *sync)
{
	timer_stop(&sync->rejoin);
	filter_list_clear(&sync->scope);
	for (unsigned i = 0; i < SYNC_PARTS; i++)
		part_reset(&sync->parts[i]);
}

void sync_free(struct sync *sync)
{
	if (!sync)
		return;
	stop(sync);
	filter_list_clear(&sync->lists[SYNC_BULK]);
	filter_list_clear(&sync->lists[SYNC_SUBSCRIBED]);
	explicit_bzero(sync, sizeof(*sync));
	free(sync);
}

void sync_unsubscribe(struct sync *sync)
{
	for (unsigned i = 0; i < SYNC_PARTS; i++)
		subscription_delete(&sync->parts[i]);
	stop(sync);
}

static void copy_conf(struct sync *sync, const struct resolver_conf *conf)
{
	/* In a Map-Subscribe the null filter would delete the others; ::/0 is what is meant. */
	static const struct filter all = {FILTER_PREFIX, {.addr.afi = AFI_IPV6}};

	sync->conf = *conf;
	sync->conf.subscribe.at = sync->conf.bulk.at = NULL;
	sync->conf.tcp.keys.at = NULL;
	filter_list_clear(&sync->lists[SYNC_BULK]);
	filter_list_clear(&sync->lists[SYNC_SUBSCRIBED]);
	CONF_EACH (const struct filter, filter, conf->bulk)
		filter_list_add(&sync->lists[SYNC_BULK], filter);
	CONF_EACH (const struct filter, filter, conf->subscribe)
		filter_list_add(&sync->lists[SYNC_SUBSCRIBED],
		                filter->kind == FILTER_NULL ? &all : filter);
}

/* What the sink holds of part 0 stays, until the new peer's retrieval replaces it. */
static void start_over(struct sync *sync, const struct addr *peer, uint32_t itr_id)
{
	struct sync_part *first = &sync->parts[0];
	usec lease = first->subscription.lease;
	bool used = first->filter_count > 0;

	subscription_delete(&sync->parts[1]);
	part_end(&sync->parts[1]);
	if (!addr_equal(&first->subscription.peer, peer) || sync->itr_id != itr_id)
		subscription_delete(first);
	stop(sync);
	sync->peer = first->resolver = *peer;
	sync->itr_id = itr_id;
	first->subscription.lease = lease;
	first->stale = used;
	subscription_move(first, peer);
}

static void adapt(struct sync_part *part, const struct resolver_conf *old,
                  const struct resolver_conf *conf)
{
	struct stream *stream = part->retrieval.stream;

	if (old->subscribe_s != conf->subscribe_s)
		part->subscription.renew_at = part_now(part);
	if (old->bulk_enable != conf->bulk_enable || old->bulk_port != conf->bulk_port ||
	    (!tcp_auth_equal(&old->tcp.auth, &conf->tcp.auth) &&
	     !(stream && part->retrieval.connected && stream_rekey(stream, &conf->tcp.auth)))) {
		connection_forget(part);
		part_restart(part, 0);
	}
}

static bool same_session(const struct sync *sync, const struct resolver_conf *conf,
                         const struct addr *peer, uint32_t itr_id)
{
	return addr_equal(&sync->peer, peer) && sync->parts[0].resolver.afi &&
	       sync->itr_id == itr_id && sync->conf.port == conf->port &&
	       sync->conf.algorithm == conf->algorithm && secret_equal(&sync->conf.key, &conf->key);
}

void sync_configure(struct sync *sync, const struct resolver_conf *conf, const struct addr *peer,
                    uint32_t itr_id)
{
	if (same_session(sync, conf, peer, itr_id))
		for (unsigned i = 0; i < SYNC_PARTS; i++)
			adapt(&sync->parts[i], &sync->conf, conf);
	else
		start_over(sync, peer, itr_id);
	copy_conf(sync, conf);
	for (unsigned i = 0; peer->afi && i < SYNC_PARTS; i++)
		part_take_filters(&sync->parts[i]);
}

void sync_restart(struct sync *sync)
{
	for (unsigned i = 0; i < SYNC_PARTS; i++)
		part_restart(&sync->parts[i], 0);
}

static struct sync_part *part_of(struct sync *sync, const struct endpoint *from)
{
	for (unsigned i = 0; i < SYNC_PARTS && from->port == sync->conf.port; i++)
		if (addr_equal(&sync->parts[i].subscription.peer, &from->addr))
			return &sync->parts[i];
	return NULL;
}

bool sync_receive(struct sync *sync, const struct datagram *datagram)
{
	struct sync_part *part = part_of(sync, &datagram->from);

	if (!part || !sync->last_nonce)
		return false;
	if (lisp_type(datagram->data, datagram->len) == LISP_MAP_REPLY)
		return push_receive(part, datagram);
	if (lisp_subtype(datagram->data, datagram->len) != LISP_SUBTYPE_SUBSCRIBE)
		return false;
	ack_receive(part, datagram);
	return true;
}
