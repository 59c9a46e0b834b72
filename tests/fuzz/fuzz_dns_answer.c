#include "mapping-server/dns/backend.h"
#include "tests/fuzz/fuzz.h"
#include "wire/trigger.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct dns_question question = {{3, "\1a"}, {.addr = {AFI_IPV4, {10, 1}}, .len = 24}};
	struct dns_query query = {&question, DNS_A};
	struct dns_result result;

	/* A query that has nothing left to leave out is never asked again. */
	assert(dns_judge(&query, &(struct dns_wording){1, DNS_PLAIN}, reader_of(data, size)) !=
	       DNS_TOO_MODERN);
	dns_result_parse(&query, data, size, &result);
	assert(result.count <= DNS_ADDRS_MAX && result.scope <= question.subnet.len);
	assert(!result.failed || !result.count);
	return 0;
}

void fuzz_seed(struct writer *w, struct prng *prng)
{
	struct addr addr = sample_addr(prng);
	struct trigger answer = {
	        TRIGGER_RESPONSE, .name = {3, "\1a"},
	        .qtype = DNS_A,   .client = {.addr = {AFI_IPV4, {10, 1}}, .len = 24},
	        .addrs = &addr,   .addr_count = 1};

	trigger_put(w, &answer, 1);
}
