#include "router/control/uplinks.h"

#include <stdlib.h>

#include "base/log.h"
#include "mapping-client/liveness.h"
#include "router/control/direct.h"

#define MISSES_TO_FAIL 3
/* A round is judged this long after another uplink's answer, or when the next begins. */
#define LATE (300 * MSEC)
#define WITNESSES_MAX 4
#define WITNESS_KEPT (30 * SECOND)

struct uplink {
	struct addr addr;
	enum link_state link;
	bool was_local, works;
	bool asked, answered; /* in this round */
	unsigned misses;      /* rounds in a row in which only others were answered */
	uint64_t nonce;
};

/* A peer that has lately left us without an answer. */
struct witness {
	struct endpoint peer;
	struct prefix eid; /* to probe a far locator for; AFI_NONE for a server */
	usec until;
};

struct uplinks {
	const struct itr_env *env;
	void (*changed)(void *ctx);
	void *ctx;
	struct uplink at[LOCATORS_MAX];
	struct locator working[LOCATORS_MAX];
	size_t count, working_count, sound_count;
	bool stranded; /* it has been logged that none works */
	struct witness witnesses[WITNESSES_MAX];
	struct timer round, verdict;
	usec began;
};

#define EACH_UPLINK(type, uplink, uplinks) \
	for (type *uplink = (uplinks)->at; uplink < (uplinks)->at + (uplinks)->count; uplink++)

static bool is_sound(const struct uplink *uplink)
{
	return uplink->link == LINK_UP && uplink->misses < MISSES_TO_FAIL;
}

static void report_stranded(struct uplinks *uplinks)
{
	bool stranded = !uplinks->sound_count && uplinks->env->conf->router == ROUTER_BUILTIN;

	if (stranded && !uplinks->stranded)
		log_limited(LEVEL_WARNING,
		            "no usable locator: none of rlocs has an address on a working link");
	else if (!stranded && uplinks->stranded)
		log_limited(LEVEL_INFO, "there is a usable locator again");
	uplinks->stranded = stranded;
}

/* With nothing better to offer, our locators stay as they are configured. */
static bool apply(struct uplinks *uplinks)
{
	struct addr *source = uplinks->env->net->source;
	bool changed = false;

	memset(source, 0, sizeof(uplinks->env->net->source));
	uplinks->working_count = uplinks->sound_count = 0;
	EACH_UPLINK (struct uplink, uplink, uplinks)
		uplinks->sound_count += is_sound(uplink);
	EACH_UPLINK (struct uplink, uplink, uplinks) {
		bool works = is_sound(uplink) || !uplink->was_local;

		if (works != uplink->works)
			log_limited(works ? LEVEL_INFO : LEVEL_WARNING, "our locator %s %s",
			            ADDR_TEXT(&uplink->addr),
			            works                     ? "works again"
			            : uplink->link == LINK_UP ? "gets no answers"
			                                      : "has lost its link");
		changed |= works != uplink->works;
		uplink->works = works;
		if (works || !uplinks->sound_count)
			uplinks->working[uplinks->working_count++] =
			        uplinks->env->conf->rlocs.at[uplink - uplinks->at];
		if (is_sound(uplink) && !source[uplink->addr.afi].afi)
			source[uplink->addr.afi] = uplink->addr;
	}
	report_stranded(uplinks);
	return changed;
}

static bool has_rival(const struct uplinks *uplinks, const struct uplink *uplink, bool answered)
{
	EACH_UPLINK (const struct uplink, other, uplinks)
		if (other != uplink && other->link == LINK_UP &&
		    other->addr.afi == uplink->addr.afi && (other->answered || !answered))
			return true;
	return false;
}

static bool has_sound_rival(const struct uplinks *uplinks, const struct uplink *uplink)
{
	EACH_UPLINK (const struct uplink, other, uplinks)
		if (other != uplink && other->addr.afi == uplink->addr.afi && is_sound(other))
			return true;
	return false;
}

static void judge(void *ctx)
{
	struct uplinks *uplinks = ctx;
	bool doubt = false;

	EACH_UPLINK (struct uplink, uplink, uplinks) {
		uplink->misses +=
		        uplink->asked && !uplink->answered && has_rival(uplinks, uplink, true);
		uplink->asked = false;
		doubt |= uplink->misses > 0;
	}
	if (doubt)
		timer_hasten(&uplinks->round,
		             MAX(uplinks->began + SECOND - env_now(uplinks->env), 0));
	if (apply(uplinks))
		uplinks->changed(uplinks->ctx);
}

static void try_witness(const struct uplinks *uplinks, const struct uplink *uplink,
                        const struct witness *witness)
{
	struct net *net = uplinks->env->net;
	struct endpoint local = {uplink->addr, net->local(net, &witness->peer.addr).port};

	if (witness->peer.addr.afi != uplink->addr.afi)
		return;
	if (witness->eid.addr.afi)
		direct_send(uplinks->env, &witness->peer.addr,
		            &(struct map_request){.probe = true,
		                                  .nonce = uplink->nonce,
		                                  .rloc_count = 1,
		                                  .rlocs = {uplink->addr}},
		            &witness->eid);
	else
		liveness_send(net, &witness->peer, &local, uplink->nonce);
}

static void try_uplink(const struct uplinks *uplinks, const struct uplink *uplink)
{
	struct net *net = uplinks->env->net;

	CONF_EACH (const struct resolver_conf, resolver, uplinks->env->conf->resolvers) {
		struct witness witness = {.peer.port = (uint16_t)resolver->port};

		if (net->host(net, resolver->host, &witness.peer.addr))
			try_witness(uplinks, uplink, &witness);
	}
	for (size_t i = 0; i < WITNESSES_MAX; i++)
		if (uplinks->witnesses[i].until > uplinks->began)
			try_witness(uplinks, uplink, &uplinks->witnesses[i]);
}

/* A router with one locator in each family has nothing to compare, and sends nothing. */
static void begin_round(void *ctx)
{
	struct uplinks *uplinks = ctx;
	struct net *net = uplinks->env->net;
	bool any = false;

	uplinks->began = env_now(uplinks->env);
	timer_stop(&uplinks->verdict);
	judge(uplinks);
	EACH_UPLINK (struct uplink, uplink, uplinks) {
		uplink->answered = false;
		uplink->asked = uplink->link == LINK_UP && has_rival(uplinks, uplink, false);
		if (!uplink->asked)
			continue;
		any = true;
		if (!uplink->misses || !uplink->nonce)
			uplink->nonce = direct_probe_nonce(uplinks->env);
		try_uplink(uplinks, uplink);
	}
	if (any)
		timer_hasten(&uplinks->round, net_jitter(net, uplinks->env->conf->probe_ms * MSEC));
}

bool uplinks_answered(struct uplinks *uplinks, uint64_t nonce)
{
	EACH_UPLINK (struct uplink, uplink, uplinks) {
		if (!nonce || uplink->nonce != nonce)
			continue;
		uplink->answered = true;
		uplink->misses = 0;
		timer_hasten(&uplinks->verdict, uplink->works ? LATE : 0);
		return true;
	}
	return false;
}

static bool is_resolver(const struct uplinks *uplinks, const struct addr *addr)
{
	struct net *net = uplinks->env->net;
	struct addr its;

	CONF_EACH (const struct resolver_conf, resolver, uplinks->env->conf->resolvers)
		if (net->host(net, resolver->host, &its) && addr_equal(&its, addr))
			return true;
	return false;
}

void uplinks_doubt(struct uplinks *uplinks, const struct endpoint *peer,
                   const struct prefix *its_eid)
{
	struct witness *slot = uplinks->witnesses;
	usec now = env_now(uplinks->env);

	if (!timer_running(&uplinks->round))
		return;
	for (struct witness *at = slot + 1;
	     at < uplinks->witnesses + WITNESSES_MAX && !addr_equal(&slot->peer.addr, &peer->addr);
	     at++)
		if (at->until < slot->until || addr_equal(&at->peer.addr, &peer->addr))
			slot = at;
	if (!is_resolver(uplinks, &peer->addr))
		*slot = (struct witness){*peer, its_eid ? *its_eid : (struct prefix){0},
		                         now + WITNESS_KEPT};
	timer_hasten(&uplinks->round, MAX(uplinks->began + SECOND - now, 0));
}

static const struct uplink *find(const struct uplinks *uplinks, const struct addr *addr)
{
	EACH_UPLINK (const struct uplink, uplink, uplinks)
		if (addr_equal(&uplink->addr, addr))
			return uplink;
	return NULL;
}

bool uplinks_survey(struct uplinks *uplinks)
{
	struct net *net = uplinks->env->net;
	struct uplink fresh[LOCATORS_MAX];
	size_t count = 0;
	bool came = false; /* or went */

	CONF_EACH (const struct locator, rloc, uplinks->env->conf->rlocs) {
		const struct uplink *old = find(uplinks, &rloc->addr);
		struct uplink *uplink = &fresh[count++];
		enum link_state link = net->link(net, &rloc->addr);

		*uplink = old ? *old : (struct uplink){rloc->addr, .works = true};
		came |= link == LINK_UP && (!old || old->link != LINK_UP);
		/* Beside one that works, a link that comes back has to be answered first. */
		if (old && old->link == LINK_DOWN && link == LINK_UP)
			uplink->misses = MISSES_TO_FAIL;
		uplink->link = link;
		uplink->was_local |= link != LINK_ABSENT;
	}
	came |= count < uplinks->count;
	net->nat = uplinks->env->conf->nat;
	net->nat_count = uplinks->env->conf->nat_count;
	memcpy(uplinks->at, fresh, count * sizeof(*fresh));
	uplinks->count = count;
	/* Failing is relative, so it ends with the last rival. */
	EACH_UPLINK (struct uplink, uplink, uplinks)
		if (!has_sound_rival(uplinks, uplink))
			uplink->misses = 0;
	timer_hasten(&uplinks->round, came ? 0 : SECOND);
	return apply(uplinks) || came;
}

bool uplinks_works(const struct uplinks *uplinks, const struct addr *rloc)
{
	const struct net *net = uplinks->env->net;

	for (size_t i = 0; i < net->nat_count; i++)
		if (addr_equal(&net->nat[i].outside, rloc))
			rloc = &net->nat[i].local;
	for (size_t i = 0; i < uplinks->working_count; i++)
		if (addr_equal(&uplinks->working[i].addr, rloc))
			return true;
	return !find(uplinks, rloc);
}

const struct locator *uplinks_working(const struct uplinks *uplinks, size_t *count)
{
	*count = uplinks->working_count;
	return uplinks->working;
}

struct uplinks *uplinks_new(const struct itr_env *env, void (*changed)(void *ctx), void *ctx)
{
	struct uplinks *uplinks = NEW(struct uplinks);

	*uplinks = (struct uplinks){env, changed, ctx};
	timer_init(&uplinks->round, env->net->clock, begin_round, uplinks);
	timer_init(&uplinks->verdict, env->net->clock, judge, uplinks);
	return uplinks;
}

void uplinks_free(struct uplinks *uplinks)
{
	timer_stop(&uplinks->round);
	timer_stop(&uplinks->verdict);
	uplinks->env->net->nat_count = 0;
	free(uplinks);
}

void uplinks_stats(const struct uplinks *uplinks, struct stats *stats)
{
	EACH_UPLINK (const struct uplink, uplink, uplinks)
		if (uplink->was_local)
			stats_gauge(stats, "rloc_up", "Whether this locator of ours works", "rloc",
			            ADDR_TEXT(&uplink->addr), uplink->works);
	if (uplinks->env->conf->router == ROUTER_BUILTIN)
		stats_gauge(stats, "rlocs_usable", "Our locators that work", NULL, NULL,
		            uplinks->sound_count);
}
