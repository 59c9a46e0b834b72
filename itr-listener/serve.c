#include "itr-listener/serve.h"

#include "base/log.h"
#include "router/control/direct.h"
#include "wire/ecm.h"
#include "wire/reply.h"

struct serve {
	const struct itr_env *env;
	struct client *client;
	struct cache *cache;
	struct waiters *waiters;
	serve_observer *served;
	void *ctx;
};

struct requester {
	struct serve *serve;
	struct endpoint reply_to;
	struct addr local;
	uint64_t nonce;
	struct prefix host;
	bool lcaf;
	bool solicited; /* its router has been told that our answer is out of date */
};

struct serve *serve_new(const struct itr_env *env, struct client *client, struct waiters *waiters,
                        serve_observer *served, void *ctx)
{
	struct serve *serve = NEW(struct serve);

	*serve = (struct serve){env, client, client_cache(client), waiters, served, ctx};
	return serve;
}

static bool is_listed(const struct itr_conf *conf, const struct addr *addr)
{
	if (conf->serve_from.count)
		return prefixes_hold(conf->serve_from.at, conf->serve_from.count, addr);
	return site_is_rloc(&conf->site, addr) ||
	       addrs_include(conf->serve.at, conf->serve.count, addr) ||
	       addrs_include(conf->prime.routers.at, conf->prime.routers.count, addr) ||
	       site_holds(&conf->site, addr) || addr_is_loopback(addr);
}

/* Narrows the answer around the host, so that at the router it hides no more-specific of ours. */
static void answer(const struct prefix *host, struct cache_entry *entry, void *data)
{
	const struct requester *requester = data;
	struct serve *serve = requester->serve;
	const struct endpoint *to = &requester->reply_to;
	uint8_t bytes[LISP_DATAGRAM_MAX];
	struct writer w = WRITER_OF(bytes);
	struct record record;

	if (!entry)
		return;
	cache_use(serve->cache, entry);
	cache_to_record(serve->cache, entry, &record);
	record.eid = tree_uniform(&serve->cache->tree, host);
	record.lcaf = requester->lcaf;
	map_reply_begin(&w, requester->nonce, false);
	map_reply_add(&w, &record);
	serve->env->ports->send_served(
	        serve->env->ctx, to,
	        requester->local.afi == to->addr.afi ? &requester->local : NULL, bytes, w.len);
	serve->env->counters->requests_served++;
	serve->served(serve->ctx, &to->addr, host, &record, requester->solicited);
}

static void look_up(struct serve *serve, struct requester *requester, const struct addr *source)
{
	struct cache_entry *entry = cache_lookup(serve->cache, &requester->host);
	bool aged = entry && cache_age(serve->cache, entry);
	bool doubted = entry && !client_is_unanswered(serve->client) &&
	               (requester->solicited || (aged && cache_is_provisional(entry))) &&
	               client_doubt(serve->client, &requester->host, DOUBT_CHANGED, NULL);

	/* We may not ask twice in a second. If a fresh entry changes, an SMR follows. */
	if (entry && !(doubted && aged))
		answer(&requester->host, entry, requester);
	else
		waiters_ask(serve->waiters, &requester->host, source, ORIGIN_MISS, answer,
		            requester, sizeof(*requester));
}

static void refuse(struct serve *serve, const struct addr *stranger)
{
	serve->env->counters->serve_refused++;
	log_limited(LEVEL_WARNING,
	            "not serving %s, which is not a router of this site; see serve-from",
	            ADDR_TEXT(stranger));
}

static void serve_if_ours(UNUSED const struct prefix *own, struct cache_entry *entry, void *data)
{
	struct requester *requester = data;
	struct serve *serve = requester->serve;

	if (!entry || !locset_has(entry->locators, &requester->reply_to.addr)) {
		refuse(serve, &requester->reply_to.addr);
		return;
	}
	cache_use(serve->cache, entry);
	look_up(serve, requester, NULL);
}

/* A router on the LAN asks from its locator. The mapping system knows which are this site's. */
static void check_with_site_mapping(struct serve *serve, struct requester *requester)
{
	struct tree_walk walk = {0};

	if (serve->env->conf->serve_from.count ||
	    !tree_next(&serve->env->conf->site.mappings, NULL, &walk)) {
		refuse(serve, &requester->reply_to.addr);
		return;
	}
	struct prefix own = prefix_host(walk.at.iid, &walk.at.addr);
	struct cache_entry *entry = cache_lookup(serve->cache, &own);

	if (entry && entry->locators)
		serve_if_ours(&own, entry, requester);
	else
		waiters_ask(serve->waiters, &own, NULL, ORIGIN_REFRESH, serve_if_ours, requester,
		            sizeof(*requester));
}

bool serve_shares(const struct itr_conf *conf, const struct addr *addr)
{
	const struct triggers_conf *triggers = &conf->triggers;

	return triggers->enable && triggers->port == conf->site.port &&
	       addrs_include(conf->serve.at, conf->serve.count, addr) &&
	       addrs_include(triggers->groups.at, triggers->groups.count, addr);
}

bool serve_is_trigger(const struct itr_conf *conf, const struct datagram *datagram)
{
	struct reader r = reader_of(datagram->data, datagram->len);
	struct ecm ecm;

	return serve_shares(conf, &datagram->to) && !ecm_parse(&r, &ecm);
}

void serve_receive(struct serve *serve, const struct datagram *datagram)
{
	const struct addr *from = &datagram->from.addr;
	struct incoming in;
	struct question question;

	if (!incoming_parse(serve->env->router, datagram, &in))
		return;
	if (in.request.probe || in.request.smr || in.reply_to.addr.afi == AFI_NONE) {
		serve->env->router->counters->unexpected++;
		return;
	}
	if (!is_listed(serve->env->conf, from) && !addr_equal(from, &in.reply_to.addr)) {
		refuse(serve, from);
		return;
	}
	while (questions_next(&in.request.questions, &question)) {
		struct prefix host = prefix_host(question.eid.iid, &question.eid.addr);
		struct requester requester = {
		        serve, in.reply_to,   datagram->to,          in.request.nonce,
		        host,  question.lcaf, in.request.smr_invoked};

		if (question.name.len || question.eid.addr.afi == AFI_NONE)
			serve->env->router->counters->unexpected++;
		else if (is_listed(serve->env->conf, &in.reply_to.addr))
			look_up(serve, &requester, &in.request.source.addr);
		else
			check_with_site_mapping(serve, &requester);
	}
}
