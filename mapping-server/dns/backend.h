/* Inside the Map-Resolver's DNS: the two ways to ask a question, and how an answer is read. */
#pragma once

#include "mapping-server/dns/question.h"

struct dns_result {
	bool failed;
	uint8_t scope; /* how many bits of the subnet it depends on (RFC 7871) */
	uint32_t ttl;  /* seconds */
	size_t count;
	struct addr addrs[DNS_ADDRS_MAX];
};

struct dns_query {
	const struct dns_question *question;
	uint16_t type;
	/* NULL is no answer, or a bogus one. It must not call the back end. */
	void (*answered)(struct dns_query *query, const uint8_t *message, size_t len);
};

struct dns_backend {
	/* Calls answered() exactly once: perhaps at once, and at the latest within free(). */
	void (*ask)(struct dns_backend *backend, struct dns_query *query);
	void (*free)(struct dns_backend *backend);
	bool sends_subnet;
};

/* Through dns-servers, with the client's subnet. NULL on failure. */
struct dns_backend *dns_stub_new(struct loop *loop, const struct dns_conf *conf,
                                 struct error *error);
/* From the root down, with DNSSEC. NULL on failure. */
struct dns_backend *dns_recursor_new(struct loop *loop, const struct dns_conf *conf,
                                     struct error *error);

/* Returns a message for the caller to free, or NULL. */
uint8_t *dns_query_pack(const struct dns_query *query, size_t *len);
void dns_result_parse(const struct dns_query *query, const uint8_t *message, size_t len,
                      struct dns_result *result);
