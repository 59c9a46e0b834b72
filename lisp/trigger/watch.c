#include "lisp/trigger/watch.h"

#include <net/if.h>
#include <stdlib.h>

#include "wire/dns.h"

#define IDLE_TICK (100 * MSEC)
#define BUSY_TICK (20 * MSEC)
#define REPLAYS_AT_ONCE (WATCH_REPLAY_RATE * BUSY_TICK / SECOND)
/* A link on which nobody answers is checked for this long after its last client. */
#define LINK_IDLE (10 * MINUTE)
#define DNS_NS 2

/* The last check on one place of links.h. */
struct watched_link {
	unsigned index;
	uint32_t checked, heard; /* a set of groups, and one of listeners */
	uint32_t checks;         /* in a row, up to LISTENER_MISSES */
	bool has_listener;       /* one on another host has answered there at some time */
	/* Each group got a token of its own, so a status tells which one it heard. */
	uint64_t tokens[TRIGGER_GROUPS_MAX];
	usec answered_at[2]; /* the last answered checks of the default groups */
};

struct trigger_watch {
	struct trigger_senders *all;
	struct trigger_sender *sender;
	struct trigger_sender_io *io;
	struct roster roster;
	usec checked_at;
	uint32_t unicast; /* the set of the groups that are single hosts */
	uint32_t direct;  /* the listeners that answered the last check at those */
	bool told_kept;
	struct watched_link links[TRIGGER_LINKS_MAX];
	uint64_t trial; /* the token of send_trial() */
	size_t replayed, replay_count;
	struct recent_address replay[RECENT_MAX];
};

/* ---- The choice between the default groups ---- */

static bool is_answered(const struct trigger_watch *watch, size_t place, enum default_group group)
{
	return watch->checked_at - watch->links[place].answered_at[group] <
	       LISTENER_MISSES * WATCH_CHECK_EVERY;
}

/* IPv4 comes first, because a listener of 0.2.0 joins only that group. */
static void choose_group(struct trigger_watch *watch, size_t place)
{
	struct trigger_link *link = &watch->all->links.at[place];
	bool only_ipv6_answers =
	        is_answered(watch, place, DEFAULT_IPV6) && !is_answered(watch, place, DEFAULT_IPV4);

	link->groups = trigger_conf_choose(
	        watch->all->conf,
	        link->usable & (only_ipv6_answers ? GROUP_BIT(DEFAULT_IPV6) : ~0U));
}

static uint32_t groups_to_check(const struct trigger_watch *watch, size_t place)
{
	const struct trigger_link *link = &watch->all->links.at[place];

	if (!watch->all->conf->default_groups)
		return place ? link->groups & ~watch->unicast : link->groups;
	/* IPv6 is left alone until IPv4 has had its chance, and while it is answered. */
	return link->groups |
	       (watch->links[place].checked && !is_answered(watch, place, DEFAULT_IPV4)
	                ? link->usable
	                : 0);
}

/* ---- The links ---- */

static void forget_link(struct trigger_watch *watch, size_t place)
{
	watch->links[place] = (struct watched_link){watch->all->links.at[place].index,
	                                            .answered_at = {-MINUTE, -MINUTE}};
	watch->all->links.at[place].known = false;
}

static void survey(struct trigger_watch *watch)
{
	struct trigger_links *links = &watch->all->links;

	if (watch->io->survey)
		watch->io->survey(watch->io, links);
	if (watch->all->conf->default_groups)
		links->at->usable = watch->io->usable(watch->io);
	for (size_t place = 0; place < links->count; place++) {
		if (watch->links[place].index != links->at[place].index)
			forget_link(watch, place);
		choose_group(watch, place);
	}
}

/* Checks go only where triggers go, or where a listener is known to be. */
static bool is_in_use(const struct trigger_watch *watch, size_t place, usec now)
{
	const struct trigger_link *link = &watch->all->links.at[place];
	usec used_at = link->used_at;

	return !place || (link->index && (link->index == watch->all->links.only ||
	                                  watch->links[place].has_listener ||
	                                  (used_at && now - used_at < LINK_IDLE)));
}

static void tell_link(const struct trigger_watch *watch, size_t place)
{
	const struct trigger_link *link = &watch->all->links.at[place];
	uint32_t groups = link->groups & ~watch->unicast;
	char name[IF_NAMESIZE];
	struct error line;

	if (!if_indextoname(link->index, name))
		return;
	error_set(&line, "triggers to %s leave on %s%s",
	          ADDR_TEXT(&watch->all->conf->groups.at[__builtin_ctz(groups)]), name,
	          link->index == watch->all->links.only ? "" : ", for the clients there");
	watch->roster.voice.inform(line.text);
}

static void tell_kept(struct trigger_watch *watch)
{
	if (watch->told_kept || !trigger_senders_count(watch->all, COUNT_triggers_kept))
		return;
	struct error line;

	watch->told_kept = true;
	error_set(&line, TRIGGERS_KEPT_ADVICE, watch->roster.voice.interface_setting);
	watch->roster.voice.warn(line.text);
}

/* ---- Checks ---- */

static void check_link(struct trigger_watch *watch, size_t place, usec now)
{
	/* A query for the root's name servers tells nothing, and gives a listener nothing to do. */
	struct trigger check = {TRIGGER_QUERY, .qtype = DNS_NS};
	struct watched_link *link = &watch->links[place];
	struct trigger_way way = {(unsigned)place, link->index};

	if (place && !link->checked)
		tell_link(watch, place);
	link->checked = groups_to_check(watch, place);
	link->heard = 0;
	for (size_t i = 0; i < TRIGGER_GROUPS_MAX; i++)
		link->tokens[i] = link->checked & GROUP_BIT(i)
		                          ? trigger_sender_ask(watch->sender, check, TOKEN_ALIVE,
		                                               way, GROUP_BIT(i), now)
		                          : 0;
}

static void send_checks(struct trigger_watch *watch, usec now)
{
	survey(watch);
	/* It counts as later than the triggers that were sent in this millisecond. */
	now += MSEC;
	watch->all->listeners.checked_at = watch->checked_at = now;
	watch->direct = 0;
	for (size_t place = 0; place < watch->all->links.count; place++)
		if (is_in_use(watch, place, now))
			check_link(watch, place, now);
		else if (watch->links[place].checked)
			forget_link(watch, place);
}

static void hear_check(struct trigger_watch *watch, size_t place, size_t group,
                       const struct sender_news *news)
{
	const struct trigger_conf *conf = watch->all->conf;
	struct watched_link *link = &watch->links[place];

	if (conf->default_groups) {
		if (group == DEFAULT_IPV6 && is_answered(watch, place, DEFAULT_IPV4))
			return;
		link->answered_at[group] = watch->checked_at;
		choose_group(watch, place);
	}
	*(watch->unicast & GROUP_BIT(group) ? &watch->direct : &link->heard) |= news->listener;
	/* A listener on this host answers on each link, and is known by its first answer. */
	if (!place || !(watch->links->heard & news->listener))
		roster_hear(&watch->roster, &conf->groups.at[group], &news->from, news->listener);
}

/* On a link that is not checked yet, a hold waits for those that hear everything. */
static void conclude_link(struct trigger_watch *watch, size_t place, uint32_t heard)
{
	struct watched_link *link = &watch->links[place];
	struct trigger_link *shared = &watch->all->links.at[place];

	shared->deaf =
	        heard & ~watch->direct & ~(link->checked ? link->heard : watch->links->heard);
	link->has_listener |= (link->heard & ~watch->links->heard) != 0;
	if (link->checked && link->checks < LISTENER_MISSES)
		link->checks++;
	if (link->heard || link->checks == LISTENER_MISSES)
		shared->known = true;
}

static void conclude_checks(struct trigger_watch *watch)
{
	size_t count = watch->all->links.count;
	uint32_t heard = watch->direct, groups = 0;

	for (size_t place = 0; place < count; place++) {
		heard |= watch->links[place].heard;
		/* Silence on this host tells nothing, unless triggers have had to stay here. */
		if (place || !watch->io->choose || watch->told_kept)
			groups |= watch->links[place].checked;
	}
	for (size_t place = 0; place < count; place++)
		conclude_link(watch, place, heard);
	listeners_conclude(&watch->all->listeners, watch->checked_at, heard);
	roster_conclude(&watch->roster, groups);
}

static void hear_status(struct trigger_watch *watch, const struct sender_news *news)
{
	for (size_t place = 0; place < watch->all->links.count; place++)
		for (size_t group = 0; watch->links[place].checked >> group; group++)
			if (news->status.token == watch->links[place].tokens[group])
				hear_check(watch, place, group, news);
}

static void read_statuses(struct trigger_watch *watch, usec now)
{
	struct sender_news news;

	for (size_t i = 0; i < STATUSES_AT_ONCE && trigger_sender_read(watch->sender, &news); i++) {
		if (!news.listener)
			continue;
		if (news.status.token == watch->trial && news.status.ready)
			listeners_judge(&watch->all->listeners, now, news.listener, 0);
		hear_status(watch, &news);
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
	                        .qtype = DNS_TYPE_ANY,
	                        .client = trigger_client_subnet(&recent->client),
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
		    !trigger_sender_replay(watch->sender, trigger_of(watch, recent, now),
		                           &recent->client, now))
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
	struct trigger_way way = trigger_sender_way(watch->sender, &watch->replay->client, now);

	watch->trial =
	        trigger_sender_ask(watch->sender, trigger_of(watch, watch->replay, now),
	                           TOKEN_READY, way, watch->all->links.at[way.place].groups, now);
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
	for (size_t i = 0; i < senders->conf->groups.count; i++)
		if (!addr_is_multicast(&senders->conf->groups.at[i]))
			watch->unicast |= GROUP_BIT(i);
	forget_link(watch, 0);
	roster_init(&watch->roster, senders->conf, voice);
	survey(watch);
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
	tell_kept(watch);
	replay(watch, now);
	if (now - watch->checked_at < WATCH_CHECK_EVERY)
		return is_replaying(watch)
		               ? BUSY_TICK
		               : MIN(IDLE_TICK, watch->checked_at + WATCH_CHECK_EVERY - now);
	if (watch->links->checked)
		conclude_checks(watch);
	send_checks(watch, now);
	send_trial(watch, now);
	return BUSY_TICK;
}

const struct roster *trigger_watch_roster(const struct trigger_watch *watch)
{
	return &watch->roster;
}
