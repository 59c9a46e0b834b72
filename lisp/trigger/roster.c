#include "lisp/trigger/roster.h"

#define COMMON_CAUSES                                                                           \
	"check that premap-itr runs with triggers enabled, takes them from this host, and has " \
	"the same port and key"

#define ENTRIES_EACH(entry, roster)                          \
	for (struct roster_entry *entry = (roster)->entries; \
	     entry < (roster)->entries + (roster)->count; entry++)

void roster_init(struct roster *roster, const struct trigger_conf *conf, struct roster_voice voice)
{
	*roster = (struct roster){conf, voice};
	CONF_EACH (const struct addr, group, conf->groups)
		if (!addr_is_multicast(group))
			roster->entries[roster->count++] = (struct roster_entry){*group, true};
}

static void tell(void (*say)(const char *text), const struct roster_entry *entry, const char *news)
{
	struct error line;

	error_set(&line, "listener %s %s", ADDR_TEXT(&entry->addr), news);
	say(line.text);
}

static void set_gauge(struct roster *roster, struct roster_entry *entry, enum roster_gauge gauge,
                      bool level)
{
	entry->gauges[gauge] = level;
	roster->changes++;
}

/* In a full table, a new entry replaces a silent one. NULL if there is none. */
static struct roster_entry *entry_of(struct roster *roster, const struct addr *addr)
{
	struct roster_entry *spare = NULL;

	ENTRIES_EACH(entry, roster)
	{
		if (addr_equal(&entry->addr, addr))
			return entry;
		if (!entry->listed && !entry->gauges[GAUGE_listener_up])
			spare = entry;
	}
	if (roster->count < ROSTER_MAX)
		spare = &roster->entries[roster->count++];
	if (spare)
		*spare = (struct roster_entry){*addr};
	return spare;
}

void roster_hear(struct roster *roster, const struct addr *group, const struct addr *from,
                 uint32_t listener)
{
	struct roster_entry *entry = entry_of(roster, addr_is_multicast(group) ? from : group);

	if (addr_is_multicast(group))
		roster->checks = LISTENER_MISSES;
	if (!entry)
		return;
	if (!entry->gauges[GAUGE_listener_up]) {
		tell(roster->voice.inform, entry,
		     entry->misses >= LISTENER_MISSES && entry->listener ? "answers again"
		                                                         : "answers");
		set_gauge(roster, entry, GAUGE_listener_up, true);
	}
	entry->heard = true;
	entry->listener = listener;
	entry->misses = 0;
}

static void warn_of_nobody(const struct roster *roster, uint32_t groups)
{
	for (; groups; groups &= groups - 1) {
		const struct addr *group = &roster->conf->groups.at[__builtin_ctz(groups)];
		struct error line;

		if (!addr_is_multicast(group))
			continue;
		error_set(&line,
		          "no listener answers at %s: multicast does not cross a router, so if one "
		          "lies between, list the LISP routers in %s; else " COMMON_CAUSES,
		          ADDR_TEXT(group), roster->voice.group_setting);
		roster->voice.warn(line.text);
		return;
	}
}

/* Whether its listener has not fallen silent, but now answers from another address. */
static bool has_moved(struct roster *roster, const struct roster_entry *entry)
{
	if (entry->listed || entry->misses < LISTENER_MISSES)
		return false;
	ENTRIES_EACH(other, roster)
	if (other->listener == entry->listener && other->misses == 0)
		return true;
	return false;
}

static void miss(struct roster *roster, struct roster_entry *entry)
{
	if (entry->misses == LISTENER_MISSES || ++entry->misses < LISTENER_MISSES ||
	    has_moved(roster, entry))
		return;
	tell(roster->voice.warn, entry,
	     entry->listener
	             ? "has fallen silent: its premap-itr has stopped, or the way to it is cut"
	             : "does not answer: " COMMON_CAUSES);
	set_gauge(roster, entry, GAUGE_listener_up, false);
}

void roster_conclude(struct roster *roster, uint32_t groups)
{
	if (groups && roster->checks < LISTENER_MISSES && ++roster->checks == LISTENER_MISSES)
		warn_of_nobody(roster, groups);
	ENTRIES_EACH(entry, roster)
	{
		if (!entry->heard)
			miss(roster, entry);
		entry->heard = false;
	}
	for (size_t i = roster->count; i--;) {
		if (!has_moved(roster, &roster->entries[i]))
			continue;
		roster->entries[i] = roster->entries[--roster->count];
		roster->changes++;
	}
}

void roster_note_slow(struct roster *roster, uint32_t slow)
{
	ENTRIES_EACH(entry, roster)
	{
		bool is_slow = slow & entry->listener;

		/* Holds also run out on a listener that has stopped, which gets a line of its own.
		 */
		if (is_slow == entry->gauges[GAUGE_listener_slow] ||
		    (is_slow && (entry->misses || !entry->heard)))
			continue;
		if (is_slow)
			tell(roster->voice.warn, entry,
			     "has let three holds in a row run out, so no answer waits for it "
			     "until "
			     "it fetches a mapping: check its routers, their uplinks and its "
			     "Map-Resolver, or raise hold-ms");
		else
			tell(roster->voice.inform, entry, "is waited for again");
		set_gauge(roster, entry, GAUGE_listener_slow, is_slow);
	}
}
