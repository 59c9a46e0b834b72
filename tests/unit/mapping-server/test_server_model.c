/* Seeded changes to premap-ms's table, with its answers and pushes held against a naive model. */
#include <stdlib.h>

#include "tests/unit/support/ms_rig.h"
#include "wire/reply.h"

#define SEEDS 12
#define SLOTS_MAX 1200
#define WANTED_AS 7
/* Prefixes lie in 10.2.0.0/18, and only this part of it is a site's. */
#define SITE_PREFIX "10.2.16.0/20"
#define MODEL_SITES PARIS("") "site lyon { key=k prefixes={" SITE_PREFIX "} as=7 merge=false }\n"

/* Locators are the last byte of 203.0.113.0/24; 0 is no claim. */
struct slot {
	struct prefix eid;
	uint8_t line, registered, as;
	uint8_t copied; /* what the subscriber has */
};

struct model {
	struct ms_rig *rig;
	struct prng prng;
	struct prefix site, scope;
	size_t count;
	struct slot slots[SLOTS_MAX];
};

static uint8_t locator_in(const struct slot *slot)
{
	return slot->registered ? slot->registered : slot->line;
}

static struct prefix random_prefix(struct model *model, unsigned len)
{
	struct prefix host = sim_prefix("10.2.0.0");

	host.addr.bytes[2] = (uint8_t)prng_below(&model->prng, 64);
	host.addr.bytes[3] = (uint8_t)prng_next(&model->prng);
	return prefix_cut(&host, len);
}

static struct slot *slot_at(struct model *model, const struct prefix *eid)
{
	for (size_t i = 0; i < model->count; i++)
		if (prefix_equal(&model->slots[i].eid, eid))
			return &model->slots[i];
	return NULL;
}

static const struct slot *longest_match(const struct model *model, const struct prefix *eid)
{
	const struct slot *best = NULL;

	for (const struct slot *slot = model->slots; slot < model->slots + model->count; slot++)
		if (locator_in(slot) && prefix_covers(&slot->eid, eid) &&
		    (!best || slot->eid.len > best->eid.len))
			best = slot;
	return best;
}

static void load(struct model *model)
{
	char *text;
	size_t size;
	FILE *out = open_memstream(&text, &size);

	for (const struct slot *slot = model->slots; slot < model->slots + model->count; slot++) {
		if (slot->line)
			fprintf(out, "%s 203.0.113.%u", PREFIX_TEXT(&slot->eid), slot->line);
		if (slot->line && slot->as)
			fprintf(out, " as=%u", slot->as);
		fputc('\n', out);
	}
	fclose(out);
	ms_load(model->rig, MODEL_SITES, text);
	free(text);
}

static void change_line(struct model *model, struct slot *slot)
{
	static const uint8_t tags[] = {0, 0, WANTED_AS, WANTED_AS + 1};

	slot->line = (uint8_t)prng_below(&model->prng, 4);
	slot->as = tags[prng_below(&model->prng, ARRAY_LEN(tags))];
}

/* The first few slots are the short prefixes, whose changes reach far. */
static void change(struct model *model)
{
	uint32_t among = prng_percent(&model->prng, 50) ? 8 : (uint32_t)model->count;
	struct slot *slot = &model->slots[prng_below(&model->prng, among)];
	char line[128];

	if (!prefix_covers(&model->site, &slot->eid) || prng_percent(&model->prng, 30)) {
		change_line(model, slot);
		load(model);
		return;
	}
	slot->registered = (uint8_t)prng_below(&model->prng, 3) * 100;
	snprintf(line, sizeof(line), slot->registered ? "%s 203.0.113.%u" : "%s",
	         PREFIX_TEXT(&slot->eid), slot->registered);
	ms_register(model->rig, model->rig->etr, line, PROXY);
}

static struct model *start(uint64_t seed, size_t count)
{
	struct model *model = NEW(struct model);

	ms_setup((void **)&model->rig);
	model->prng.state = seed;
	model->site = sim_prefix(SITE_PREFIX);
	model->scope = model->slots[model->count++].eid = random_prefix(model, 22);
	while (model->count < count) {
		unsigned len = model->count < 8 ? 18 + prng_below(&model->prng, 4)
		                                : 22 + prng_below(&model->prng, 11);
		struct prefix eid = random_prefix(model, len);

		if (slot_at(model, &eid))
			continue;
		model->slots[model->count].eid = eid;
		change_line(model, &model->slots[model->count++]);
	}
	load(model);
	return model;
}

static void stop(struct model *model)
{
	ms_teardown((void **)&model->rig);
	free(model);
}

/* A negative record for it would hide no mapping and straddle no site's edge. */
static bool may_be_negative(const struct model *model, const struct prefix *eid)
{
	const struct prefix sites[] = {model->site, sim_prefix("10.1.0.0/16")};

	for (size_t i = 0; i < model->count; i++)
		if (locator_in(&model->slots[i]) && prefix_overlaps(eid, &model->slots[i].eid))
			return false;
	for (size_t i = 0; i < ARRAY_LEN(sites); i++)
		if (prefix_covers(eid, &sites[i]) && eid->len < sites[i].len)
			return false;
	return true;
}

static void check_negative(const struct model *model, const struct record *record)
{
	struct prefix wider = prefix_cut(&record->eid, record->eid.len - 1U);

	assert_true(may_be_negative(model, &record->eid));
	assert_false(may_be_negative(model, &wider));
	assert_int_equal(record->ttl, prefix_covers(&model->site, &record->eid) ? 1 : 15);
}

/* Each record has the locator of its longest match, and all mappings inside the first are there. */
static void check_positive(const struct model *model, const struct record *first,
                           struct records rest)
{
	struct record record = *first;
	size_t inside = 0;

	for (size_t i = 0; i < model->count; i++)
		inside += locator_in(&model->slots[i]) &&
		          model->slots[i].eid.len > first->eid.len &&
		          prefix_covers(&first->eid, &model->slots[i].eid);
	assert_int_equal(rest.count, inside);
	do {
		const struct slot *match = longest_match(model, &record.eid);

		assert_non_null(match);
		assert_true(prefix_covers(&first->eid, &record.eid));
		assert_int_equal(record.locator_count, 1);
		assert_int_equal(record.locators[0].addr.bytes[3], locator_in(match));
	} while (records_next(&rest, &record));
}

static void check_answer(struct model *model)
{
	struct ms_rig *rig = model->rig;
	struct map_request request = ms_request(rig, rig->itr);
	struct prefix host = random_prefix(model, 32);
	struct map_reply reply;
	struct record first = {0};

	ms_send_request(rig->itr, &request, PREFIX_TEXT(&host), false);
	assert_true(SIM_UNTIL(rig->sim, rig->itr->inbox.count, SECOND));
	struct reader r = reader_of(rig->itr->inbox.items[0].data, rig->itr->inbox.items[0].len);

	assert_true(map_reply_parse(&r, &reply) && records_next(&reply.records, &first));
	assert_true(prefix_covers(&first.eid, &host));
	assert_ptr_equal(longest_match(model, &first.eid), longest_match(model, &host));
	if (first.locator_count)
		check_positive(model, &first, reply.records);
	else
		check_negative(model, &first);
	sim_clear_inbox(rig->itr);
}

static void test_answers_agree_with_a_naive_model(UNUSED void **state)
{
	for (uint64_t seed = 1; seed <= SEEDS; seed++) {
		struct model *model = start(seed, seed % 2 ? 30 : 400);

		for (size_t i = 0; i < 400; i++) {
			if (i % 8 == 0)
				change(model);
			check_answer(model);
		}
		stop(model);
	}
}

static bool is_wanted(const struct model *model, const struct slot *slot)
{
	if (slot->line && slot->as)
		return slot->as == WANTED_AS;
	return slot->eid.len >= model->site.len && prefix_covers(&model->site, &slot->eid);
}

static uint8_t expected_copy(const struct model *model, const struct slot *slot)
{
	bool in_view = prefix_covers(&model->scope, &slot->eid);

	if (slot == model->slots) {
		const struct slot *cover = longest_match(model, &model->scope);

		return cover ? locator_in(cover) : 0;
	}
	for (const struct slot *outer = model->slots;
	     !in_view && outer < model->slots + model->count; outer++)
		in_view = locator_in(outer) && prefix_covers(&outer->eid, &slot->eid) &&
		          is_wanted(model, outer);
	return in_view ? locator_in(slot) : 0;
}

static void copy(void *ctx, const struct record *record)
{
	struct slot *slot = slot_at(ctx, &record->eid);

	assert_non_null(slot);
	slot->copied = record->ttl ? record->locators[0].addr.bytes[3] : 0;
}

static void copy_push(void *ctx, const struct datagram *datagram)
{
	struct reader r = reader_of(datagram->data, datagram->len);
	struct map_reply push;
	struct record record;

	if (map_reply_parse(&r, &push))
		while (records_next(&push.records, &record))
			copy(ctx, &record);
}

static void follow(struct model *model, struct ms_client *client)
{
	struct ms_rig *rig = model->rig;
	struct map_subscribe message = ms_subscription(rig);
	char filters[128];

	snprintf(filters, sizeof(filters), "AS%u %s", WANTED_AS, PREFIX_TEXT(&model->scope));
	message.immediate = !client;
	sim_receive(rig->itr, copy_push, model);
	ms_send_subscribe(rig->itr, message, filters, &ms_key);
	if (!client)
		return;
	rig->sim->window = 512;
	ms_connect(rig, client, rig->itr);
	client->record = copy;
	client->ctx = model;
	ms_send_bulk(client, (struct bulk_request){.standing = true, .id = 1}, "");
	ms_send_bulk(client, (struct bulk_request){.id = 2}, filters);
}

static void churn(struct model *model)
{
	for (size_t round = 0; round < 3; round++) {
		for (size_t i = 0; i < 12; i++) {
			change(model);
			sim_run(model->rig->sim, prng_below(&model->prng, 3) * MSEC);
		}
		sim_run(model->rig->sim, 10 * SECOND);
		for (size_t i = 0; i < model->count; i++)
			assert_int_equal(model->slots[i].copied,
			                 expected_copy(model, &model->slots[i]));
	}
}

static void test_udp_pushes_converge_on_the_view(UNUSED void **state)
{
	for (uint64_t seed = 1; seed <= SEEDS; seed++) {
		struct model *model = start(seed, SLOTS_MAX);

		follow(model, NULL);
		churn(model);
		stop(model);
	}
}

static void test_bulk_and_standing_pushes_converge_on_the_view(UNUSED void **state)
{
	for (uint64_t seed = 1; seed <= SEEDS; seed++) {
		struct model *model = start(seed, seed % 4 ? 60 : SLOTS_MAX);
		struct ms_client client;

		follow(model, &client);
		churn(model);
		stream_close(client.stream);
		stop(model);
	}
}

static void test_a_retrieval_puts_more_specifics_first(UNUSED void **state)
{
	for (uint64_t seed = 1; seed <= SEEDS; seed++) {
		struct model *model = start(seed, 150);
		struct prefix sent[150];
		char filters[128], word[256];
		size_t count = 0;

		snprintf(filters, sizeof(filters), "AS%u %s", WANTED_AS,
		         PREFIX_TEXT(&model->scope));
		const char *text = ms_bulk(model->rig, model->rig->itr, filters);

		for (; notation_next(&text, word) && strchr(word, '>'); count++) {
			sent[count] = sim_prefix(strtok(word, ">"));
			for (size_t i = 0; i < count; i++)
				assert_false(prefix_covers(&sent[i], &sent[count]));
		}
		assert_string_equal(word, "1=success");
		for (size_t i = 0; i < model->count; i++)
			count -= expected_copy(model, &model->slots[i]) != 0;
		assert_int_equal(count, 0);
		stop(model);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        cmocka_unit_test(test_answers_agree_with_a_naive_model),
	        cmocka_unit_test(test_udp_pushes_converge_on_the_view),
	        cmocka_unit_test(test_bulk_and_standing_pushes_converge_on_the_view),
	        cmocka_unit_test(test_a_retrieval_puts_more_specifics_first),
	};

	return cmocka_run_group_tests_name("server model", tests, NULL, NULL);
}
