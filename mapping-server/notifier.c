#include "mapping-server/notifier.h"

#define SOURCES_MAX 4

static size_t add_source(struct addr *sources, size_t count, const struct addr *source,
                         const struct addr *to)
{
	if (count < SOURCES_MAX && source->afi == to->afi && addr_is_unicast(source) &&
	    (!addr_is_loopback(source) || addr_is_loopback(to)) &&
	    !addrs_include(sources, count, source))
		sources[count++] = *source;
	return count;
}

/*
 * A router takes a notice only from the server address that it has configured. If we cannot tell
 * which of ours that is, we send from several.
 */
static size_t choose_sources(const struct notifier *notifier, const struct recipient *recipient,
                             struct addr *sources)
{
	const struct ms_conf *conf = notifier->env->conf;
	const struct addr *to = &recipient->to.addr;
	struct endpoint routed = notifier->env->net->local(notifier->env->net, to);
	size_t count = add_source(sources, 0, &recipient->local, to);

	if (count)
		return count;
	count = add_source(sources, count, &routed.addr, to);
	count = add_source(sources, count, &notifier->known_as[to->afi], to);
	for (size_t i = 0; i < conf->listen.count; i++)
		count = add_source(sources, count,
		                   &conf->listen.at[(recipient->sent + i) % conf->listen.count],
		                   to);
	return recipient->to.port == conf->port && addrs_include(sources, count, to) ? 0 : count;
}

static void send_sealed(struct notifier *notifier, const struct endpoint *to,
                        const struct addr *from, struct site_notice *notice,
                        const struct secret *key)
{
	struct net *net = notifier->env->net;
	uint8_t bytes[LISP_DATAGRAM_MAX];
	struct writer w = WRITER_OF(bytes);

	notifier->stamp = MAX(notifier->stamp + 1, (uint64_t)clock_wall(net->clock));
	notice->stamp = notifier->stamp;
	site_notice_put(&w, notice, key);
	net->send(net, to, from, bytes, w.len);
}

size_t notifier_send(struct notifier *notifier, struct recipient *recipient,
                     struct site_notice *notice)
{
	const struct site_keys *keys = &recipient->site->keys;
	struct addr sources[SOURCES_MAX];
	size_t count = choose_sources(notifier, recipient, sources);

	for (size_t i = 0; i < count; i++)
		for (size_t key = 0; key < keys->count; key++)
			send_sealed(notifier, &recipient->to, &sources[i], notice,
			            keys->at[key].secret);
	recipient->sent++;
	return count * keys->count;
}

bool rloc_is_single(const struct prefix *rloc)
{
	return rloc->len == addr_bits(&rloc->addr) && addr_is_unicast(&rloc->addr);
}
