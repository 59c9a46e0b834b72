#include "mapping-server/mirror/private.h"

#include <stdlib.h>

static struct mirror *new_mirror(struct mirrors *mirrors, const struct resolver_conf *conf)
{
	struct mirror *mirror = NEW(struct mirror);

	mirror->owner.kind = OWNER_MIRROR;
	mirror->mirrors = mirrors;
	mirror->reviews.started = env_now(mirrors->env);
	memcpy(mirror->host, conf->host, sizeof(mirror->host));
	mirror->sync = sync_new(mirrors->env->net, &copy_sink, mirror, &mirrors->counters);
	copies_init(mirror);
	list_init(&mirror->rechecks);
	return mirror;
}

static bool is_mirrors(void *ctx, UNUSED const struct prefix *eid, const struct claim *claim)
{
	return claim->owner == ctx;
}

static void free_mirror(struct mirror *mirror)
{
	if (mirror->owner.claims)
		table_prune(mirror->mirrors->table, is_mirrors, &mirror->owner);
	sync_unsubscribe(mirror->sync);
	sync_free(mirror->sync);
	copies_clear(mirror);
	rechecks_forget(mirror);
	free(mirror);
}

/* Our ITR Identifier must outlive a restart, so its default comes from our address. */
static uint32_t itr_id_for(const struct mirrors *mirrors, const struct addr *peer)
{
	struct endpoint local = mirrors->env->net->local(mirrors->env->net, peer);

	if (mirrors->env->conf->itr_id)
		return mirrors->env->conf->itr_id;
	return (uint32_t)hash_addr(local.port, &local.addr);
}

static void configure(struct mirror *mirror, const struct resolver_conf *conf)
{
	struct net *net = mirror->mirrors->env->net;
	struct addr addr;

	mirror->conf = conf;
	if (!net->host(net, conf->host, &addr))
		return;
	mirror->peer = (struct endpoint){addr, (uint16_t)conf->port};
	sync_configure(mirror->sync, conf, &addr, itr_id_for(mirror->mirrors, &addr));
}

static struct mirror *take_or_make(struct mirrors *mirrors, const struct resolver_conf *conf)
{
	for (size_t i = 0; i < mirrors->count; i++) {
		struct mirror *mirror = mirrors->at[i];

		if (strcmp(mirror->host, conf->host) == 0) {
			mirrors->at[i] = mirrors->at[--mirrors->count];
			return mirror;
		}
	}
	return new_mirror(mirrors, conf);
}

static void free_all(struct mirrors *mirrors)
{
	while (mirrors->count)
		free_mirror(mirrors->at[--mirrors->count]);
}

void mirrors_configure(struct mirrors *mirrors)
{
	struct mirror *kept[MIRRORS_MAX];
	size_t count = mirrors->env->conf->mirrors.count;

	for (size_t i = 0; i < count; i++)
		kept[i] = take_or_make(mirrors, &mirrors->env->conf->mirrors.at[i]);
	free_all(mirrors);
	timer_hasten(&mirrors->news, 0);
	for (size_t i = 0; i < count; i++) {
		mirrors->at[mirrors->count++] = kept[i];
		configure(kept[i], &mirrors->env->conf->mirrors.at[i]);
	}
}

/*
 * A subscription notices by itself that its server is down. A mirror that only retrieves in bulk
 * learns of it here.
 */
static void on_liveness(void *ctx, const struct addr *server, enum liveness_news news)
{
	struct mirrors *mirrors = ctx;

	for (size_t i = 0; i < mirrors->count; i++) {
		struct mirror *mirror = mirrors->at[i];
		struct copy *copy = &mirror->copies[0];

		if (!sync_uses(mirror->sync, server))
			continue;
		if (news == SERVER_SILENT) {
			sync_resolver_failed(mirror->sync, server);
			if (!mirror->conf->subscribe.count)
				copy_doubt(copy);
			continue;
		}
		if (copy->broken && !mirror->conf->subscribe.count)
			sync_restart(mirror->sync);
		if (news == SERVER_BACK)
			sync_hasten(mirror->sync);
	}
}

void mirrors_init(struct mirrors *mirrors, struct server_env *env, struct table *table,
                  void (*progress)(void *ctx), void *ctx)
{
	*mirrors = (struct mirrors){env, table};
	mirrors->exchanges.net = env->net;
	liveness_init(&mirrors->liveness, &mirrors->exchanges, on_liveness, mirrors);
	timer_init(&mirrors->vet, env->net->clock, vet_sites, mirrors);
	timer_init(&mirrors->news, env->net->clock, progress, ctx);
}

void mirrors_clear(struct mirrors *mirrors)
{
	free_all(mirrors);
	liveness_clear(&mirrors->liveness);
	timer_stop(&mirrors->news);
	timer_stop(&mirrors->vet);
}

static bool take_review(struct mirror *mirror, const struct datagram *datagram)
{
	struct server_env *env = mirror->mirrors->env;
	struct review review;
	enum review_scope scope = addr_equal(&mirror->peer.addr, &datagram->from.addr)
	                                  ? review_take(&mirror->reviews, env->net, datagram,
	                                                &mirror->conf->key, &review)
	                                  : REVIEW_FORGED;

	if (scope < REVIEW_LISTED)
		return scope != REVIEW_FORGED;
	revocations_relay(env->revocations, &review, scope == REVIEW_ALL);
	/* Nothing would push the withdrawals of what we only retrieve. */
	if (mirror->conf->bulk.count)
		sync_restart(mirror->sync);
	return true;
}

bool mirrors_take_notice(struct mirrors *mirrors, const struct datagram *datagram)
{
	bool taken = false;

	for (size_t i = 0; i < mirrors->count; i++)
		taken |= sync_take_notice(mirrors->at[i]->sync, datagram) ||
		         take_review(mirrors->at[i], datagram);
	return taken;
}

bool mirrors_receive(struct mirrors *mirrors, const struct datagram *datagram)
{
	struct reader r = reader_of(datagram->data, datagram->len);
	struct map_reply reply;

	for (size_t i = 0; i < mirrors->count; i++)
		if (sync_receive(mirrors->at[i]->sync, datagram))
			return true;
	return mirrors->count && map_reply_parse(&r, &reply) &&
	       exchanges_answer(&mirrors->exchanges, reply.nonce, &reply, &datagram->from.addr);
}

bool mirrors_include(const struct mirrors *mirrors, const struct site *site,
                     const struct addr *peer)
{
	for (size_t i = 0; i < mirrors->count; i++)
		if (addr_equal(&mirrors->at[i]->peer.addr, peer))
			return true;
	return site->conf->mirror;
}

struct endpoint mirror_endpoint(const struct owner *owner)
{
	return CONTAINER_OF(owner, const struct mirror, owner)->peer;
}

json_t *mirror_describe(const struct mirror *mirror)
{
	bool known = mirror->peer.addr.afi;
	json_t *row = json_pack("{ss ss ss sI}", "role", "mirror", "address",
	                        known ? ADDR_TEXT(&mirror->peer.addr) : mirror->host, "state",
	                        known ? "configured" : "unresolved", "mappings",
	                        (json_int_t)mirror->owner.claims);

	sync_describe(mirror->sync, row);
	return row;
}
