/* The ETR's database, and the choice between the two transports. */
#include "mapping-client/registrar/private.h"

#include <stdlib.h>

#include "base/log.h"

static void pump(void *ctx)
{
	struct registrar *registrar = ctx;

	if (registrar->session.up)
		etr_session_pump(registrar);
	else if (registrar->server.addr.afi)
		periodic_pump(registrar);
}

struct registrar *registrar_new(struct net *net, const struct xtr_id *id,
                                const struct registrar_observer *observer, void *ctx,
                                struct registrar_counters *counters)
{
	struct registrar *registrar = NEW(struct registrar);

	registrar->net = net;
	registrar->id = *id;
	if (observer)
		registrar->observer = *observer;
	registrar->ctx = ctx;
	registrar->counters = counters;
	list_init(&registrar->due);
	timer_init(&registrar->pump, net->clock, pump, registrar);
	periodic_init(registrar);
	etr_session_init(registrar);
	return registrar;
}

void registrar_free(struct registrar *registrar)
{
	struct tree_walk walk;

	if (!registrar)
		return;
	if (registrar->session.channel.stream)
		stream_close(registrar->session.channel.stream);
	timer_stop(&registrar->session.timeout);
	timer_stop(&registrar->session.overdue);
	timer_stop(&registrar->pump);
	periodic_stop(registrar);
	TREE_EACH (struct etr_entry, entry, &registrar->entries, NULL, walk)
		etr_free(registrar, entry);
	pool_release(&registrar->pool);
	explicit_bzero(registrar, sizeof(*registrar));
	free(registrar);
}

static bool same_association(const struct server_conf *a, const struct server_conf *b)
{
	return a->port == b->port && secret_equal(&a->key, &b->key) && a->key_id == b->key_id &&
	       a->algorithm == b->algorithm && a->reliable == b->reliable &&
	       a->dialect == b->dialect;
}

static bool rekey(struct registrar *registrar, const struct tcp_auth *auth)
{
	struct stream *stream = registrar->session.channel.stream;

	return tcp_auth_equal(&registrar->conf.tcp.auth, auth) ||
	       (stream && stream_rekey(stream, auth));
}

void registrar_configure(struct registrar *registrar, const struct server_conf *conf,
                         const struct addr *peer)
{
	struct addr local = registrar->net->local(registrar->net, peer).addr;
	bool same = addr_equal(peer, &registrar->server.addr) &&
	            addr_equal(&local, &registrar->local) &&
	            same_association(conf, &registrar->conf) && rekey(registrar, &conf->tcp.auth);
	bool resend = !same || conf->proxy_reply != registrar->conf.proxy_reply;

	if (!same) {
		etr_session_reset(registrar, "the configuration changed");
		registrar->session.not_before = registrar->session.failures = 0;
		registrar->udp.unanswered = 0;
		registrar->udp.without_r_bit = false;
	}
	registrar->conf = *conf;
	memset(&registrar->conf.tcp.keys, 0, sizeof(conf->tcp.keys)); /* the caller's memory */
	registrar->server = (struct endpoint){*peer, (uint16_t)conf->port};
	registrar->local = local;
	if (resend) {
		etr_event_all(registrar, ETR_CHANGE);
		timer_hasten(&registrar->pump, 0);
	}
	periodic_start(registrar, NEVER);
}

static struct etr_entry *entry_for(struct registrar *registrar, const struct prefix *eid)
{
	struct etr_entry *entry = tree_find(&registrar->entries, eid);

	if (!entry) {
		entry = pool_take(&registrar->pool, sizeof(*entry));
		tree_insert(&registrar->entries, &entry->node, eid);
		registrar->in_state[ETR_NO_STATE]++;
	}
	return entry;
}

void registrar_set(struct registrar *registrar, const struct record *record)
{
	struct etr_entry *entry = entry_for(registrar, &record->eid);
	struct locset *locators =
	        locset_get(&registrar->locsets, record->locators, record->locator_count);
	bool same = locators == entry->locators && record->ttl == entry->ttl &&
	            record->version == entry->version && record->action == entry->action;

	locset_drop(&registrar->locsets, entry->locators);
	entry->locators = locators;
	entry->ttl = record->ttl;
	entry->version = record->version;
	entry->action = record->action;
	if (entry->state == ETR_NO_STATE)
		etr_event(registrar, entry, ETR_CREATION);
	else if (!same)
		etr_event(registrar, entry, ETR_CHANGE);
	else
		return;
	if (record_is_withdrawal(record))
		etr_event(registrar, entry, ETR_DELETION);
	periodic_start(registrar, NEVER);
}

void registrar_prune(struct registrar *registrar, bool (*keep)(void *ctx, const struct prefix *eid),
                     void *ctx)
{
	struct tree_walk walk;

	TREE_EACH (struct etr_entry, entry, &registrar->entries, NULL, walk)
		if (!keep || !keep(ctx, &walk.at))
			etr_event(registrar, entry, ETR_DELETION);
}

static void start_over(struct registrar *registrar, const char *why)
{
	etr_session_reset(registrar, why);
	registrar->session.not_before = registrar->session.failures = 0;
	periodic_start(registrar, 0);
}

/* A session that owes answers may be deep in TCP's own back-off, so a new one is faster. */
void registrar_hasten(struct registrar *registrar)
{
	bool flowing = clock_now(registrar->net->clock) - registrar->session.answered_at < SECOND;

	if (registrar->session.up ? registrar->session.owed && !flowing
	                          : registrar->session.channel.stream != NULL)
		start_over(registrar, "the server was out of reach");
	else if (!registrar->session.up)
		periodic_retry(registrar);
}

void registrar_renew(struct registrar *registrar, const struct prefix *eid)
{
	struct etr_entry *entry = tree_find(&registrar->entries, eid);

	if (entry)
		etr_event(registrar, entry, registrar->session.up ? ETR_REFRESH : ETR_TIMER);
}

void registrar_confirm(struct registrar *registrar, const struct prefix *eid)
{
	struct etr_entry *entry = tree_find(&registrar->entries, eid);

	if (entry)
		etr_set_confirmed(registrar, entry, false);
	registrar_renew(registrar, eid);
}

void registrar_disclaim(struct registrar *registrar, const struct prefix *host)
{
	struct site_notice notice = {NOTICE_DISCLAIM, registrar_next_register(registrar).auth.nonce,
	                             .id = registrar->id, .host = *host};
	uint8_t bytes[LISP_DATAGRAM_MAX];
	struct writer w = WRITER_OF(bytes);

	site_notice_put(&w, &notice, &registrar->conf.key);
	registrar->net->send(registrar->net, &registrar->server, NULL, bytes, w.len);
}

uint64_t registrar_last_nonce(const struct registrar *registrar)
{
	return registrar->last_nonce;
}

void registrar_skip_nonces(struct registrar *registrar, uint64_t last)
{
	registrar->last_nonce = MAX(registrar->last_nonce, last);
}

/* A replay of this notice does nothing, once our nonces are a second past its stamp. */
bool registrar_take_nonce(struct registrar *registrar, const struct datagram *datagram)
{
	struct site_notice notice;

	if (!addr_equal(&datagram->from.addr, &registrar->server.addr) ||
	    !site_notice_parse(datagram->data, datagram->len, &notice) ||
	    notice.kind != NOTICE_NONCE ||
	    memcmp(&notice.id, &registrar->id, sizeof(notice.id)) != 0 ||
	    !site_notice_verify(datagram->data, datagram->len, &registrar->conf.key, &notice))
		return false;
	if (notice.stamp <= registrar->last_nonce) {
		bool fresh = registrar->last_nonce - notice.stamp < SECOND;

		if (fresh && !registrar->session.up)
			periodic_overtaken(registrar);
		return fresh;
	}
	log_limited(LEVEL_WARNING,
	            "Map-Server %s has had a later nonce from us: our clock has gone back, or "
	            "another router has our itr-id",
	            ADDR_TEXT(&registrar->server.addr));
	registrar->last_nonce = notice.stamp;
	if (!registrar->session.up)
		periodic_retry(registrar);
	return true;
}

bool registrar_take_notice(struct registrar *registrar, const struct datagram *datagram)
{
	usec started;

	if (!addr_equal(&datagram->from.addr, &registrar->server.addr) ||
	    !restart_take(&registrar->restarts, datagram, &registrar->conf.key,
	                  clock_now(registrar->net->clock), &started))
		return false;
	if (!registrar->session.up || registrar->session.up_since < started)
		start_over(registrar, "the server has restarted");
	return true;
}

struct registrar_status registrar_status(const struct registrar *registrar)
{
	const size_t *in_state = registrar->in_state;

	return (struct registrar_status){
	        .reliable = registrar->session.up,
	        .accepted = in_state[ETR_STABLE] + registrar->confirmed,
	        .rejected = in_state[ETR_REJECTED],
	        .waiting = in_state[ETR_ACK_WAIT] + in_state[ETR_PERIODIC] - registrar->confirmed,
	        .unsent = registrar->unsent + registrar->session.owed_for_withdrawals,
	};
}

bool registrar_waits_for(const struct registrar *registrar, const struct prefix *eid)
{
	const struct etr_entry *entry = tree_find(&registrar->entries, eid);

	return entry && (entry->state == ETR_ACK_WAIT ||
	                 (entry->state == ETR_PERIODIC && !entry->confirmed));
}

void registrar_describe(const struct registrar *registrar, json_t *row)
{
	struct registrar_status status = registrar_status(registrar);

	json_object_set_new(row, "transport", json_string(status.reliable ? "tcp" : "udp"));
	json_object_set_new(row, "accepted", json_integer((json_int_t)status.accepted));
	json_object_set_new(row, "rejected", json_integer((json_int_t)status.rejected));
	json_object_set_new(row, "waiting", json_integer((json_int_t)status.waiting));
}
