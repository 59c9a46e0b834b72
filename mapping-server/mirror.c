#include "mapping-server/mirror.h"

#include <stdlib.h>

/* How long a record stays after two retrievals in a row began without bringing it again. */
#define STALE_SPAN MINUTE

/* The records that came since one retrieval began: a lease for each enum sync_kind. */
struct generation {
	struct lease *leases[2];
	bool used;
};

struct part {
	struct generation current, previous;
	usec until; /* of the subscription; 0 if there is none */
};

struct mirror {
	struct owner owner;
	struct mirrors *mirrors;
	char host[CONF_TEXT_SIZE];
	struct endpoint peer; /* AFI_NONE while the host is unknown */
	struct sync *sync;
	struct part parts[SYNC_PEERINGS];
};

static void end_generation(struct mirror *mirror, struct generation *generation, usec span)
{
	for (size_t i = 0; i < ARRAY_LEN(generation->leases); i++)
		lease_end(mirror->mirrors->table, generation->leases[i], span);
	*generation = (struct generation){0};
}

static void set_lease(struct mirror *mirror, struct generation *generation, usec until)
{
	if (generation->leases[SYNC_SUBSCRIBED])
		lease_set(mirror->mirrors->table, generation->leases[SYNC_SUBSCRIBED],
		          until - env_now(mirror->mirrors->env));
}

static void on_begin(void *ctx, unsigned index)
{
	struct mirror *mirror = ctx;
	struct part *part = &mirror->parts[index];

	if (part->current.leases[SYNC_BULK] && !part->current.used)
		return;
	end_generation(mirror, &part->previous, STALE_SPAN);
	part->previous = part->current;
	part->current = (struct generation){{lease_new(), lease_new()}};
	if (part->until)
		set_lease(mirror, &part->current, part->until);
}

static void on_end(void *ctx, unsigned index)
{
	struct mirror *mirror = ctx;

	end_generation(mirror, &mirror->parts[index].previous, 0);
}

static void on_lease(void *ctx, unsigned index, usec until)
{
	struct mirror *mirror = ctx;
	struct part *part = &mirror->parts[index];

	part->until = until;
	set_lease(mirror, &part->current, until);
	set_lease(mirror, &part->previous, until);
}

static void on_record(void *ctx, unsigned index, enum sync_kind kind, const struct record *record)
{
	struct mirror *mirror = ctx;
	struct mirrors *mirrors = mirror->mirrors;
	struct part *part = &mirror->parts[index];

	if (record_is_withdrawal(record)) {
		table_withdraw(mirrors->table, &mirror->owner, &record->eid);
		return;
	}
	if (!part->current.leases[kind])
		on_begin(mirror, index);
	part->current.used = true;
	struct claim_terms terms = {
	        .lifetime = kind == SYNC_BULK ? record->ttl * MINUTE : 0,
	        .lease = part->current.leases[kind],
	        .proxy_reply = !record_is_hint(record),
	};

	if (!table_claim(mirrors->table, &mirror->owner, record, &terms))
		mirrors->env->counters.mirror_overflows++;
}

static const struct sync_sink sink = {on_begin, on_record, on_end, on_lease};

static struct mirror *new_mirror(struct mirrors *mirrors, const struct resolver_conf *conf)
{
	struct mirror *mirror = NEW(struct mirror);

	mirror->owner.kind = OWNER_MIRROR;
	mirror->mirrors = mirrors;
	memcpy(mirror->host, conf->host, sizeof(mirror->host));
	mirror->sync = sync_new(mirrors->env->net, &sink, mirror, &mirrors->counters);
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
	for (size_t i = 0; i < SYNC_PEERINGS; i++) {
		end_generation(mirror, &mirror->parts[i].current, 0);
		end_generation(mirror, &mirror->parts[i].previous, 0);
	}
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

void mirrors_configure(struct mirrors *mirrors)
{
	struct mirror *kept[MIRRORS_MAX];
	size_t count = mirrors->env->conf->mirrors.count;

	for (size_t i = 0; i < count; i++)
		kept[i] = take_or_make(mirrors, &mirrors->env->conf->mirrors.at[i]);
	mirrors_clear(mirrors);
	for (size_t i = 0; i < count; i++) {
		mirrors->at[mirrors->count++] = kept[i];
		configure(kept[i], &mirrors->env->conf->mirrors.at[i]);
	}
}

void mirrors_clear(struct mirrors *mirrors)
{
	while (mirrors->count)
		free_mirror(mirrors->at[--mirrors->count]);
}

bool mirrors_receive(struct mirrors *mirrors, const struct datagram *datagram)
{
	for (size_t i = 0; i < mirrors->count; i++)
		if (sync_receive(mirrors->at[i]->sync, datagram))
			return true;
	return false;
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
