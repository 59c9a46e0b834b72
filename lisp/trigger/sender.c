#include "lisp/trigger/sender.h"

#include <stdlib.h>
#include <sys/mman.h>

#include "base/containers/hash.h"
#include "base/daemon/clock.h"
#include "base/random.h"

#define POLL_EVERY (100 * MSEC)
#define STATUS_WAIT (500 * MSEC) /* after which an ask counts as unanswered */
#define STATUSES_AT_ONCE 256
#define NANOSECONDS 1000000000

struct sender {
	struct senders *all;
	struct sender_io *io;
	struct sender *next;
	bool listening; /* statuses may be on their way */
	usec polled_at, asked_at, alive_at;
	uint64_t alive_token; /* of our ask for signs of life, until it is concluded */
	uint64_t random;
	_Atomic uint64_t counters[SENDER_COUNTER_COUNT];
	struct asks asks;
	struct answer answer;
};

struct senders *senders_new(const struct module_conf *conf)
{
	struct senders *senders = NULL;

	/* Each answer reads one random line of the table. On one huge page, that misses no TLB. */
	if (posix_memalign((void **)&senders, sizeof(senders->repeats), sizeof(*senders)) != 0)
		return NULL;
	madvise(senders, sizeof(senders->repeats), MADV_HUGEPAGE);
	memset(senders, 0, sizeof(*senders));
	senders->conf = conf;
	senders->seed = random_u64();
	audience_init(&senders->audience);
	return senders;
}

struct sender *sender_new(struct senders *senders, struct sender_io *io)
{
	struct sender *sender = calloc(1, sizeof(*sender));

	if (!sender)
		return NULL;
	sender->all = senders;
	sender->io = io;
	sender->random = random_u64();
	asks_init(&sender->asks, &senders->audience, random_u64());
	sender->next = senders->first;
	while (!atomic_compare_exchange_weak(&senders->first, &sender->next, sender))
		;
	return sender;
}

void senders_free(struct senders *senders)
{
	if (!senders)
		return;
	for (struct sender *sender = senders->first, *next; sender; sender = next) {
		next = sender->next;
		free(sender);
	}
	audience_destroy(&senders->audience);
	free(senders);
}

uint64_t senders_count(const struct senders *senders, enum sender_counter counter)
{
	uint64_t sum = 0;

	for (const struct sender *sender = senders->first; sender; sender = sender->next)
		sum += sender->counters[counter];
	return sum;
}

size_t senders_memory(const struct senders *senders)
{
	size_t size = sizeof(*senders);

	for (const struct sender *sender = senders->first; sender; sender = sender->next)
		size += sizeof(*sender);
	return size;
}

/* A counter has one writer, so it needs no locked instruction. */
static void count(struct sender *sender, enum sender_counter counter, uint64_t amount)
{
	_Atomic uint64_t *at = &sender->counters[counter];

	atomic_store_explicit(at, atomic_load_explicit(at, memory_order_relaxed) + amount,
	                      memory_order_relaxed);
}

static bool take_status(struct sender *sender, const uint8_t *data, size_t len)
{
	const struct secret *key = &sender->all->conf->key;
	struct trigger_status status;
	uint64_t stamp; /* not needed: a recent token proves a status fresh */

	if (key->len && !seal_verify(data, len, key, &stamp))
		return false;
	struct reader r = reader_of(data, key->len ? len - SEAL_SIZE : len);

	return trigger_status_parse(&r, &status) && asks_hear(&sender->asks, &status);
}

void sender_receive(struct sender *sender)
{
	uint8_t data[128];

	for (size_t i = 0; i < STATUSES_AT_ONCE; i++) {
		long len = sender->io->receive(sender->io, data, sizeof(data));

		if (len < 0)
			break;
		bool taken = take_status(sender, data, (size_t)len);

		count(sender, taken ? COUNT_statuses_received : COUNT_statuses_refused, 1);
	}
}

/* Nothing wakes a thread for a status unless it holds answers, so look-ups drive this. */
static void poll_statuses(struct sender *sender, usec now)
{
	sender_receive(sender);
	sender->polled_at = now;
	sender->listening = now - sender->asked_at < STATUS_WAIT;
	if (sender->alive_token && now - sender->alive_at >= STATUS_WAIT) {
		asks_conclude(&sender->asks, sender->alive_token);
		sender->alive_token = 0;
	}
}

/* A hold's asks must sort after what was sent earlier in the same tick of the clock. */
static usec stamp_of(const struct audience *audience, const struct hold *hold, usec now)
{
	return audience_stamp(audience, now) + (hold ? MSEC : 0);
}

static uint64_t ask(struct sender *sender, struct hold *hold, usec now)
{
	struct audience *audience = &sender->all->audience;

	if (!hold && !audience_take_ask(audience, now))
		return 0;
	uint64_t token = asks_add(&sender->asks, hold, stamp_of(audience, hold, now));

	sender->listening = true;
	sender->asked_at = now;
	if (!hold) {
		sender->alive_token = token;
		sender->alive_at = now;
	}
	return token;
}

static int64_t rate_cost(const struct senders *senders)
{
	return NANOSECONDS / senders->conf->rate;
}

static bool rate_allows(const struct senders *senders, usec now)
{
	return senders->rate_full_at + rate_cost(senders) - now * 1000 <= NANOSECONDS;
}

/* May run into debt, so that a look-up goes out whole or not at all. */
static void rate_charge(struct senders *senders, usec now)
{
	int64_t full_at = senders->rate_full_at;

	while (!atomic_compare_exchange_weak(&senders->rate_full_at, &full_at,
	                                     MAX(full_at, now * 1000) + rate_cost(senders)))
		;
}

static bool send_datagram(struct sender *sender, struct writer *w, usec now)
{
	const struct module_conf *conf = sender->all->conf;

	if (conf->key.len)
		seal_put(w, (uint64_t)clock_wall(&(struct clock){0}), &conf->key);
	size_t reached = w->full ? 0 : sender->io->send(sender->io, w->data, w->len, now);

	rate_charge(sender->all, now);
	count(sender, COUNT_triggers_sent, reached > 0);
	count(sender, COUNT_send_failures, conf->groups.count - reached);
	return reached > 0;
}

/* False if some datagram reached no group. */
static bool send_form(struct sender *sender, struct trigger trigger, struct hold *hold, usec now)
{
	bool sent = true;
	size_t taken;

	if (trigger.form == TRIGGER_ADDRESS_REQUEST)
		trigger.name.len = 0;
	do {
		uint8_t data[LISP_DATAGRAM_MAX];
		struct writer w = WRITER_OF(data);

		trigger.token = ask(sender, hold, now);
		taken = trigger_put(&w, &trigger, hash_u64(0, sender->random++));
		sent &= send_datagram(sender, &w, now);
		trigger.addrs += taken;
		trigger.addr_count -= taken;
	} while (taken && trigger.addr_count);
	return sent;
}

static bool is_skipped(const struct module_conf *conf, const struct name *name)
{
	CONF_EACH (const struct name, zone, conf->skip)
		if (name_within(name, zone))
			return true;
	return false;
}

/* False if the look-up gives nothing to send. */
static bool describe(struct sender *sender, const struct lookup *lookup, unsigned forms,
                     struct trigger *trigger)
{
	struct answer *answer = &sender->answer;

	if (!name_from_wire(lookup->name, lookup->name_len, &trigger->name))
		return false;
	if (is_skipped(sender->all->conf, &trigger->name)) {
		count(sender, COUNT_triggers_skipped, 1);
		return false;
	}
	answer_reset(answer);
	if (forms & ANSWER_FORMS)
		lookup->collect(lookup, answer);
	trigger->qtype = lookup->qtype;
	if (lookup->client.afi)
		trigger->client = prefix_subnet(0, &lookup->client);
	trigger->addrs = answer->addrs;
	trigger->addr_count = answer->count;
	trigger->ttl = answer->ttl;
	return answer->count || forms & QUERY_FORMS;
}

/* The first of the forms carries the hold's asks. */
static void send_lookup(struct sender *sender, const struct lookup *lookup, unsigned forms,
                        uint64_t key, struct hold *hold, usec now)
{
	struct senders *all = sender->all;
	struct trigger trigger = {0};
	bool sent = true;

	if (!describe(sender, lookup, forms, &trigger))
		forms = 0;
	for (struct hold *asker = hold; forms; forms &= forms - 1, asker = NULL) {
		trigger.form = (enum trigger_form)__builtin_ctz(forms);
		sent &= send_form(sender, trigger, asker, now);
	}
	usec stamp = stamp_of(&all->audience, hold, now);

	/* What could not be sent is tried again soon, but not for every query. */
	if (!sent && now - all->audience.answered_at < AUDIENCE_TRUST)
		stamp -= TRIGGER_REPEAT - AUDIENCE_BLIND_REPEAT;
	repeats_mark(&all->repeats, key, stamp, now);
}

/* Eight bytes at once. A label's length is below 'A', so it passes unchanged. */
static uint64_t lower_case(uint64_t word)
{
	const uint64_t each = 0x0101010101010101U, low = word & 0x7f * each;
	uint64_t upper = (low + (0x80 - 'A') * each) & ~(low + (0x7f - 'Z') * each) & ~word;

	return word | (upper & 0x80 * each) >> 2;
}

/* A Map-Request by name has no type, so the queries for a name share one key. */
static uint64_t key_of(const struct senders *senders, const struct lookup *lookup, unsigned forms)
{
	const uint8_t subnet_mask[2][8] = {{255, 255, 255}, {255, 255, 255, 255, 255, 255, 255}};
	uint64_t key = senders->seed, word, mask;
	size_t at = 0;

	for (; at + sizeof(word) <= lookup->name_len; at += sizeof(word)) {
		memcpy(&word, lookup->name + at, sizeof(word));
		key = hash_u64(key, lower_case(word));
	}
	for (word = lookup->client.afi; at < lookup->name_len; at++)
		word = word << 8 | lookup->name[at];
	key = hash_u64(key, lower_case(word));
	memcpy(&word, lookup->client.bytes, sizeof(word));
	memcpy(&mask, subnet_mask[lookup->client.afi == AFI_IPV6], sizeof(mask));
	key = hash_u64(key, word & mask);
	return forms & ANSWER_FORMS ? hash_u64(key, lookup->digest + lookup->qtype) : key;
}

static void offer(struct sender *sender, const struct lookup *lookup, unsigned forms, usec now)
{
	struct senders *all = sender->all;
	uint64_t key = key_of(all, lookup, forms);
	usec age = repeats_age(&all->repeats, key, now);

	if (sender->listening && now - sender->polled_at >= POLL_EVERY)
		poll_statuses(sender, now);
	/* An ask that is due needs a trigger to carry it, and a repeat will do. */
	if (age < audience_patience(&all->audience, now) &&
	    (age < AUDIENCE_BLIND_REPEAT || !audience_ask_due(&all->audience, now)))
		count(sender, COUNT_triggers_suppressed, 1);
	else if (!rate_allows(all, now))
		count(sender, COUNT_triggers_limited, 1);
	else
		send_lookup(sender, lookup, forms, key, NULL, now);
}

void sender_query(struct sender *sender, const struct lookup *lookup, usec now)
{
	unsigned forms = sender->all->conf->forms & QUERY_FORMS;

	if (forms && dns_type_names_host(lookup->qtype))
		offer(sender, lookup, forms, now);
}

void sender_answer(struct sender *sender, const struct lookup *lookup, usec now)
{
	unsigned forms = sender->all->conf->forms & ANSWER_FORMS;

	/* A client that hit the cache, or joined another's recursion, has had no query trigger. */
	if (forms)
		offer(sender, lookup, forms, now);
	else
		sender_query(sender, lookup, now);
}

bool sender_hold(struct sender *sender, const struct lookup *lookup, struct hold *hold, usec now)
{
	struct senders *all = sender->all;
	unsigned forms = all->conf->forms & ANSWER_FORMS;

	if (sender->listening)
		poll_statuses(sender, now);
	if (!audience_expected(&all->audience) || !rate_allows(all, now))
		return false;
	if (!asks_have_room(&sender->asks)) {
		count(sender, COUNT_holds_refused, 1);
		return false;
	}
	send_lookup(sender, lookup, forms, key_of(all, lookup, forms), hold, now);
	return hold->count > 0;
}

void sender_end_hold(struct sender *sender, struct hold *hold)
{
	/* A busy thread may come to the timer before the socket. */
	if (!hold->released)
		sender_receive(sender);
	count(sender, hold->released ? COUNT_holds_ready : COUNT_holds_expired, 1);
	asks_end_hold(&sender->asks, hold, !hold->released);
}

void sender_cancel_hold(struct sender *sender, struct hold *hold)
{
	asks_end_hold(&sender->asks, hold, false);
}
