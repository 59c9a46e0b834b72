#include "itr-listener/trigger/listener.h"

#include <stdlib.h>

#include "base/log.h"
#include "itr-listener/sidecar/prime.h"
#include "itr-listener/trigger/hold.h"
#include "itr-listener/trigger/replay.h"
#include "itr-listener/trigger/return_path.h"
#include "itr-listener/waiters.h"
#include "wire/trigger.h"

#define ADDRESSES_REPORTED 16
/* Unusable names that come, with no address among them, before we say so. */
#define USELESS_PATIENCE (3 * SECOND)

struct listener {
	uint32_t epoch;
	usec started; /* wall clock: what was sealed earlier may have been seen before a restart */
	struct bucket names, addresses; /* apart, so that a flood of one does not stop the other */
	bool heard_address, warned;
	struct timer useless;
	struct answer answer;
	struct replay_guard replays;
};

/* What to do for an address once its mapping is there. */
struct follow_up {
	struct prefix client;
	uint32_t dns_ttl;
	struct hold *hold;
};

static void warn_useless(void *ctx)
{
	struct listener *listener = ctx;

	if (listener->heard_address)
		return;
	listener->warned = true;
	log_line(LEVEL_WARNING, "triggers carry only names, and no map-resolver has names = true: "
	                        "set that, or have the resolver send `response`");
}

void listener_open(struct itr *itr)
{
	itr->listener = NEW(struct listener);
	itr->listener->started = clock_wall(itr->net->clock);
	timer_init(&itr->listener->useless, itr->net->clock, warn_useless, itr->listener);
	listener_new_epoch(itr);
}

void listener_close(struct itr *itr)
{
	timer_stop(&itr->listener->useless);
	free(itr->listener);
}

void listener_new_epoch(struct itr *itr)
{
	itr->listener->epoch = (uint32_t)itr->net->random(itr->net);
}

void listener_send_status(struct itr *itr, const struct endpoint *to, uint64_t token, bool ready)
{
	struct reader id = reader_of(itr->id.xtr, sizeof(itr->id.xtr));
	struct trigger_status status = {ready, token, get_u32(&id), itr->listener->epoch};
	uint8_t bytes[128];
	struct writer w = WRITER_OF(bytes);

	trigger_status_put(&w, &status);
	if (itr->conf->triggers.key.len)
		seal_put(&w, (uint64_t)clock_wall(itr->net->clock), &itr->conf->triggers.key);
	itr->ports->send_status(itr->ctx, to, bytes, w.len);
}

bool listener_allows(struct itr *itr, struct bucket *bucket)
{
	uint32_t rate = itr->conf->triggers.rate;
	/* A fifth of a second's worth at once, but room for one large answer. */
	uint32_t burst = MIN(rate, MAX(rate / 5, 1000));
	bool allowed = bucket_take_every(bucket, itr_now(itr), rate, SECOND, burst);

	itr->counters.triggers_limited += !allowed;
	return allowed;
}

bool listener_is_fresh(const struct itr *itr, const struct cache_entry *entry)
{
	return cache_remaining(itr->cache, entry) * SECOND > TRIGGER_REPEAT + 5 * SECOND;
}

static void follow_up(struct itr *itr, const struct prefix *host, struct cache_entry *entry,
                      void *data)
{
	const struct follow_up *up = data;

	if (entry) {
		cache_touch(itr->cache, entry);
		return_path_announce(itr, entry, &up->client);
		prime_want(itr, host, entry, up->dns_ttl, up->hold);
	}
	hold_release(up->hold);
}

void listener_named(struct itr *itr, const struct prefix *subnet, struct cache_entry *entry)
{
	struct prefix host;

	if (cache_own_address(itr->cache, entry, &host))
		follow_up(itr, &host, entry, &(struct follow_up){.client = *subnet});
}

static void take_address(struct itr *itr, const struct trigger *trigger, const struct addr *addr,
                         struct hold *hold)
{
	struct prefix host = prefix_host(trigger->client.iid, addr);

	if (!site_is_remote(itr->conf, &host)) {
		itr->counters.triggers_ignored++;
		return;
	}
	struct cache_entry *entry = cache_lookup(itr->cache, &host);
	struct follow_up up = {trigger->client, trigger->ttl, hold_share(hold)};
	/* The far ETR may take the Source-EID as a trigger, so it must be of our site. */
	struct prefix client = prefix_host(host.iid, &trigger->client.addr);
	const struct addr *source = tree_match(&itr->conf->site, &client) ? &client.addr : NULL;

	if (entry) {
		itr->counters.triggers_cached++;
		if (!listener_is_fresh(itr, entry) &&
		    listener_allows(itr, &itr->listener->addresses))
			client_ask(itr->client, &host, source, ORIGIN_TRIGGER);
		follow_up(itr, &host, entry, &up);
	} else if (listener_allows(itr, &itr->listener->addresses) &&
	           waiters_ask(itr, &host, source, ORIGIN_TRIGGER, follow_up, &up, sizeof(up))) {
		prime_early(itr, &host);
	} else {
		/* Nothing will come of it, so the answer need not wait. */
		hold_release(up.hold);
	}
}

static void take_name(struct itr *itr, const struct trigger *trigger)
{
	struct listener *listener = itr->listener;

	if (client_can_ask_names(itr->client)) {
		if (listener_allows(itr, &listener->names))
			client_ask_name(itr->client, &trigger->name, &trigger->client);
		return;
	}
	itr->counters.triggers_ignored++;
	if (!listener->heard_address && !listener->warned)
		timer_hasten(&listener->useless, USELESS_PATIENCE);
}

static void report(const struct itr *itr, const struct trigger *trigger, const struct addr *from)
{
	if (!control_watched(itr->daemon->control))
		return;
	json_t *addresses = json_array();

	for (size_t i = 0; i < MIN(trigger->addr_count, ADDRESSES_REPORTED); i++)
		json_array_append_new(addresses, json_string(ADDR_TEXT(&trigger->addrs[i])));
	struct name_text name = name_text(&trigger->name);

	ITR_EVENT(itr, "trigger", "{ss ss ss* so}", "form", trigger_form_names[trigger->form],
	          "from", ADDR_TEXT(from), "name", trigger->name.len ? name.s : NULL, "addresses",
	          addresses);
}

static void act(struct itr *itr, struct trigger *trigger, struct hold *hold)
{
	trigger->client.iid = itr->conf->triggers.instance;
	if (trigger->form == TRIGGER_QUERY || trigger->form == TRIGGER_NAME_REQUEST) {
		take_name(itr, trigger);
		return;
	}
	itr->listener->heard_address = true;
	for (size_t i = 0; i < trigger->addr_count; i++)
		take_address(itr, trigger, &trigger->addrs[i], hold);
}

/* Returns NULL, or why it is refused. Takes the seal off `len`. */
static const char *admit(struct itr *itr, const struct datagram *datagram, size_t *len)
{
	const struct triggers_conf *conf = &itr->conf->triggers;
	const struct addr *from = &datagram->from.addr;
	usec now = clock_wall(itr->net->clock);
	uint64_t stamp;

	if (conf->from.count ? !prefixes_hold(conf->from.at, conf->from.count, from)
	                     : !site_holds(itr->conf, from))
		return "it is not an accepted sender";
	if (!conf->key.len)
		return NULL;
	if (!seal_verify(datagram->data, *len, &conf->key, &stamp))
		return "it is unsigned, or signed with another key";
	/* The clock may have been set back since the start. */
	if (itr->listener->started > now)
		itr->listener->started = now;
	if (stamp < (uint64_t)MAX(now - TRIGGER_FRESH, itr->listener->started) ||
	    stamp > (uint64_t)(now + TRIGGER_FRESH))
		return "it is stale; do the clocks agree?";
	struct reader seal = reader_of(datagram->data, *len);

	get_span(&seal, *len - sizeof(uint64_t));
	*len -= SEAL_SIZE;
	return replay_is_new(&itr->listener->replays, get_u64(&seal), stamp) ? NULL
	                                                                     : "it is a replay";
}

void listener_receive(struct itr *itr, const struct datagram *datagram)
{
	size_t len = datagram->len;
	const char *why = admit(itr, datagram, &len);
	struct trigger trigger;

	if (why) {
		itr->counters.triggers_refused++;
		log_limited(LEVEL_WARNING, "refused a trigger from %s: %s",
		            ADDR_TEXT(&datagram->from.addr), why);
		return;
	}
	enum trigger_verdict verdict =
	        trigger_parse(datagram->data, len, &trigger, &itr->listener->answer);

	if (verdict == TRIGGER_MALFORMED) {
		itr->counters.triggers_malformed++;
		log_limited(LEVEL_WARNING,
		            "malformed trigger from %s (or signed, and we have no key)",
		            ADDR_TEXT(&datagram->from.addr));
		return;
	}
	unsigned flags = token_flags(trigger.token);
	struct hold *hold =
	        flags & TOKEN_READY ? hold_new(itr, &datagram->from, trigger.token) : NULL;

	itr->counters.triggers_received++;
	if (verdict == TRIGGER_GOOD) {
		report(itr, &trigger, &datagram->from.addr);
		act(itr, &trigger, hold);
	}
	if (hold)
		hold_acknowledge(hold);
	else if (flags & TOKEN_ALIVE)
		listener_send_status(itr, &datagram->from, trigger.token, false);
}
