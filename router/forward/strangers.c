/* `check-source`: a packet from the tunnel must come from a locator of its source's mapping. */
#include "router/router.h"
#include "router/scope.h"

enum sender_state strangers_judge(struct builtin *builtin, const struct prefix *source,
                                  const struct addr *sender, bool may_ask)
{
	const struct builtin_site *site = &builtin->site;
	const struct builtin_conf *conf = site->conf;

	if (!conf->check_source ||
	    prefixes_hold(conf->proxy_itrs.at, conf->proxy_itrs.count, sender))
		return SENDER_LISTED;
	if (!scope_may_be_eid(site, source))
		return SENDER_STRANGER;
	return builtin->ops->check_sender(builtin->ctx, source, sender, may_ask);
}

static void refuse(struct builtin *builtin, enum sender_state state)
{
	if (state == SENDER_STRANGER)
		builtin->counters.dropped.stranger++;
	else
		builtin->counters.dropped.unverified++;
}

struct waited {
	struct builtin *builtin;
	struct prefix source;
};

/* A line may hold forged packets among true ones. */
static void judge_again(void *ctx, struct packet *packet)
{
	const struct waited *waited = ctx;
	struct builtin *builtin = waited->builtin;
	enum sender_state state = strangers_judge(builtin, &waited->source, &packet->sender, false);
	struct iovec parts[] = {{&packet->offload, sizeof(packet->offload)},
	                        {packet->data, packet->ip.len}};

	if (state == SENDER_LISTED)
		inbound_write(builtin, parts, 1);
	else
		refuse(builtin, state);
}

static void release(struct builtin *builtin, struct queue_line *line)
{
	queue_release(&builtin->unverified, line, judge_again,
	              &(struct waited){builtin, line->destination});
}

bool strangers_admit(struct builtin *builtin, uint32_t iid, const struct packet *packet)
{
	struct prefix source = prefix_host(iid, &packet->ip.source);
	enum sender_state state = strangers_judge(builtin, &source, &packet->sender, true);

	if (state == SENDER_LISTED) {
		struct queue_line *line = queue_find(&builtin->unverified, &source);

		if (line)
			release(builtin, line);
		kernel_learn(builtin->kernel, &source, NULL);
		return true;
	}
	if (state != SENDER_PENDING || !queue_add(&builtin->unverified, &source, packet))
		refuse(builtin, state);
	return false;
}

void strangers_mapping_arrived(struct builtin *builtin, const struct prefix *eid)
{
	static const struct addr nobody;
	struct tree_walk walk;

	TREE_EACH (struct queue_line, line, &builtin->unverified.lines, eid, walk)
		if (strangers_judge(builtin, &walk.at, &nobody, false) != SENDER_PENDING)
			release(builtin, line);
}

void strangers_expired(void *ctx, const struct queue_line *line)
{
	((struct builtin *)ctx)->counters.dropped.unverified += line->count;
}
