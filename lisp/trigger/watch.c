#include "lisp/trigger/watch.h"

#include <stdlib.h>

#define IDLE_TICK (100 * MSEC)
#define BUSY_TICK (20 * MSEC)
#define REPLAYS_AT_ONCE (WATCH_REPLAY_RATE * BUSY_TICK / SECOND)
#define DNS_NS 2
#define DNS_ANY 255

struct trigger_watch {
	struct trigger_senders *all;
	struct trigger_sender *sender;
	struct trigger_sender_io *io;
	struct roster roster;
	/* The last check. Each group got a token of its own, so a status tells which one it heard.
	 */
	usec checked_at;
	uint32_t checked, heard; /* a set of groups, and one of listeners */
	uint64_t tokens[TRIGGER_GROUPS_MAX];
	/* Of the default groups: those that the host can send to, and their last answered checks.
	 */
	uint32_t usable;
	usec answered_at[2];
	uint64_t trial; /* the token of send_trial() */
	size_t replayed, replay_count;
	struct recent_address replay[RECENT_MAX];
};

/* ---- The choice between the default groups ---- */

static bool is_answered(const struct trigger_watch *watch, enum default_group group)
{
	return watch->checked_at - watch->answered_at[group] < LISTENER_MISSES * WATCH_CHECK_EVERY;
}

/* IPv4 comes first, because a listener of 0.2.0 joins only that group. */
static void choose_group(struct trigger_watch *watch)
{
	bool only_ipv6_answers =
	        is_answered(watch, DEFAULT_IPV6) && !is_answered(watch, DEFAULT_IPV4);

	watch->all->groups = trigger_conf_choose(
	        watch->all->conf,
	        watch->usable & (only_ipv6_answers ? GROUP_BIT(DEFAULT_IPV6) : ~0U));
}

static uint32_t groups_to_check(struct trigger_watch *watch)
{
	if (!watch->all->conf->default_groups)
		return watch->all->groups;
	watch->usable = watch->io->usable(watch->io);
	choose_group(watch);
	/* IPv6 is left alone until IPv4 has had its chance, and while it is answered. */
	return watch->all->groups |
	       (watch->checked && !is_answered(watch, DEFAULT_IPV4) ? watch->usable : 0);
}

/* ---- Checks ---- */

static void send_check(struct trigger_watch *watch, usec now)
{
	/* A query for the root's name servers tells nothing, and gives a listener nothing to do. */
	struct trigger check = {TRIGGER_QUERY, .qtype = DNS_NS};

	watch->checked = groups_to_check(watch);
	/* It counts as later than the triggers that were sent in this millisecond. */
	now += MSEC;
	watch->all->listeners.checked_at = watch->checked_at = now;
	watch->heard = 0;
	for (size_t i = 0; i < TRIGGER_GROUPS_MAX; i++)
		watch->tokens[i] = watch->checked & GROUP_BIT(i)
		                           ? trigger_sender_ask(watch->sender, check, TOKEN_ALIVE,
		                                                GROUP_BIT(i), now)
		                           : 0;
}

static void hear_check(struct trigger_watch *watch, size_t group, const struct sender_news *news)
{
	const struct trigger_conf *conf = watch->all->conf;

	if (conf->default_groups) {
		if (group == DEFAULT_IPV6 && is_answered(watch, DEFAULT_IPV4))
			return;
		watch->answered_at[group] = watch->checked_at;
		choose_group(watch);
	}
	watch->heard |= news->listener;
	roster_hear(&watch->roster, &conf->groups.at[group], &news->from, news->listener);
}

static void conclude_check(struct trigger_watch *watch)
{
	listeners_conclude(&watch->all->listeners, watch->checked_at, watch->heard);
	roster_conclude(&watch->roster, watch->checked);
}

static void read_statuses(struct trigger_watch *watch, usec now)
{
	struct sender_news news;

	for (size_t i = 0; i < STATUSES_AT_ONCE && trigger_sender_read(watch->sender, &news); i++) {
		if (!news.listener)
			continue;
		if (news.status.token == watch->trial && news.status.ready)
			listeners_judge(&watch->all->listeners, now, news.listener, 0);
		for (size_t group = 0; group < TRIGGER_GROUPS_MAX; group++)
			if (news.status.token == watch->tokens[group])
				hear_check(watch, group, &news);
	}
	/* A trial gets only as long as a short hold would. */
	if (now - watch->checked_at >= IDLE_TICK)
		watch->trial = 0;
}

/* ---- Replay ---- */

/* No name is kept, so a response is for the root, and of a type from which no listener learns. */
static struct trigger trigger_of(const struct trigger_watch *watch,
                                 const struct recent_address *recent, usec now)
{
	bool response = watch->all->conf->forms & FORM_BIT(TRIGGER_RESPONSE);

	return (struct trigger){response ? TRIGGER_RESPONSE : TRIGGER_ADDRESS_REQUEST,
	                        .qtype = DNS_ANY,
	                        .client = recent->client,
	                        .addrs = &recent->addr,
	                        .addr_count = 1,
	                        .ttl = (uint32_t)(MAX(recent->expires_at - now, 0) / SECOND)};
}

static bool is_replaying(const struct trigger_watch *watch)
{
	return watch->replayed < watch->replay_count;
}

static void replay(struct trigger_watch *watch, usec now)
{
	if (atomic_exchange(&watch->all->listeners.replay_due, false)) {
		watch->replayed = 0;
		watch->replay_count = recent_list(&watch->all->recent, now, watch->replay);
	}
	for (size_t i = 0; i < REPLAYS_AT_ONCE && is_replaying(watch); i++, watch->replayed++) {
		const struct recent_address *recent = &watch->replay[watch->replayed];

		if (recent->expires_at > now &&
		    !trigger_sender_replay(watch->sender, trigger_of(watch, recent, now), now))
			return;
	}
}

/*
 * A slow listener that does not count its fetches can recover only by being ready in time. If no
 * answer is held for anyone, nothing would ask it, so we do, about the latest address.
 */
static void send_trial(struct trigger_watch *watch, usec now)
{
	const struct listeners *listeners = &watch->all->listeners;

	if (!(listeners->live & listeners->slow & listeners->uncounting) ||
	    listeners_awaited(listeners) || is_replaying(watch) ||
	    !recent_list(&watch->all->recent, 0, watch->replay))
		return;
	watch->trial = trigger_sender_ask(watch->sender, trigger_of(watch, watch->replay, now),
	                                  TOKEN_READY, watch->all->groups, now);
}

/* ---- The whole ---- */

struct trigger_watch *trigger_watch_new(struct trigger_senders *senders,
                                        struct trigger_sender_io *io, struct roster_voice voice)
{
	struct trigger_sender *sender = trigger_sender_new(senders, io);
	struct trigger_watch *watch = sender ? calloc(1, sizeof(*watch)) : NULL;

	if (!watch)
		return NULL;
	watch->all = senders;
	watch->sender = sender;
	watch->io = io;
	watch->answered_at[DEFAULT_IPV4] = watch->answered_at[DEFAULT_IPV6] = -MINUTE;
	roster_init(&watch->roster, senders->conf, voice);
	groups_to_check(watch);
	return watch;
}

void trigger_watch_free(struct trigger_watch *watch)
{
	free(watch);
}

usec trigger_watch_run(struct trigger_watch *watch, usec now)
{
	read_statuses(watch, now);
	roster_note_slow(&watch->roster, watch->all->listeners.slow);
	replay(watch, now);
	if (now - watch->checked_at < WATCH_CHECK_EVERY)
		return is_replaying(watch)
		               ? BUSY_TICK
		               : MIN(IDLE_TICK, watch->checked_at + WATCH_CHECK_EVERY - now);
	if (watch->checked)
		conclude_check(watch);
	send_check(watch, now);
	send_trial(watch, now);
	return BUSY_TICK;
}

const struct roster *trigger_watch_roster(const struct trigger_watch *watch)
{
	return &watch->roster;
}
