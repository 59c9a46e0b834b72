#include "mapping-server/resolve/recall.h"

#include <stdlib.h>

#define CHECKS_MAX 4096

#define RECALL_COUNTERS(X)                                                               \
	X(names_recalled, "Names answered at once, from where they led before")          \
	X(names_inferred, "New names answered at once, from where their neighbours led") \
	X(names_corrected, "Such answers that lacked a mapping which DNS then led to")   \
	X(names_skipped, "Names not looked up, because their zone leads nowhere in LISP")

struct recall {
	struct map_resolver *resolver;
	struct learnt *learnt;
	struct link checks;
	size_t check_count;
	struct recall_counters {
		RECALL_COUNTERS(COUNTER_FIELD)
	} counters;
	struct unmapped_zones unmapped;
};

/* A look-up that checks a guess, after the guess has been sent. */
struct check {
	struct link link;
	struct recall *recall;
	struct dns_lookup *dns;
	struct recall_lookup lookup;
	struct learnt_addrs guess;
	struct reply *reply; /* until the guess has gone into it */
};

struct recall *recall_new(struct map_resolver *resolver)
{
	struct recall *recall = NEW(struct recall);

	recall->resolver = resolver;
	recall->learnt = learnt_new(resolver->env->net->clock, true);
	list_init(&recall->checks);
	return recall;
}

static void check_free(struct check *check)
{
	check->recall->check_count--;
	list_remove(&check->link);
	free(check);
}

void recall_free(struct recall *recall)
{
	LIST_EACH (struct check, check, &recall->checks, link) {
		recall->resolver->dns->cancel(recall->resolver->dns, check->dns);
		check_free(check);
	}
	learnt_free(recall->learnt);
	free(recall);
}

void recall_configure(struct recall *recall)
{
	const struct ms_conf *conf = recall->resolver->env->conf;

	learnt_configure(recall->learnt, conf->learnt_names, conf->daemon.state_dir);
	/* With new sites and mappings, those zones may no longer be unmapped. */
	memset(&recall->unmapped, 0, sizeof(recall->unmapped));
}

struct learnt *recall_memory(struct recall *recall)
{
	return recall->learnt;
}

void recall_stats(const struct recall *recall, struct stats *stats)
{
	const struct recall_counters *counters = &recall->counters;

	learnt_stats(recall->learnt, stats);
	RECALL_COUNTERS(COUNTER_REPORT)
}

struct dns_question recall_begin(struct recall_lookup *lookup, const struct requester *requester,
                                 const struct name *name)
{
	const struct prefix *source = &requester->source;
	struct dns_question question = {*name, .site = requester->site->conf->name,
	                                .scope = &lookup->scope};

	*lookup = (struct recall_lookup){{*name, {source->iid}}};
	snprintf(lookup->question.owner, sizeof(lookup->question.owner), "%s", question.site);
	/* The Source-EID 0.0.0.0 or :: stands for a client that has opted out (RFC 7871, 7.1.2). */
	if (source->addr.afi && !addr_is_unspecified(&source->addr)) {
		lookup->question.client = prefix_subnet(source->iid, &source->addr);
		question.subnet = prefix_subnet(0, &source->addr);
	}
	return question;
}

static const void *mapping_at(const void *ctx, const struct prefix *host)
{
	return tree_match(&((const struct recall *)ctx)->resolver->table->tree, host);
}

void recall_learn(struct recall *recall, const struct recall_lookup *lookup,
                  const struct addr *addrs, size_t count)
{
	struct learnt_addrs inside = {0}, old;

	learnt_get(recall->learnt, &lookup->question, &old);
	for (size_t i = 0; i < count; i++) {
		struct prefix host = prefix_host(lookup->question.client.iid, &addrs[i]);

		/* An address counts even while it has no mapping, if it is a site's or had one. */
		if (mapping_at(recall, &host) || sites_by_eid(recall->resolver->sites, &host) ||
		    addrs_include(old.at, old.count, &addrs[i]))
			learnt_addrs_add(&inside, &addrs[i]);
	}
	learnt_put(recall->learnt, &lookup->question, lookup->scope, &inside);
	if (!inside.count)
		unmapped_zones_note(&recall->unmapped, &lookup->question,
		                    env_now(recall->resolver->env));
}

/* Whether any of the addresses has that mapping, or with NULL any mapping. */
static bool leads_to(const struct recall *recall, uint32_t iid, const struct learnt_addrs *addrs,
                     const void *mapping)
{
	for (size_t i = 0; i < addrs->count; i++) {
		struct prefix host = prefix_host(iid, &addrs->at[i]);
		const void *found = mapping_at(recall, &host);

		if (found && (!mapping || found == mapping))
			return true;
	}
	return false;
}

static bool guess_lacks(const struct check *check, const struct addr *addrs, size_t count)
{
	uint32_t iid = check->lookup.question.client.iid;

	for (size_t i = 0; i < count; i++) {
		struct prefix host = prefix_host(iid, &addrs[i]);
		const void *mapping = mapping_at(check->recall, &host);

		if (mapping && !leads_to(check->recall, iid, &check->guess, mapping))
			return true;
	}
	return false;
}

/*
 * No second reply follows a wrong guess. It would reach the router when its own resolver's answer
 * does, and that answer triggers a look-up by address.
 */
static void checked(void *ctx, const struct addr *addrs, size_t count, bool failed)
{
	struct check *check = ctx;

	if (!failed)
		recall_learn(check->recall, &check->lookup, addrs, count);
	if (!check->reply) {
		check->recall->counters.names_corrected += guess_lacks(check, addrs, count);
		check_free(check);
	} else if (!failed) {
		reply_add_addresses(check->reply, check->lookup.question.client.iid, addrs, count);
		check->reply = NULL;
	}
}

/* True if DNS's cache had the answer, which is then in the reply. */
static bool check_guess(struct recall *recall, struct reply *reply,
                        const struct requester *requester, const struct name *name,
                        const struct learnt_addrs *guess)
{
	struct dns *dns = recall->resolver->dns;

	if (recall->check_count >= CHECKS_MAX)
		return false;
	struct check *check = NEW(struct check);

	*check = (struct check){.recall = recall, .guess = *guess, .reply = reply};
	list_append(&recall->checks, &check->link);
	recall->check_count++;
	struct dns_question question = recall_begin(&check->lookup, requester, name);

	check->dns = dns->resolve(dns, &question, checked, check);
	bool answered = !check->reply;

	check->reply = NULL;
	if (!check->dns)
		check_free(check);
	return answered;
}

static bool skips(struct recall *recall, const struct learnt_question *question)
{
	bool skipped =
	        !learnt_knows_zone(recall->learnt, question) &&
	        unmapped_zones_skip(&recall->unmapped, question, env_now(recall->resolver->env));

	recall->counters.names_skipped += skipped;
	return skipped;
}

bool recall_answer(struct reply *reply, const struct requester *requester, const struct name *name)
{
	struct recall *recall = reply->resolver->recall;
	const struct ms_conf *conf = reply->resolver->env->conf;
	uint32_t iid = requester->source.iid;
	struct recall_lookup lookup;
	struct learnt_addrs guess;

	if (!conf->learnt_names || !conf->dns.rate)
		return false;
	recall_begin(&lookup, requester, name);
	bool known = learnt_get(recall->learnt, &lookup.question, &guess);

	if (!known &&
	    !learnt_get_neighbours(recall->learnt, &lookup.question, mapping_at, recall, &guess))
		return skips(recall, &lookup.question);
	if (!leads_to(recall, iid, &guess, NULL))
		return false;
	if (check_guess(recall, reply, requester, name, &guess))
		return true;
	reply_add_addresses(reply, iid, guess.at, guess.count);
	recall->counters.names_recalled += known;
	recall->counters.names_inferred += !known;
	return true;
}
