#include "itr-listener/trigger/listener.h"

#include <stdlib.h>

#include "base/log.h"
#include "base/net/host_view.h"
#include "itr-listener/trigger/arrival.h"
#include "itr-listener/trigger/memory.h"
#include "itr-listener/trigger/prefetch.h"
#include "itr-listener/trigger/replay.h"

#define ADDRESSES_REPORTED 16
/* We warn when triggers have carried only names that we cannot ask for, for this long. */
#define NAMES_ONLY_WAIT (3 * SECOND)

struct listener {
	const struct itr_env *env;
	struct client *client;
	struct cache *cache;
	struct waiters *waiters;
	struct return_path *return_path;
	struct learnt *learnt;
	struct warmer warmer;
	uint32_t epoch;
	usec started; /* wall clock: what was sealed earlier may have been seen before a restart */
	struct bucket names, addresses; /* apart, so that a flood of one does not stop the other */
	bool heard_address, warned;
	struct timer names_only;
	struct answer answer;
	struct replay_guard replays;
	struct arrivals arrivals;
	char missing[CONF_TEXT_SIZE]; /* `triggers.interface`, while there is no such link */
};

/* What to do for an address once its mapping is there. */
struct follow_up {
	struct listener *listener;
	struct prefix client;
	uint32_t dns_ttl;
	struct hold *hold;
};

static void warn_names_only(void *ctx)
{
	struct listener *listener = ctx;

	if (listener->heard_address)
		return;
	listener->warned = true;
	log_line(LEVEL_WARNING, "triggers carry only names, and no map-resolver has names = true: "
	                        "set that, or have the resolver send `response`");
}

struct listener *listener_new(const struct itr_env *env, struct client *client,
                              struct waiters *waiters, struct return_path *return_path,
                              struct learnt *learnt, struct warmer warmer)
{
	struct listener *listener = NEW(struct listener);

	listener->env = env;
	listener->client = client;
	listener->cache = client_cache(client);
	listener->waiters = waiters;
	listener->return_path = return_path;
	listener->learnt = learnt;
	listener->warmer = warmer;
	listener->started = clock_wall(env->net->clock);
	timer_init(&listener->names_only, env->net->clock, warn_names_only, listener);
	listener_new_epoch(listener);
	return listener;
}

void listener_free(struct listener *listener)
{
	timer_stop(&listener->names_only);
	free(listener);
}

void listener_new_epoch(struct listener *listener)
{
	listener->epoch = (uint32_t)listener->env->net->random(listener->env->net);
}

void listener_host_changed(struct listener *listener)
{
	const struct triggers_conf *conf = &listener->env->conf->triggers;

	arrivals_renew(&listener->arrivals, listener->env->conf, env_now(listener->env));
	const char *missing = conf->enable && !listener->arrivals.named_link ? conf->interface : "";

	if (*missing && strcmp(missing, listener->missing) != 0)
		log_line(LEVEL_WARNING,
		         "triggers.interface: there is no interface '%s', so no trigger from "
		         "another "
		         "host is taken until it appears",
		         missing);
	snprintf(listener->missing, sizeof(listener->missing), "%s", missing);
}

void listener_stats(const struct listener *listener, struct stats *stats)
{
	const struct triggers_conf *conf = &listener->env->conf->triggers;

	if (conf->enable && *conf->interface)
		stats_gauge(stats, "triggers_interface_missing",
		            "1 while the host has no interface of the name in triggers.interface",
		            "interface", conf->interface, *listener->missing != 0);
}

static void send_status(void *ctx, const struct endpoint *to, uint64_t token, bool ready)
{
	const struct listener *listener = ctx;
	struct reader id =
	        reader_of(listener->env->router->id.xtr, sizeof(listener->env->router->id.xtr));
	struct trigger_status status = {
	        ready, token, get_u32(&id), listener->epoch,
	        trigger_fetched(listener->warmer.fetched(listener->warmer.ctx))};
	uint8_t bytes[128];
	struct writer w = WRITER_OF(bytes);

	trigger_status_put(&w, &status);
	if (listener->env->conf->triggers.key.len)
		seal_put(&w, (uint64_t)clock_wall(listener->env->net->clock),
		         &listener->env->conf->triggers.key);
	listener->env->ports->send_status(listener->env->ctx, to, bytes, w.len);
}

static void follow_up(const struct prefix *host, struct cache_entry *entry, void *data)
{
	const struct follow_up *up = data;
	struct listener *listener = up->listener;

	if (entry) {
		cache_touch(listener->cache, entry);
		return_path_announce(listener->return_path, entry, &up->client);
		listener->warmer.want(listener->warmer.ctx, host, entry, up->dns_ttl, up->hold);
	}
	hold_release(up->hold);
}

void listener_named(struct listener *listener, const struct prefix *subnet,
                    struct cache_entry *entry)
{
	struct prefix host;

	if (cache_own_address(listener->cache, entry, &host))
		follow_up(&host, entry, &(struct follow_up){listener, *subnet});
}

static void take_address(struct listener *listener, const struct trigger *trigger,
                         const struct addr *addr, struct bucket *rate, struct hold *hold)
{
	struct prefix host = prefix_host(trigger->client.iid, addr);

	listener->env->counters->triggers_items++;
	if (!site_is_remote(&listener->env->conf->site, &host)) {
		listener->env->counters->triggers_ignored++;
		return;
	}
	struct cache_entry *entry = cache_lookup(listener->cache, &host);
	struct follow_up up = {listener, trigger->client, trigger->ttl, hold_share(hold)};
	/* The far ETR may take the Source-EID as a trigger, so it must be of our site. */
	struct prefix client = prefix_host(host.iid, &trigger->client.addr);
	const struct addr *source =
	        tree_match(&listener->env->conf->site.mappings, &client) ? &client.addr : NULL;

	if (entry) {
		listener->env->counters->triggers_cached++;
		if (!prefetch_is_fresh(listener->cache, entry) &&
		    prefetch_allowed(listener->env, rate))
			client_ask(listener->client, &host, source, ORIGIN_TRIGGER);
		follow_up(&host, entry, &up);
	} else if (prefetch_allowed(listener->env, rate) &&
	           waiters_ask(listener->waiters, &host, source, ORIGIN_TRIGGER, follow_up, &up,
	                       sizeof(up))) {
		listener->env->counters->triggers_asked++;
		listener->warmer.asked(listener->warmer.ctx, &host);
	} else {
		/* Nothing will come of it, so the answer need not wait. */
		listener->env->counters->triggers_limited++;
		hold_release(up.hold);
	}
}

static void take_name(struct listener *listener, const struct trigger *trigger)
{
	struct learnt_addrs known;

	listener->env->counters->triggers_items++;
	if (memory_recall(listener->learnt, trigger, &known)) {
		listener->env->counters->triggers_recalled++;
		for (size_t i = 0; i < known.count; i++)
			take_address(listener, trigger, &known.at[i], &listener->names, NULL);
		return;
	}
	if (name_is_special(&trigger->name) && !(token_flags(trigger->token) & TOKEN_LISTED)) {
		listener->env->counters->triggers_ignored++;
		return;
	}
	if (client_can_ask_names(listener->client)) {
		if (prefetch_allowed(listener->env, &listener->names) &&
		    client_ask_name(listener->client, &trigger->name, &trigger->client))
			listener->env->counters->triggers_asked++;
		else
			listener->env->counters->triggers_limited++;
		return;
	}
	listener->env->counters->triggers_ignored++;
	if (!listener->heard_address && !listener->warned)
		timer_hasten(&listener->names_only, NAMES_ONLY_WAIT);
}

static void report(const struct listener *listener, const struct trigger *trigger,
                   const struct addr *from)
{
	if (!control_watched(listener->env->daemon->control))
		return;
	json_t *addresses = json_array();

	for (size_t i = 0; i < MIN(trigger->addr_count, ADDRESSES_REPORTED); i++)
		json_array_append_new(addresses, json_string(ADDR_TEXT(&trigger->addrs[i])));
	struct name_text name = name_text(&trigger->name);

	ENV_EVENT(listener->env, "trigger", "{ss ss ss* so}", "form",
	          trigger_form_names[trigger->form], "from", ADDR_TEXT(from), "name",
	          trigger->name.len ? name.s : NULL, "addresses", addresses);
}

static void act(struct listener *listener, struct trigger *trigger, struct hold *hold)
{
	trigger->client.iid = listener->env->conf->triggers.instance;
	if (trigger->form == TRIGGER_QUERY || trigger->form == TRIGGER_NAME_REQUEST) {
		take_name(listener, trigger);
		return;
	}
	listener->heard_address = true;
	if (!listener->warmer.is_waited_for(listener->warmer.ctx))
		hold = NULL;
	for (size_t i = 0; i < trigger->addr_count; i++)
		take_address(listener, trigger, &trigger->addrs[i], &listener->addresses, hold);
	memory_learn(listener->learnt, listener->env->conf, trigger);
}

/* Returns NULL, or why it is refused. Takes the seal off `len`. */
static const char *admit(struct listener *listener, const struct datagram *datagram, size_t *len)
{
	const struct triggers_conf *conf = &listener->env->conf->triggers;
	enum arrival arrival = arrival_judge(&listener->arrivals, listener->env->conf, datagram,
	                                     env_now(listener->env));
	usec now = clock_wall(listener->env->net->clock);
	uint64_t stamp;

	if (arrival == ARRIVAL_STRANGER)
		return "it is not an accepted sender; see triggers.from";
	if (arrival == ARRIVAL_WRONG_LINK)
		return *conf->interface ? "that link is not triggers.interface"
		                        : "that link does not lead to its source; if it is inside "
		                          "the "
		                          "site, set triggers.interface to it";
	if (!conf->key.len)
		return NULL;
	if (!seal_verify(datagram->data, *len, &conf->key, &stamp))
		return "it is unsigned, or signed with another key";
	/* The clock may have been set back since the start. */
	if (listener->started > now)
		listener->started = now;
	if (stamp < (uint64_t)MAX(now - TRIGGER_FRESH, listener->started) ||
	    stamp > (uint64_t)(now + TRIGGER_FRESH))
		return "it is stale; do the clocks agree?";
	struct reader seal = reader_of(datagram->data, *len);

	get_span(&seal, *len - sizeof(uint64_t));
	*len -= SEAL_SIZE;
	return replay_is_new(&listener->replays, get_u64(&seal), stamp, now) ? NULL
	                                                                     : "it is a replay";
}

void listener_receive(struct listener *listener, const struct datagram *datagram)
{
	size_t len = datagram->len;
	const char *why = admit(listener, datagram, &len);
	struct trigger trigger;

	if (why) {
		const struct interface *link = host_view_interface(host_view(), datagram->link);

		listener->env->counters->triggers_refused++;
		log_limited(LEVEL_WARNING, "refused a trigger from %s%s%s: %s",
		            ADDR_TEXT(&datagram->from.addr), link ? " on " : "",
		            link ? link->name : "", why);
		return;
	}
	enum trigger_verdict verdict =
	        trigger_parse(datagram->data, len, &trigger, &listener->answer);

	if (verdict == TRIGGER_MALFORMED) {
		listener->env->counters->triggers_malformed++;
		log_limited(LEVEL_WARNING,
		            "malformed trigger from %s (or signed, and we have no key)",
		            ADDR_TEXT(&datagram->from.addr));
		return;
	}
	unsigned flags = token_flags(trigger.token);
	struct hold *hold = flags & TOKEN_READY ? hold_new(send_status, listener, &datagram->from,
	                                                   trigger.token)
	                                        : NULL;

	listener->env->counters->triggers_received += !trigger_is_check(&trigger);
	if (verdict == TRIGGER_GOOD) {
		report(listener, &trigger, &datagram->from.addr);
		act(listener, &trigger, hold);
	} else if (trigger.denied) {
		trigger.client.iid = listener->env->conf->triggers.instance;
		memory_learn(listener->learnt, listener->env->conf, &trigger);
	}
	if (hold)
		hold_acknowledge(hold);
	else if (flags & TOKEN_ALIVE)
		send_status(listener, &datagram->from, trigger.token, false);
}
