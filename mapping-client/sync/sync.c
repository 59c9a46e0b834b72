#include <stdlib.h>

#include "base/mem.h"
#include "mapping-client/sync/private.h"

struct feed *feed_new(struct net *net, const struct feed_sink *sink, void *ctx,
                      struct feed_counters *counters)
{
	struct feed *feed = NEW(struct feed);

	*feed = (struct feed){.net = net, .sink = *sink, .ctx = ctx, .counters = counters};
	feed->last_transaction = (uint32_t)net->random(net);
	redirect_init(feed);
	for (unsigned i = 0; i < FEED_PARTS; i++)
		part_init(&feed->parts[i], feed, i);
	return feed;
}

static void stop(struct feed *feed)
{
	timer_stop(&feed->rejoin);
	filter_list_clear(&feed->scope);
	for (unsigned i = 0; i < FEED_PARTS; i++)
		part_reset(&feed->parts[i]);
}

void feed_free(struct feed *feed)
{
	if (!feed)
		return;
	stop(feed);
	filter_list_clear(&feed->lists[FEED_BULK]);
	filter_list_clear(&feed->lists[FEED_SUBSCRIBED]);
	explicit_bzero(feed, sizeof(*feed));
	free(feed);
}

void feed_unsubscribe(struct feed *feed)
{
	for (unsigned i = 0; i < FEED_PARTS; i++)
		subscription_delete(&feed->parts[i]);
	stop(feed);
}

static void copy_conf(struct feed *feed, const struct resolver_conf *conf)
{
	/* In a Map-Subscribe the null filter would delete the others; ::/0 is what is meant. */
	static const struct filter all = {FILTER_PREFIX, {.addr.afi = AFI_IPV6}};

	feed->conf = *conf;
	feed->conf.subscribe.at = feed->conf.bulk.at = NULL;
	feed->conf.tcp.keys.at = NULL;
	filter_list_clear(&feed->lists[FEED_BULK]);
	filter_list_clear(&feed->lists[FEED_SUBSCRIBED]);
	CONF_EACH (const struct filter, filter, conf->bulk)
		filter_list_add(&feed->lists[FEED_BULK], filter);
	CONF_EACH (const struct filter, filter, conf->subscribe)
		filter_list_add(&feed->lists[FEED_SUBSCRIBED],
		                filter->kind == FILTER_NULL ? &all : filter);
}

/* What the sink holds of part 0 stays, until the new peer's retrieval replaces it. */
static void start_over(struct feed *feed, const struct addr *peer, uint32_t itr_id)
{
	struct feed_part *first = &feed->parts[0];
	usec lease = first->subscription.lease;
	bool used = first->filter_count > 0;

	subscription_delete(&feed->parts[1]);
	part_end(&feed->parts[1]);
	if (!addr_equal(&first->subscription.peer, peer) || feed->itr_id != itr_id)
		subscription_delete(first);
	stop(feed);
	feed->peer = first->resolver = *peer;
	feed->itr_id = itr_id;
	first->subscription.lease = lease;
	first->stale = used;
	subscription_move(first, peer);
}

static void adapt(struct feed_part *part, const struct resolver_conf *old,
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

static bool same_session(const struct feed *feed, const struct resolver_conf *conf,
                         const struct addr *peer, uint32_t itr_id)
{
	return addr_equal(&feed->peer, peer) && feed->parts[0].resolver.afi &&
	       feed->itr_id == itr_id && feed->conf.port == conf->port &&
	       feed->conf.algorithm == conf->algorithm && secret_equal(&feed->conf.key, &conf->key);
}

void feed_configure(struct feed *feed, const struct resolver_conf *conf, const struct addr *peer,
                    uint32_t itr_id)
{
	if (same_session(feed, conf, peer, itr_id))
		for (unsigned i = 0; i < FEED_PARTS; i++)
			adapt(&feed->parts[i], &feed->conf, conf);
	else
		start_over(feed, peer, itr_id);
	copy_conf(feed, conf);
	for (unsigned i = 0; peer->afi && i < FEED_PARTS; i++)
		part_take_filters(&feed->parts[i]);
}

void feed_restart(struct feed *feed)
{
	for (unsigned i = 0; i < FEED_PARTS; i++)
		part_restart(&feed->parts[i], 0);
}

static struct feed_part *part_of(struct feed *feed, const struct endpoint *from)
{
	for (unsigned i = 0; i < FEED_PARTS && from->port == feed->conf.port; i++)
		if (addr_equal(&feed->parts[i].subscription.peer, &from->addr))
			return &feed->parts[i];
	return NULL;
}

bool feed_receive(struct feed *feed, const struct datagram *datagram)
{
	struct feed_part *part = part_of(feed, &datagram->from);

	if (!part || !feed->last_nonce)
		return false;
	if (lisp_type(datagram->data, datagram->len) == LISP_MAP_REPLY)
		return push_receive(part, datagram);
	if (lisp_subtype(datagram->data, datagram->len) != LISP_SUBTYPE_SUBSCRIBE)
		return false;
	ack_receive(part, datagram);
	return true;
}
