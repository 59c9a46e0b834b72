#include <stdio.h>

#include "cli/peer.h"
#include "lisp/locset.h"

static void print_answer_json(struct query_answer *answer)
{
	json_t *records = json_array();
	struct record record;

	while (records_next(&answer->records, &record))
		json_array_append_new(records, record_json(&record));
	print_json(json_pack("{ss sf si so}", "from", ADDR_TEXT(&answer->from), "time_ms",
	                     (double)answer->time / MSEC, "tries", (int)answer->tries, "records",
	                     records));
}

static void print_answer(struct query_answer *answer)
{
	struct table table = {0};
	struct record record;
	bool unsure = false;

	if (!answer->records.count)
		puts("No mapping is known.");
	while (records_next(&answer->records, &record)) {
		table_add(&table, record_json(&record));
		unsure |= record_kind(&record) == RECORD_NOT_YET_KNOWN;
	}
	table_end(&table);
	if (unsure)
		puts("A TTL of 0: the server may just have started, and a mapping may yet come.");
	printf("Answered by %s in %.3f ms", ADDR_TEXT(&answer->from), (double)answer->time / MSEC);
	if (answer->tries > 1)
		printf(", after %u tries", answer->tries);
	puts(".");
}

static int look_up(const struct peer *peer, const struct question *question,
                   const struct addr *client, bool json)
{
	static struct query_answer answer;
	struct query_peer resolver = peer_resolve(peer);
	struct prefix source = prefix_host(question->eid.iid, client);
	struct error error;
	enum query_status status = query_lookup(&resolver, question, &source, &answer, &error);

	if (status == QUERY_OK)
		(json ? print_answer_json : print_answer)(&answer);
	return peer_outcome(status, &error);
}

int lookup_main(const struct verb *verb, int argc, char **argv)
{
	struct peer peer = {.timeout = 3 * SECOND};
	struct addr client = {0};
	struct question question;
	uint32_t iid = 0;
	bool json = false;
	const struct flag flags[] = {
	        FLAGS_PEER(&peer, "the Map-Resolver"),
	        FLAG_INSTANCE(&iid),
	        {0, "client", "ADDRESS", "the Source-EID", flag_addr, &client},
	        FLAG_TIMEOUT(&peer.timeout, "how long to wait in all (3)"),
	        FLAG_JSON(&json),
	        {0},
	};
	const char *subject = flags_parse(verb, argc, argv, flags, 1, 1).at[0];
	const char *why = question_parse(subject, &question);

	if (why)
		return fail_usage(verb, "'%s': %s", subject, why);
	if (*subject == '[' && iid && iid != question.eid.iid)
		return fail_usage(verb, "'%s' is not in instance %u", subject, iid);
	if (iid)
		question.eid.iid = iid;
	return look_up(&peer, &question, &client, json);
}
