#include "router/forward/source_check.h"

#include "base/log.h"

static void look_up(struct source_check *check, const struct prefix *source,
                    const struct addr *sender)
{
	usec now = clock_now(check->env->clock);

	if (buckets_take(&check->by_sender, hash_addr(map_seed(), sender), now,
	                 SOURCE_LOOKUP_RATE_EACH) &&
	    bucket_take(&check->lookups, now, SOURCE_LOOKUP_RATE))
		client_ask(check->client, source, NULL, ORIGIN_RETURN_PATH);
}

enum sender_state source_check_judge(struct source_check *check, const struct prefix *source,
                                     const struct addr *sender, bool may_ask)
{
	if (!check->env->site->builtin.check_source || scope_is_proxy(check->env->site, sender))
		return SENDER_LISTED;
	if (!scope_may_be_eid(check->env->site, source))
		return SENDER_UNLISTED;
	struct cache *cache = client_cache(check->client);
	struct cache_entry *entry = cache_lookup(cache, source);

	/* Priorities and R bits say where to send, not who may. */
	if (entry && locset_has(entry->locators, sender)) {
		cache_touch(cache, entry);
		client_review_now(check->client, entry);
		return SENDER_LISTED;
	}
	if (may_ask && !client_is_asking(check->client, source)) {
		if (entry) /* the site may have moved, or have a new address */
			client_doubt(check->client, source,
			             cache_is_provisional(entry) ? DOUBT_NEWCOMER : DOUBT_SENDER,
			             NULL);
		else
			look_up(check, source, sender);
	}
	if (client_is_asking(check->client, source))
		return SENDER_PENDING;
	return entry ? SENDER_UNLISTED : SENDER_UNKNOWN;
}

static void count_drop(const struct source_check *check, enum sender_state state,
                       const struct packet *packet)
{
	if (state == SENDER_UNLISTED)
		check->env->counters->dropped.stranger++;
	else
		check->env->counters->dropped.unverified++;
	log_limited(
	        LEVEL_WARNING,
	        "dropped a packet from %s, since no mapping lists %s as a locator of that source; "
	        "for a proxy set proxy-itrs, or let anybody in with check-source = false",
	        ADDR_TEXT(&packet->ip.source), ADDR_TEXT(&packet->sender));
}

/* The packets that wait for one source may be forged ones among true ones. */
static void judge_again(void *ctx, const struct prefix *source, struct packet *packet)
{
	struct source_check *check = ctx;
	enum sender_state state = source_check_judge(check, source, &packet->sender, false);

	if (state != SENDER_LISTED)
		count_drop(check, state, packet);
	else if (forward_write(check->env, packet))
		check->env->counters->packets_decapsulated++;
	else
		check->env->counters->dropped.send_failed++;
}

bool source_check_admit(struct source_check *check, uint32_t iid, const struct packet *packet)
{
	struct prefix source = prefix_host(iid, &packet->ip.source);
	enum sender_state state = source_check_judge(check, &source, &packet->sender, true);

	if (state == SENDER_LISTED) {
		struct queue_line *line = queue_find(&check->queue, &source);

		if (line)
			queue_release(&check->queue, line, judge_again, check);
		check->env->io->passed(check->env->ctx, &source, NULL);
		return true;
	}
	if (state != SENDER_PENDING || !queue_add(&check->queue, &source, packet))
		count_drop(check, state, packet);
	return false;
}

void source_check_mapping_arrived(struct source_check *check, const struct prefix *eid)
{
	static const struct addr nobody;
	const struct cache_entry *entry = eid->len == addr_bits(&eid->addr)
	                                          ? cache_lookup(client_cache(check->client), eid)
	                                          : NULL;
	struct tree_walk walk;

	if (entry && tree_prefix(&entry->node).len < eid->len)
		bucket_give_back(&check->lookups, SOURCE_LOOKUP_RATE);
	TREE_EACH (struct queue_line, line, &check->queue.lines, eid, walk)
		if (source_check_judge(check, &walk.at, &nobody, false) != SENDER_PENDING)
			queue_release(&check->queue, line, judge_again, check);
}

static void on_expired(void *ctx, struct queue_line *line)
{
	struct source_check *check = ctx;

	queue_release(&check->queue, line, judge_again, check);
}

void source_check_init(struct source_check *check, const struct forward_env *env,
                       struct client *client)
{
	check->env = env;
	check->client = client;
	queue_init(&check->queue, env->clock, on_expired, check);
}
