#include "itr-listener/trigger/memory.h"

#include "router/site.h"

/* Stands in the memory for a name that is blocked or is the site's own. It is never looked up. */
static const struct addr nowhere = {AFI_IPV4};

static struct learnt_question question_of(const struct trigger *trigger)
{
	struct learnt_question question = {trigger->name, trigger->client};
	struct prefix subnet = {0, trigger->client.addr, trigger->client.len};

	if (subnet.addr.afi)
		snprintf(question.owner, sizeof(question.owner), "%s", PREFIX_TEXT(&subnet));
	return question;
}

void memory_learn(struct learnt *learnt, const struct itr_conf *conf, const struct trigger *answer)
{
	if (!conf->learnt_names || !answer->name.len || !dns_type_names_host(answer->qtype))
		return;
	struct learnt_question question = question_of(answer);
	struct learnt_addrs old, addrs = {0};
	bool answered[AFI_IPV6 + 1] = {[AFI_IPV4] = answer->qtype == DNS_A && answer->denied,
	                               [AFI_IPV6] = answer->qtype == DNS_AAAA && answer->denied};
	bool stays_inside = answer->denied;

	for (size_t i = 0; i < answer->addr_count; i++) {
		struct prefix host = prefix_host(answer->client.iid, &answer->addrs[i]);

		answered[host.addr.afi] = true;
		if (site_is_remote(&conf->site, &host))
			learnt_addrs_add(&addrs, &host.addr);
		stays_inside |= answer_is_block(&host.addr) || site_holds(&conf->site, &host.addr);
	}
	/* A and AAAA records come in separate answers, and each speaks only for its own family. */
	learnt_get(learnt, &question, &old);
	for (size_t i = 0; i < old.count; i++) {
		if (addr_equal(&old.at[i], &nowhere))
			stays_inside = true; /* only a remote answer ends that */
		else if (!answered[old.at[i].afi])
			learnt_addrs_add(&addrs, &old.at[i]);
	}
	/* This holds for every subnet, except one that has a remote answer of its own. */
	if (stays_inside && !addrs.count)
		learnt_put(learnt, &question, 0, &(struct learnt_addrs){1, {nowhere}});
	else
		learnt_put(learnt, &question, question.client.len, &addrs);
}

bool memory_recall(const struct learnt *learnt, const struct trigger *query,
                   struct learnt_addrs *addrs)
{
	return learnt_get(learnt, &(struct learnt_question){query->name, query->client}, addrs);
}
