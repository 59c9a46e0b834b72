#include <stdlib.h>

#include "base/mem.h"
#include "mapping-client/sync/private.h"

/* Does whatever the peering's states call for. Every event ends here, by peering_wake(). */
static void step(void *ctx)
{
	struct peering *peering = ctx;

	connection_step(peering);
	if (subscription_check_lease(peering))
		connection_restart(peering, 0, "the subscription expired");
	if (subscription_check_silence(peering))
		redirect_fail(peering, "it does not answer");

	/* Bulk retrieval does not wait for an Ack that most servers never send. */
	bool settled = subscription_step(peering) || subscription_only_joins(peering);

	if (settled || (peering->state.subscription >= SUBSCRIPTION_SILENT &&
	                peering->redirect.resolver.afi && peering_filter_count(peering, SYNC_BULK)))
		retrieval_step(peering, settled);
}

struct sync *sync_new(struct net *net, const struct sync_sink *sink, void *ctx,
                      struct sync_counters *counters)
{
	struct sync *sync = NEW(struct sync);

	*sync = (struct sync){.net = net, .sink = *sink, .ctx = ctx, .counters = counters};
	sync->last_transaction = (uint32_t)net->random(net);
	redirect_init(sync);
	for (unsigned i = 0; i < SYNC_PEERINGS; i++)
		peering_init(&sync->peerings[i], sync, i, step);
	return sync;
}

static void stop(struct sync *sync, const struct addr *next_peer)
{
	for (unsigned i = 0; i < SYNC_PEERINGS; i++)
		peering_reset(&sync->peerings[i]);
	sync->peer = *next_peer;
	redirect_reset(sync);
}

void sync_free(struct sync *sync)
{
	if (!sync)
		return;
	stop(sync, &(struct addr){0});
	filter_list_clear(&sync->lists[SYNC_BULK]);
	filter_list_clear(&sync->lists[SYNC_SUBSCRIBED]);
	explicit_bzero(sync, sizeof(*sync));
	free(sync);
}

void sync_unsubscribe(struct sync *sync)
{
	for (unsigned i = 0; i < SYNC_PEERINGS; i++)
		subscription_delete(&sync->peerings[i]);
	stop(sync, &(struct addr){0});
}

static void copy_conf(struct sync *sync, const struct resolver_conf *conf)
{
	/* In a Map-Subscribe the null filter would delete the others; ::/0 is what is meant. */
	static const struct filter all = {FILTER_PREFIX, {.addr.afi = AFI_IPV6}};

	sync->conf = *conf;
	sync->conf.subscribe.at = sync->conf.bulk.at = NULL;
	sync->conf.pubsub_prefixes.at = NULL;
	sync->conf.tcp.keys.at = NULL;
	filter_list_clear(&sync->lists[SYNC_BULK]);
	filter_list_clear(&sync->lists[SYNC_SUBSCRIBED]);
	CONF_EACH (const struct filter, filter, conf->bulk)
		filter_list_add(&sync->lists[SYNC_BULK], filter);
	CONF_EACH (const struct filter, filter, conf->subscribe)
		filter_list_add(&sync->lists[SYNC_SUBSCRIBED],
		                filter->kind == FILTER_NULL ? &all : filter);
}

/* What the sink holds of peering 0 stays, until the new peer's retrieval replaces it. */
static void start_over(struct sync *sync, const struct addr *peer, uint32_t itr_id)
{
	struct peering *first = &sync->peerings[0];
	bool used = first->filter_count > 0;

	subscription_delete(&sync->peerings[1]);
	peering_end(&sync->peerings[1]);
	if (!addr_equal(&first->subscription.peer, peer) || sync->itr_id != itr_id)
		subscription_delete(first);
	stop(sync, peer);
	sync->itr_id = itr_id;
	redirect_turn_to(first, peer);
	if (used)
		peering_event(first, ON_OUTDATED, "the configuration changed");
}

static void adapt(struct peering *peering, const struct resolver_conf *old,
                  const struct resolver_conf *conf)
{
	struct stream *stream = peering->connection.stream;

	if (old->subscribe_s != conf->subscribe_s)
		subscription_renew_by(peering, peering_now(peering));
	if (old->bulk_enable != conf->bulk_enable || old->bulk_port != conf->bulk_port ||
	    (!tcp_auth_equal(&old->tcp.auth, &conf->tcp.auth) &&
	     !(peering->state.connection >= CONNECTION_OPEN &&
	       stream_rekey(stream, &conf->tcp.auth)))) {
		connection_forget(peering, "the configuration changed");
		connection_restart(peering, 0, "the configuration changed");
	}
}

static bool same_session(const struct sync *sync, const struct resolver_conf *conf,
                         const struct addr *peer, uint32_t itr_id)
{
	return addr_equal(&sync->peer, peer) && peer->afi && sync->itr_id == itr_id &&
	       sync->conf.port == conf->port && sync->conf.algorithm == conf->algorithm &&
	       secret_equal(&sync->conf.key, &conf->key);
}

void sync_configure(struct sync *sync, const struct resolver_conf *conf, const struct addr *peer,
                    uint32_t itr_id)
{
	struct addr local = peer->afi ? sync->net->local(sync->net, peer).addr : (struct addr){0};

	/* The peer pushes to the address that we subscribed from. */
	if (local.afi && sync->local.afi && !addr_equal(&local, &sync->local))
		for (unsigned i = 0; i < SYNC_PEERINGS; i++)
			connection_restart(&sync->peerings[i], 0, "our address changed");
	if (local.afi)
		sync->local = local;
	if (same_session(sync, conf, peer, itr_id))
		for (unsigned i = 0; i < SYNC_PEERINGS; i++)
			adapt(&sync->peerings[i], &sync->conf, conf);
	else
		start_over(sync, peer, itr_id);
	copy_conf(sync, conf);
	for (unsigned i = 0; peer->afi && i < SYNC_PEERINGS; i++)
		peering_take_filters(&sync->peerings[i]);
}

void sync_restart(struct sync *sync)
{
	for (unsigned i = 0; i < SYNC_PEERINGS; i++)
		connection_restart(&sync->peerings[i], 0, "the copy was lost");
}

void sync_hasten(struct sync *sync)
{
	redirect_hasten(sync);
	for (unsigned i = 0; i < SYNC_PEERINGS; i++) {
		subscription_hasten(&sync->peerings[i]);
		connection_hasten(&sync->peerings[i]);
		peering_wake(&sync->peerings[i]);
	}
}

static struct peering *peering_of(struct sync *sync, const struct endpoint *from)
{
	for (unsigned i = 0; i < SYNC_PEERINGS && from->port == sync->conf.port; i++)
		if (addr_equal(&sync->peerings[i].subscription.peer, &from->addr))
			return &sync->peerings[i];
	return NULL;
}

bool sync_take_notice(struct sync *sync, const struct datagram *datagram)
{
	struct peering *peering = peering_of(sync, &datagram->from);
	usec started;

	if ((!peering && !addr_equal(&datagram->from.addr, &sync->peer)) ||
	    !restart_take(&sync->restarts, datagram, &sync->conf.key, clock_now(sync->net->clock),
	                  &started))
		return false;
	if (peering && peering->subscription.acked_at < started) {
		report_unanswered(peering, &datagram->from.addr, true);
		connection_restart(peering, 0, "the peer has restarted");
	}
	sync_hasten(sync);
	return true;
}

bool sync_receive(struct sync *sync, const struct datagram *datagram)
{
	struct peering *peering = peering_of(sync, &datagram->from);

	if (!peering || !sync->last_nonce)
		return false;
	if (lisp_type(datagram->data, datagram->len) == LISP_MAP_REPLY)
		return push_receive(peering, datagram);
	if (lisp_subtype(datagram->data, datagram->len) != LISP_SUBTYPE_SUBSCRIBE)
		return false;
	subscription_receive_ack(peering, datagram);
	return true;
}
