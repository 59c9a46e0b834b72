#include "itr-listener/serve.h"

#include "base/log.h"
#include "itr-listener/sidecar/prime.h"
#include "itr-listener/trigger/listener.h"
#include "itr-listener/waiters.h"
#include "itr-listener/xtr/direct.h"
#include "wire/ecm.h"
#include "wire/reply.h"

struct asker {
	struct endpoint reply_to;
	struct addr local;
	uint64_t nonce;
	struct prefix host;
	bool lcaf;
};

static bool is_listed(const struct itr_conf *conf, const struct addr *addr)
{
	if (conf->serve_from.count)
		return prefixes_hold(conf->serve_from.at, conf->serve_from.count, addr);
	return site_is_rloc(conf, addr) || addrs_include(conf->serve.at, conf->serve.count, addr) ||
	       addrs_include(conf->prime.routers.at, conf->prime.routers.count, addr) ||
	       site_holds(conf, addr) || addr_is_loopback(addr);
}

static bool is_locator_of(const struct cache_entry *entry, const struct addr *addr)
{
	for (size_t i = 0; entry && entry->locators && i < entry->locators->count; i++)
		if (addr_equal(&entry->locators->at[i].addr, addr))
			return true;
	return false;
}

/* A piece, so that the router's entry hides none of ours however many there are. */
static void answer(struct itr *itr, const struct prefix *host, struct cache_entry *entry,
                   void *data)
{
	const struct asker *asker = data;
	uint8_t bytes[LISP_DATAGRAM_MAX];
	struct writer w = WRITER_OF(bytes);
	struct record record;

	if (!entry)
		return;
	cache_use(itr->cache, entry);
	cache_to_record(itr->cache, entry, &record);
	record.eid = tree_piece(&itr->cache->tree, host);
	record.lcaf = asker->lcaf;
	map_reply_begin(&w, asker->nonce, false);
	map_reply_add(&w, &record);
	itr->ports->send_served(itr->ctx, &asker->reply_to,
	                        asker->local.afi == asker->reply_to.addr.afi ? &asker->local : NULL,
	                        bytes, w.len);
	itr->counters.requests_served++;
	prime_served(itr, &asker->reply_to.addr, host, &record);
}

static void look_up(struct itr *itr, struct asker *asker, const struct addr *source)
{
	struct cache_entry *entry = cache_lookup(itr->cache, &asker->host);

	if (entry)
		answer(itr, &asker->host, entry, asker);
	else
		waiters_ask(itr, &asker->host, source, ORIGIN_MISS, answer, asker, sizeof(*asker));
}

static void refuse(struct itr *itr, const struct addr *stranger)
{
	itr->counters.serve_refused++;
	log_limited(LEVEL_WARNING,
	            "not serving %s, which is not a router of this site; see serve-from",
	            ADDR_TEXT(stranger));
}

static void vouch(struct itr *itr, UNUSED const struct prefix *own, struct cache_entry *entry,
                  void *data)
{
	struct asker *asker = data;

	if (!is_locator_of(entry, &asker->reply_to.addr)) {
		refuse(itr, &asker->reply_to.addr);
		return;
	}
	cache_use(itr->cache, entry);
	look_up(itr, asker, NULL);
}

/* A router on the LAN asks from its locator. The mapping system knows which are this site's. */
static void check_with_site_mapping(struct itr *itr, struct asker *asker)
{
	struct tree_walk walk = {0};

	if (itr->conf->serve_from.count || !tree_next(&itr->conf->site, NULL, &walk)) {
		refuse(itr, &asker->reply_to.addr);
		return;
	}
	struct prefix own = prefix_host(walk.at.iid, &walk.at.addr);
	struct cache_entry *entry = cache_lookup(itr->cache, &own);

	if (entry && entry->locators)
		vouch(itr, &own, entry, asker);
	else
		waiters_ask(itr, &own, NULL, ORIGIN_REFRESH, vouch, asker, sizeof(*asker));
}

static bool is_ecm(const struct datagram *datagram)
{
	struct reader r = reader_of(datagram->data, datagram->len);
	struct ecm ecm;

	return ecm_parse(&r, &ecm);
}

bool serve_shares(const struct itr_conf *conf, const struct addr *addr)
{
	const struct triggers_conf *triggers = &conf->triggers;

	return triggers->enable && triggers->port == conf->port &&
	       addrs_include(conf->serve.at, conf->serve.count, addr) &&
	       addrs_include(triggers->groups.at, triggers->groups.count, addr);
}

void serve_receive(struct itr *itr, const struct datagram *datagram)
{
	const struct addr *from = &datagram->from.addr;
	struct incoming in;
	struct question question;

	if (serve_shares(itr->conf, &datagram->to) && !is_ecm(datagram)) {
		listener_receive(itr, datagram);
		return;
	}
	if (!incoming_parse(itr, datagram, &in))
		return;
	if (in.request.probe || in.request.smr || in.reply_to.addr.afi == AFI_NONE) {
		itr->counters.unexpected++;
		return;
	}
	if (!is_listed(itr->conf, from) && !addr_equal(from, &in.reply_to.addr)) {
		refuse(itr, from);
		return;
	}
	while (questions_next(&in.request.questions, &question)) {
		struct asker asker = {in.reply_to, datagram->to, in.request.nonce,
		                      prefix_host(question.eid.iid, &question.eid.addr),
		                      question.lcaf};

		if (question.name.len || question.eid.addr.afi == AFI_NONE)
			itr->counters.unexpected++;
		else if (is_listed(itr->conf, &in.reply_to.addr))
			look_up(itr, &asker, &in.request.source.addr);
		else
			check_with_site_mapping(itr, &asker);
	}
}
