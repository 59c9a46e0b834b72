#include "lisp/trigger/sender.h"

#include <openssl/rand.h>
#include <stdlib.h>
#include <sys/mman.h>

#include "base/containers/hash.h"
#include "base/daemon/clock.h"
#include "wire/dns.h"

#define HUGE_PAGE (2 << 20)
#define NANOSECONDS 1000000000

struct trigger_sender {
	struct trigger_senders *all;
	struct trigger_sender_io *io;
	struct trigger_sender *next;
	uint64_t random;
	_Atomic uint64_t counters[SENDER_COUNTER_COUNT];
	struct status_requests requests;
	struct answer answer;
};

struct trigger_senders *trigger_senders_new(const struct trigger_conf *conf)
{
	struct trigger_senders *senders = NULL;
	uint64_t seed;

	if (RAND_bytes((unsigned char *)&seed, sizeof(seed)) != 1)
		return NULL;
	/* Each answer reads a random place in the table, which is cheapest on one huge page. */
	if (posix_memalign((void **)&senders, HUGE_PAGE, sizeof(*senders)) != 0)
		return NULL;
	madvise(senders, HUGE_PAGE, MADV_HUGEPAGE);
	memset(senders, 0, sizeof(*senders));
	senders->conf = conf;
	senders->seed = seed;
	senders->links.count = 1;
	senders->links.at->groups = trigger_conf_choose(conf, 0);
	pthread_mutex_init(&senders->listeners.lock, NULL);
	return senders;
}

struct trigger_sender *trigger_sender_new(struct trigger_senders *senders,
                                          struct trigger_sender_io *io)
{
	uint64_t seeds[2];

	if (RAND_bytes((unsigned char *)seeds, sizeof(seeds)) != 1)
		return NULL;
	struct trigger_sender *sender = calloc(1, sizeof(*sender));

	if (!sender)
		return NULL;
	sender->all = senders;
	sender->io = io;
	sender->random = seeds[0];
	status_requests_init(&sender->requests, &senders->listeners, seeds[1]);
	sender->next = senders->first;
	while (!atomic_compare_exchange_weak(&senders->first, &sender->next, sender))
		;
	return sender;
}

void trigger_senders_free(struct trigger_senders *senders)
{
	if (!senders)
		return;
	for (struct trigger_sender *sender = senders->first, *next; sender; sender = next) {
		next = sender->next;
		free(sender);
	}
	pthread_mutex_destroy(&senders->listeners.lock);
	free(senders);
}

uint64_t trigger_senders_count(const struct trigger_senders *senders,
                               enum trigger_sender_counter counter)
{
	uint64_t sum = 0;

	for (const struct trigger_sender *sender = senders->first; sender; sender = sender->next)
		sum += sender->counters[counter];
	return sum;
}

size_t trigger_senders_memory(const struct trigger_senders *senders)
{
	size_t size = sizeof(*senders);

	for (const struct trigger_sender *sender = senders->first; sender; sender = sender->next)
		size += sizeof(*sender);
	return size;
}

/* A counter has one writer, so it needs no locked instruction. */
static void count(struct trigger_sender *sender, enum trigger_sender_counter counter,
                  uint64_t amount)
{
	_Atomic uint64_t *at = &sender->counters[counter];

	atomic_store_explicit(at, atomic_load_explicit(at, memory_order_relaxed) + amount,
	                      memory_order_relaxed);
}

static uint32_t take_status(struct trigger_sender *sender, const uint8_t *data, size_t len,
                            struct trigger_status *status)
{
	const struct secret *key = &sender->all->conf->key;
	uint64_t stamp; /* not needed: a recent token proves a status fresh */

	if (key->len && !seal_verify(data, len, key, &stamp))
		return 0;
	struct reader r = reader_of(data, key->len ? len - SEAL_SIZE : len);

	return trigger_status_parse(&r, status) ? status_requests_hear(&sender->requests, status)
	                                        : 0;
}

bool trigger_sender_read(struct trigger_sender *sender, struct sender_news *news)
{
	uint8_t data[128];
	long len = sender->io->receive(sender->io, data, sizeof(data), &news->from);

	if (len < 0)
		return false;
	news->listener = take_status(sender, data, (size_t)len, &news->status);
	count(sender, news->listener ? COUNT_statuses_received : COUNT_statuses_refused, 1);
	return true;
}

void trigger_sender_receive(struct trigger_sender *sender)
{
	struct sender_news news;

	for (size_t i = 0; i < STATUSES_AT_ONCE && trigger_sender_read(sender, &news); i++)
		;
}

/*
 * A held answer is stamped a millisecond later. If its status shows that a listener has restarted,
 * the other triggers of the same clock tick then count as lost, and are sent again.
 */
static usec stamp_of(const struct listeners *listeners, const struct hold *hold, usec now)
{
	return listeners_stamp(listeners, now) + (hold ? MSEC : 0);
}

static int64_t rate_cost(const struct trigger_senders *senders)
{
	return NANOSECONDS / senders->conf->rate;
}

static bool rate_allows(const struct trigger_senders *senders, usec now)
{
	return senders->rate_full_at + rate_cost(senders) - now * 1000 <= NANOSECONDS;
}

/* Charges even beyond the rate, so that all datagrams of one look-up are sent, or none. */
static void rate_charge(struct trigger_senders *senders, usec now)
{
	int64_t full_at = senders->rate_full_at;

	while (!atomic_compare_exchange_weak(&senders->rate_full_at, &full_at,
	                                     MAX(full_at, now * 1000) + rate_cost(senders)))
		;
}

/* Sends the first datagram of a trigger, and takes its addresses off. False if no group got it. */
static bool send_datagram(struct trigger_sender *sender, struct trigger *trigger,
                          struct trigger_way way, uint32_t groups, usec now)
{
	const struct trigger_conf *conf = sender->all->conf;
	uint8_t data[LISP_DATAGRAM_MAX];
	struct writer w = WRITER_OF(data);
	size_t taken = trigger_put(&w, trigger, hash_u64(0, sender->random++));

	if (taken)
		trigger->addrs += taken;
	trigger->addr_count = taken ? trigger->addr_count - taken : 0;
	if (conf->key.len)
		seal_put(&w, (uint64_t)clock_wall(&(struct clock){0}), &conf->key);
	size_t reached =
	        w.full ? 0 : sender->io->send(sender->io, groups, way.index, data, w.len, now);

	count(sender, COUNT_send_failures, (size_t)__builtin_popcount(groups) - reached);
	return reached > 0;
}

struct trigger_way trigger_sender_way(struct trigger_sender *sender,
                                      const struct trigger_client *client, usec now)
{
	return sender->io->choose ? sender->io->choose(sender->io, &sender->all->links, client, now)
	                          : (struct trigger_way){0};
}

/* `hold` may be NULL. False if some datagram reached no group. */
static bool send_trigger(struct trigger_sender *sender, struct trigger trigger,
                         struct trigger_way way, struct hold *hold, usec now)
{
	struct trigger_senders *all = sender->all;
	bool all_sent = true;

	do {
		if (hold)
			trigger.token = status_requests_add(&sender->requests, TOKEN_READY, hold,
			                                    stamp_of(&all->listeners, hold, now));
		bool sent =
		        send_datagram(sender, &trigger, way, all->links.at[way.place].groups, now);

		rate_charge(all, now);
		count(sender, COUNT_triggers_sent, sent);
		count(sender, COUNT_triggers_kept, sender->io->choose && !way.place);
		all_sent &= sent;
	} while (trigger.addr_count);
	return all_sent;
}

bool trigger_sender_send(struct trigger_sender *sender, struct trigger trigger,
                         const struct trigger_client *client, usec now)
{
	trigger.client = trigger_client_subnet(client);
	return send_trigger(sender, trigger, trigger_sender_way(sender, client, now), NULL, now);
}

uint64_t trigger_sender_ask(struct trigger_sender *sender, struct trigger trigger,
                            enum token_flag flag, struct trigger_way way, uint32_t groups, usec now)
{
	trigger.token = status_requests_add(&sender->requests, flag, NULL, now);
	send_datagram(sender, &trigger, way, groups, now);
	return trigger.token;
}

bool trigger_sender_replay(struct trigger_sender *sender, struct trigger trigger,
                           const struct trigger_client *client, usec now)
{
	struct trigger_senders *all = sender->all;

	if (all->rate_full_at - now * 1000 >= NANOSECONDS / 2)
		return false;
	struct trigger_way way = trigger_sender_way(sender, client, now);

	rate_charge(all, now);
	count(sender, COUNT_triggers_replayed,
	      send_datagram(sender, &trigger, way, all->links.at[way.place].groups, now));
	return true;
}

/* False if the look-up gives nothing to send. */
static bool describe(struct trigger_sender *sender, const struct lookup *lookup, unsigned forms,
                     struct trigger *trigger)
{
	const struct trigger_conf *conf = sender->all->conf;
	struct answer *answer = &sender->answer;

	if (!name_from_wire(lookup->name, lookup->name_len, &trigger->name))
		return false;
	if (trigger_conf_skips(conf, &trigger->name)) {
		count(sender, COUNT_triggers_skipped, 1);
		return false;
	}
	answer_reset(answer);
	if (lookup->collect)
		lookup->collect(lookup, answer);
	size_t given = answer->count;
	bool hidden = trigger_conf_hides(conf, &trigger->name);

	trigger->denied =
	        (trigger_conf_narrow(conf, answer) && dns_type_names_host(lookup->qtype)) ||
	        lookup->denied;
	if (hidden && !(forms & ANSWER_FORMS))
		answer_reset(answer);
	if (!answer->count && (given || hidden)) {
		count(sender, COUNT_triggers_skipped, 1);
		if (hidden || !trigger->denied)
			return false;
	}
	trigger->qtype = hidden ? DNS_TYPE_ANY : lookup->qtype;
	if (hidden)
		trigger->name.len = 0;
	else if (forms & QUERY_FORMS && name_is_special(&trigger->name))
		trigger->token = token_make(TOKEN_LISTED, hash_u64(0, sender->random++));
	trigger->client = trigger_client_subnet(&lookup->client);
	trigger->addrs = answer->addrs;
	if (forms & ANSWER_FORMS) {
		trigger->addr_count = answer->count;
		trigger->ttl = answer->ttl;
	}
	return answer->count || trigger->denied || forms & QUERY_FORMS;
}

/* Whether a hold on that link has a listener to wait for, or one may yet show itself. */
static bool is_heard(const struct trigger_senders *all, struct trigger_way way)
{
	const struct trigger_link *link = &all->links.at[way.place];

	return listeners_awaited(&all->listeners) & ~link->deaf ||
	       (way.place ? !link->known : listeners_undiscovered(&all->listeners));
}

/* The first of the forms carries the hold's requests. False if some datagram reached no group. */
static bool send_forms(struct trigger_sender *sender, struct trigger *trigger, unsigned forms,
                       struct trigger_way way, struct hold *hold, usec now)
{
	bool sent = true;

	if (trigger->denied) {
		forms = FORM_BIT(TRIGGER_RESPONSE);
		hold = NULL;
	}
	for (; forms; forms &= forms - 1, hold = NULL) {
		trigger->form = (enum trigger_form)__builtin_ctz(forms);
		sent &= send_trigger(sender, *trigger, way, hold, now);
	}
	return sent;
}

/* With a hold, the caller has found the way already. */
static bool send_lookup(struct trigger_sender *sender, const struct lookup *lookup, unsigned forms,
                        uint64_t key, struct hold *hold, struct trigger_way way, usec now)
{
	struct trigger_senders *all = sender->all;
	struct trigger trigger = {0};
	bool sent = true;

	if (describe(sender, lookup, forms, &trigger)) {
		if (!hold)
			way = trigger_sender_way(sender, &lookup->client, now);
		/* It is noted first, so that a listener which misses it finds it in its replay. */
		recent_note(&all->recent, all->seed, &trigger, &lookup->client, way.place, now);
		sent = send_forms(sender, &trigger, forms, way, hold, now);
	}
	usec stamp = stamp_of(&all->listeners, hold, now);

	/* What could not be sent is tried again soon, but not for every query. */
	if (!sent && listeners_confirmed(&all->listeners, now))
		stamp -= TRIGGER_REPEAT - REPEAT_UNCONFIRMED;
	repeats_mark(&all->repeats, key, stamp, now);
	return sent;
}

/* Lowers eight ASCII letters at once. A label's length is below 'A', so it passes unchanged. */
static uint64_t lower_case(uint64_t word)
{
	const uint64_t each = 0x0101010101010101U, low = word & 0x7f * each;
	uint64_t upper = (low + (0x80 - 'A') * each) & ~(low + (0x7f - 'Z') * each) & ~word;

	return word | (upper & 0x80 * each) >> 2;
}

/*
 * What makes a look-up a repeat: its name, its client's /24 or /56 and, in an answer, the type and
 * the addresses. A Map-Request by name has no type, so the queries for a name share one key.
 */
static uint64_t key_of(const struct trigger_senders *senders, const struct lookup *lookup,
                       unsigned forms)
{
	const uint8_t subnet_mask[2][8] = {{255, 255, 255}, {255, 255, 255, 255, 255, 255, 255}};
	uint64_t key = senders->seed, word, mask;
	size_t at = 0;

	for (; at + sizeof(word) <= lookup->name_len; at += sizeof(word)) {
		memcpy(&word, lookup->name + at, sizeof(word));
		key = hash_u64(key, lower_case(word));
	}
	for (word = lookup->client.addr.afi; at < lookup->name_len; at++)
		word = word << 8 | lookup->name[at];
	key = hash_u64(key, lower_case(word));
	memcpy(&word, lookup->client.addr.bytes, sizeof(word));
	memcpy(&mask, subnet_mask[lookup->client.addr.afi == AFI_IPV6], sizeof(mask));
	key = hash_u64(key, word & mask);
	if (forms & ANSWER_FORMS)
		return hash_u64(key, lookup->digest + lookup->qtype) | REPEATS_HOT;
	key += lookup->client.len;
	return senders->conf->forms & ANSWER_FORMS ? key & ~REPEATS_HOT : key | REPEATS_HOT;
}

/* Two threads may both take the last of the allowance, which costs only an extra datagram. */
static bool take_early_repeat(struct trigger_senders *senders, usec now)
{
	usec full_at = atomic_load_explicit(&senders->early_full_at, memory_order_relaxed);

	full_at = MAX(full_at, now) + SECOND / REPEATS_UNCONFIRMED_RATE;
	if (full_at - now > SECOND)
		return false;
	atomic_store_explicit(&senders->early_full_at, full_at, memory_order_relaxed);
	return true;
}

/* Whether a look-up that was last sent `age` ago is to be sent now. */
static bool is_due(struct trigger_senders *senders, usec age, usec now)
{
	const struct listeners *listeners = &senders->listeners;

	if (age >= listeners_repeat_wait(listeners, now))
		return true;
	if (age < REPEAT_UNCONFIRMED)
		return false;
	return senders->conf->one_way ||
	       (!listeners_confirmed(listeners, now) && take_early_repeat(senders, now));
}

enum trigger_outcome trigger_sender_offer(struct trigger_sender *sender,
                                          const struct lookup *lookup, unsigned forms, usec now)
{
	struct trigger_senders *all = sender->all;
	uint64_t key = key_of(all, lookup, forms);
	usec age = repeats_age(&all->repeats, key, now);

	if (!is_due(all, age, now)) {
		count(sender, COUNT_triggers_suppressed, 1);
		return TRIGGER_REPEATED;
	}
	if (!rate_allows(all, now)) {
		count(sender, COUNT_triggers_limited, 1);
		return TRIGGER_LIMITED;
	}
	return send_lookup(sender, lookup, forms, key, NULL, (struct trigger_way){0}, now)
	               ? TRIGGER_SENT
	               : TRIGGER_UNSENT;
}

void trigger_sender_query(struct trigger_sender *sender, const struct lookup *lookup, usec now)
{
	unsigned forms = sender->all->conf->forms & QUERY_FORMS;

	if (forms && dns_type_names_host(lookup->qtype))
		trigger_sender_offer(sender, lookup, forms, now);
}

void trigger_sender_answer(struct trigger_sender *sender, const struct lookup *lookup, usec now)
{
	unsigned forms = sender->all->conf->forms & ANSWER_FORMS;

	/* A client that hit the cache, or joined another's recursion, has had no query trigger. */
	if (forms)
		trigger_sender_offer(sender, lookup, forms, now);
	else
		trigger_sender_query(sender, lookup, now);
}

void trigger_sender_denial(struct trigger_sender *sender, struct lookup question, usec now)
{
	question.denied = true;
	if (trigger_conf_reports_blocks(sender->all->conf) && dns_type_names_host(question.qtype))
		trigger_sender_offer(sender, &question, FORM_BIT(TRIGGER_RESPONSE), now);
}

void trigger_sender_refuse_hold(struct trigger_sender *sender)
{
	count(sender, COUNT_holds_refused, 1);
}

bool trigger_sender_hold(struct trigger_sender *sender, const struct lookup *lookup,
                         struct hold *hold, usec now)
{
	struct trigger_senders *all = sender->all;
	unsigned forms = all->conf->forms & ANSWER_FORMS;

	/* Statuses that came after the last hold had ended are still waiting. */
	trigger_sender_receive(sender);
	struct trigger_way way = trigger_sender_way(sender, &lookup->client, now);

	if (!is_heard(all, way) || !rate_allows(all, now))
		return false;
	if (!status_requests_have_room(&sender->requests)) {
		trigger_sender_refuse_hold(sender);
		return false;
	}
	hold->deaf = all->links.at[way.place].deaf;
	send_lookup(sender, lookup, forms, key_of(all, lookup, forms), hold, way, now);
	return hold->count > 0;
}

void trigger_sender_end_hold(struct trigger_sender *sender, struct hold *hold)
{
	/* A busy thread may come to the timer before the socket. */
	if (!hold->released)
		trigger_sender_receive(sender);
	count(sender, hold->released ? COUNT_holds_ready : COUNT_holds_expired, 1);
	status_requests_end_hold(&sender->requests, hold);
}

void trigger_sender_cancel_hold(struct trigger_sender *sender, struct hold *hold)
{
	status_requests_cancel_hold(&sender->requests, hold);
}
