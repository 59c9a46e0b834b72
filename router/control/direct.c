#include "router/control/direct.h"

#include "lisp/unsupported.h"
#include "wire/ecm.h"

struct addr direct_own_locator(const struct router_env *env)
{
	const struct router_conf *conf = env->site;
	struct addr resolver;

	if (conf->rlocs.count)
		return conf->rlocs.at[0].addr;
	if (conf->resolvers.count && env->net->host(env->net, conf->resolvers.at->host, &resolver))
		return env->net->local(env->net, &resolver).addr;
	return (struct addr){0};
}

bool direct_send(const struct router_env *env, const struct addr *to, struct map_request *request,
                 const struct prefix *eid)
{
	uint8_t bytes[LISP_DATAGRAM_MAX];
	struct writer w = WRITER_OF(bytes);

	struct addr local =
	        request->rloc_count ? request->rlocs[0] : env->net->local(env->net, to).addr;

	request->rlocs[0] = net_outside(env->net, &local);
	request->rloc_count = 1;
	map_request_put(&w, request, &(struct question){.eid = *eid}, 1);
	if (request->rlocs[0].afi == AFI_NONE || !addr_is_unicast(to) || w.full)
		return false;
	env->net->send(env->net, &(struct endpoint){*to, (uint16_t)env->site->port}, &local, bytes,
	               w.len);
	return true;
}

void direct_solicit(const struct router_env *env, const struct addr *to,
                    const struct prefix *changed, const struct prefix *its_eid)
{
	/* Deployed routers take the Source-EID as what changed, and the record as their own. */
	struct map_request request = {.smr = true,
	                              .dont_reply = true,
	                              .nonce = env->net->random(env->net),
	                              .source = prefix_host(changed->iid, &changed->addr)};

	env->counters->smrs_sent += direct_send(env, to, &request, its_eid);
}

/* The sender itself if it is listed, else the first that we can reach. */
static struct addr choose_itr_rloc(const struct router_env *env, const struct map_request *request,
                                   const struct addr *sender)
{
	for (size_t i = 0; i < request->rloc_count; i++)
		if (addr_equal(&request->rlocs[i], sender))
			return *sender;
	for (size_t i = 0; i < request->rloc_count; i++)
		if (addr_is_unicast(&request->rlocs[i]) &&
		    env->net->local(env->net, &request->rlocs[i]).addr.afi != AFI_NONE)
			return request->rlocs[i];
	return (struct addr){0};
}

void incoming_unreadable(const struct router_env *env, const struct reader *r,
                         const struct addr *from)
{
	if (r->status == WIRE_UNSUPPORTED)
		unsupported_dropped(&env->counters->unsupported, from);
	else
		env->counters->malformed++;
}

bool incoming_parse(const struct router_env *env, const struct datagram *datagram,
                    struct incoming *incoming)
{
	struct reader r = reader_of(datagram->data, datagram->len);
	struct ecm ecm;

	incoming->reply_to.port = datagram->from.port;
	incoming->encapsulated = lisp_type(datagram->data, datagram->len) == LISP_ECM;
	if (incoming->encapsulated && ecm_parse(&r, &ecm)) {
		incoming->reply_to.port = ecm.from.port;
		r = ecm.message;
	}
	if (!reader_ok(&r) || !map_request_parse(&r, &incoming->request)) {
		incoming_unreadable(env, &r, &datagram->from.addr);
		return false;
	}
	unsupported_skipped(&env->counters->unsupported, incoming->request.skipped,
	                    &datagram->from.addr);
	incoming->reply_to.addr = choose_itr_rloc(env, &incoming->request, &datagram->from.addr);
	return true;
}
