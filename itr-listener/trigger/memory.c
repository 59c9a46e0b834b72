#include "itr-listener/trigger/memory.h"

#include "router/site.h"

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
	bool answered[AFI_IPV6 + 1] = {false};

	for (size_t i = 0; i < answer->addr_count; i++) {
		struct prefix host = prefix_host(answer->client.iid, &answer->addrs[i]);

		answered[host.addr.afi] = true;
		if (site_is_remote(&conf->site, &host))
			learnt_addrs_add(&addrs, &host.addr);
	}
	/* A and AAAA records come in separate answers, and each speaks only for its own family. */
	learnt_get(learnt, &question, &old);
	for (size_t i = 0; i < old.count; i++)
		if (!answered[old.at[i].afi])
			learnt_addrs_add(&addrs, &old.at[i]);
	learnt_put(learnt, &question, question.client.len, &addrs);
}

bool memory_recall(const struct learnt *learnt, const struct trigger *query,
                   struct learnt_addrs *addrs)
{
	return learnt_get(learnt, &(struct learnt_question){query->name, query->client}, addrs);
}
