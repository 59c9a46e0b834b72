/* Answering a Map-Subscribe (draft-subscribe-05, 5). */
#include <stdlib.h>

#include "mapping-server/publish/publisher.h"
#include "mapping-server/publish/push_send.h"
#include "mapping-server/publish/subscribers.h"
#include "mapping-server/publish/view_filters.h"

#define ACK_HEADER_MAX 80

/* One Map-Subscribe, and its Ack as it takes shape. */
struct subscribe_reply {
	struct subscriber *subscriber;
	const struct map_subscribe *request;
	struct map_subscribe ack;
	size_t count;
	struct filter_bytes echoed[FILTERS_MAX];
};

static bool next_filter(struct filters *filters, struct filter_bytes *bytes, struct filter *filter)
{
	if (!filters_next(filters, bytes))
		return false;
	filter_parse(bytes->bytes, bytes->len, filter);
	return true;
}

static void echo(struct subscribe_reply *reply, const struct filter_bytes *bytes)
{
	for (size_t i = 0; i < reply->count; i++)
		if (memcmp(&reply->echoed[i], bytes, 1U + bytes->len) == 0)
			return;
	reply->echoed[reply->count++] = *bytes;
}

/*
 * An Ack has one result for all refused filters. This keeps the one that allows the soonest retry.
 */
static void refuse(struct subscribe_reply *reply, enum subscribe_result result)
{
	static const uint8_t mildness[] = {[SUBSCRIBE_PARTIAL_BAD] = 1,
	                                   [SUBSCRIBE_PARTIAL_LIMIT] = 2,
	                                   [SUBSCRIBE_PARTIAL_LOCAL] = 3};

	if (mildness[result] > mildness[reply->ack.result])
		reply->ack.result = result;
}

static void install_one(struct subscribe_reply *reply, struct filter_bytes *bytes,
                        const struct filter *filter)
{
	struct subscriber *subscriber = reply->subscriber;
	usec until = env_now(subscriber->publisher->env) + reply->ack.expiry * SECOND;
	const struct filter *installed;

	if (filter->kind == FILTER_NULL) {
		subscriber_remove_all(subscriber);
		reply->count = 0;
	} else if (filter->kind == FILTER_MALFORMED || filter->kind == FILTER_UNKNOWN) {
		refuse(reply, SUBSCRIBE_PARTIAL_BAD);
	} else if (!view_permits(subscriber->site, filter)) {
		refuse(reply, SUBSCRIBE_PARTIAL_LOCAL);
	} else if ((installed = subscriber_add(subscriber, filter, until))) {
		if (installed != filter)
			*bytes = filter_encode(installed);
		echo(reply, bytes);
	} else {
		refuse(reply, SUBSCRIBE_PARTIAL_LIMIT);
	}
}

static void install(struct subscribe_reply *reply)
{
	const struct subscription_conf *conf =
	        &reply->subscriber->publisher->env->conf->subscription;
	struct filters filters = reply->request->filters;
	struct filter_bytes bytes;
	struct filter filter;

	reply->ack.expiry = MAX(conf->min_s, MIN(reply->request->expiry, conf->max_s));
	while (next_filter(&filters, &bytes, &filter))
		install_one(reply, &bytes, &filter);
}

static void uninstall(struct subscribe_reply *reply)
{
	struct filters filters = reply->request->filters;
	struct filter_bytes bytes;
	struct filter filter;

	if (!filters.count)
		subscriber_remove_all(reply->subscriber);
	while (next_filter(&filters, &bytes, &filter)) {
		if (filter.kind == FILTER_NULL)
			subscriber_remove_all(reply->subscriber);
		else if (filter.kind == FILTER_MALFORMED || filter.kind == FILTER_UNKNOWN)
			refuse(reply, SUBSCRIBE_PARTIAL_BAD);
		else
			subscriber_remove(reply->subscriber, &filter);
	}
}

static struct filter destination_filter(const struct prefix *prefix)
{
	return (struct filter){FILTER_PREFIX, *prefix, .has_iid = prefix->iid != 0};
}

/* The ITR starts afresh, or asks for a destination that is served elsewhere. */
static bool needs_scoped_redirect(struct subscribe_reply *reply)
{
	struct filters filters = reply->request->filters;
	struct filter_bytes bytes;
	struct filter filter;

	if (!filters.count)
		return !reply->request->immediate;
	for (bool first = true; next_filter(&filters, &bytes, &filter); first = false) {
		if (first && filter.kind == FILTER_NULL) {
			subscriber_remove_all(reply->subscriber);
			return true;
		}
		CONF_EACH (const struct prefix, prefix,
		           reply->subscriber->site->conf->redirect_for) {
			struct filter destination = destination_filter(prefix);

			if (filter_covers(&destination, &filter))
				return true;
		}
	}
	return false;
}

static bool redirect_by_policy(struct subscribe_reply *reply)
{
	const struct site_conf *conf = reply->subscriber->site->conf;

	if (!conf->redirect.afi || (conf->redirect_for.count && !needs_scoped_redirect(reply)))
		return false;
	if (!conf->redirect_for.count)
		subscriber_remove_all(reply->subscriber);
	CONF_EACH (const struct prefix, prefix, conf->redirect_for) {
		struct filter destination = destination_filter(prefix);

		reply->echoed[reply->count++] = filter_encode(&destination);
	}
	reply->ack.redirect = conf->redirect;
	return true;
}

static bool has_room(const struct subscriber *subscriber)
{
	const struct publisher *publisher = subscriber->publisher;

	return subscriber->active ||
	       (publisher->subscriber_count < publisher->env->conf->subscription.max_subscribers &&
	        subscriber->site->subscribers <
	                publisher->env->conf->subscription.max_site_subscribers);
}

static void decide(struct subscribe_reply *reply)
{
	const struct map_subscribe *request = reply->request;
	struct subscriber *subscriber = reply->subscriber;

	if (!subscriber->site->conf->subscribe) {
		reply->ack.result = SUBSCRIBE_PROHIBITED;
	} else if (request->filters.count ? !request->expiry : !request->immediate) {
		uninstall(reply);
		/* An ITR without filters asks in this way where it belongs (sections 4 and 5). */
		if (!request->filters.count)
			redirect_by_policy(reply);
	} else if (redirect_by_policy(reply)) {
		return;
	} else if (!request->filters.count) {
		reply->ack.expiry = subscriber_seconds_left(subscriber);
	} else if (has_room(subscriber)) {
		install(reply);
	} else {
		reply->ack.redirect = subscriber->publisher->env->conf->subscription.redirect;
		if (!reply->ack.redirect.afi)
			reply->ack.result = SUBSCRIBE_PARTIAL_LOCAL;
	}
}

static void write_ack(struct subscribe_reply *reply)
{
	struct subscriber *subscriber = reply->subscriber;
	struct map_subscribe *ack = &reply->ack;
	size_t size = ACK_HEADER_MAX;

	if (ack->redirect.afi) {
		subscriber->publisher->env->counters.subscribes_redirected++;
	} else {
		ack->unsolicited = true;
		ack->bulk = subscriber->publisher->env->conf->bulk.enable &&
		            subscriber->site->conf->bulk;
		ack->immediate = reply->request->immediate && subscriber->count;
		ack->partial = ack->immediate && !reply->request->filters.count &&
		               push_says_partial(subscriber);
	}
	for (size_t i = 0; i < reply->count; i++)
		size += 1U + reply->echoed[i].len;
	subscriber->ack = must_resize(subscriber->ack, size, 1);
	struct writer w = writer_of(subscriber->ack, size);

	map_subscribe_put(&w, ack, reply->echoed, reply->count,
	                  site_secret(subscriber->site, subscriber->key));
	subscriber->ack_len = w.len;
}

static void apply(struct subscriber *subscriber, const struct map_subscribe *request,
                  const struct datagram *datagram)
{
	struct subscribe_reply *reply = NEW(struct subscribe_reply);

	if (!addr_equal(&subscriber->from.addr, &datagram->from.addr))
		push_stop(subscriber);
	subscriber->publisher->env->counters.subscribes_received++;
	subscriber->from = datagram->from;
	subscriber->local = datagram->to;
	subscriber->nonce = request->auth.nonce;
	subscriber->unsolicited = request->unsolicited || request->immediate;
	reply->subscriber = subscriber;
	reply->request = request;
	reply->ack = (struct map_subscribe){
	        .ack = true, .itr_id = request->itr_id, .auth = request->auth};
	decide(reply);
	subscriber_commit(subscriber);
	write_ack(reply);
	view_resolve(&subscriber->view);
	if (reply->ack.immediate)
		push_everything(subscriber);
	free(reply);
}

static void handle(struct publisher *publisher, struct site *site, uint8_t key,
                   const struct map_subscribe *request, const struct datagram *datagram)
{
	struct subscriber *subscriber = subscriber_find(publisher, site, request->itr_id);
	uint64_t nonce = request->auth.nonce;

	if (subscriber
	            ? nonce < subscriber->nonce || (nonce == subscriber->nonce && !subscriber->ack)
	            : site->nonce_floor && nonce <= site->nonce_floor) {
		publisher->env->counters.subscribes_replayed++;
		return;
	}
	if (subscriber && nonce == subscriber->nonce) {
		publisher->env->counters.subscribes_replayed++;
	} else {
		if (!subscriber)
			subscriber = subscriber_new(publisher, site, request->itr_id);
		subscriber->key = key;
		apply(subscriber, request, datagram);
		subscriber_store(subscriber);
		startup_heard(publisher->startup, site, &datagram->from.addr, &datagram->to,
		              HEARD_SUBSCRIPTION);
	}
	publisher->env->net->send(publisher->env->net, &datagram->from, &datagram->to,
	                          subscriber->ack, subscriber->ack_len);
}

/* Where sites share the sender's address, the key tells which one this is. */
static struct site *signer(const struct site_entry *entry, const struct datagram *datagram,
                           const struct auth *auth, uint8_t *key)
{
	for (int tried = 0; entry && tried < SHARING_SITES_MAX; entry = entry->next, tried++)
		if ((*key = site_verify(entry->site, datagram->data, datagram->len, auth)))
			return entry->site;
	return NULL;
}

bool subscribe_receive(struct publisher *publisher, const struct datagram *datagram)
{
	const struct site_entry *sites = sites_sharing_rloc(publisher->sites, &datagram->from.addr);
	struct site *site;
	struct reader r = reader_of(datagram->data, datagram->len);
	struct map_subscribe request;
	uint8_t key;

	if (lisp_subtype(r.data, r.len) != LISP_SUBTYPE_SUBSCRIBE)
		return false;
	if (!map_subscribe_parse(&r, &request)) {
		env_count_unparsed(publisher->env, &r, &datagram->from.addr);
	} else if (request.ack) {
		return false;
	} else if (!publisher->env->conf->subscription.enable) {
		publisher->env->counters.unexpected++;
	} else if (!(site = signer(sites, datagram, &request.auth, &key))) {
		publisher->env->counters.subscribes_forged++;
		log_limited(LEVEL_WARNING, "Map-Subscribe from %s dropped: %s",
		            ADDR_TEXT(&datagram->from.addr),
		            sites ? "wrong key or algorithm" : "not in any site's rlocs");
	} else {
		handle(publisher, site, key, &request, datagram);
	}
	return true;
}
