/* Reads a trigger from any sender. */
#include "wire/ecm.h"
#include "wire/request.h"
#include "wire/trigger.h"

static bool request_get(const uint8_t *data, size_t len, struct map_request *request)
{
	struct ecm ecm = {.message = reader_of(data, len)};
	struct reader outer = ecm.message;

	if (lisp_type(data, len) == LISP_ECM && !ecm_parse(&outer, &ecm))
		return false;
	return map_request_parse(&ecm.message, request);
}

static enum trigger_verdict parse_request(const uint8_t *data, size_t len, struct trigger *trigger,
                                          struct answer *answer)
{
	struct map_request request;
	struct question question;

	*trigger = (struct trigger){.form = TRIGGER_ADDRESS_REQUEST, .addrs = answer->addrs};
	answer_reset(answer);
	if (!request_get(data, len, &request))
		return TRIGGER_MALFORMED;
	trigger->token = token_is_ours(request.nonce) ? request.nonce : 0;
	if (request.source.addr.afi)
		trigger->client = prefix_subnet(request.source.iid, &request.source.addr);
	while (questions_next(&request.questions, &question)) {
		if (question.name.len) {
			trigger->form = TRIGGER_NAME_REQUEST;
			trigger->name = question.name;
			return TRIGGER_GOOD;
		}
		answer->addrs[answer->count++] = question.eid.addr;
	}
	trigger->addr_count = answer->count;
	return answer->count ? TRIGGER_GOOD : TRIGGER_EMPTY;
}

enum trigger_verdict trigger_parse(const uint8_t *data, size_t len, struct trigger *trigger,
                                   struct answer *answer)
{
	enum trigger_verdict verdict = trigger_parse_dns(data, len, trigger, answer);

	return verdict == TRIGGER_MALFORMED ? parse_request(data, len, trigger, answer) : verdict;
}

bool trigger_is_unlike_lisp(const uint8_t *data, size_t len)
{
	struct reader r = reader_of(data, len);
	struct map_request request;

	if (lisp_type(data, len) != LISP_MAP_REQUEST)
		return len && !lisp_type(data, len);
	return map_request_parse(&r, &request) && request.rloc_count == 1 && request.rlocs->afi &&
	       addr_is_unspecified(request.rlocs);
}
