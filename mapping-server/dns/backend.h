/* Inside the Map-Resolver's DNS: the two ways to ask a question, and how an answer is read. */
#pragma once

#include "base/cursor.h"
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
	void *pending; /* the back end's own */
};

struct dns_backend {
	/* Calls answered() once at most, and perhaps at once. It need never give up by itself. */
	void (*ask)(struct dns_backend *backend, struct dns_query *query);
	/* Only for a query that has not been answered. */
	void (*cancel)(struct dns_backend *backend, struct dns_query *query);
	/* Every query has been answered or cancelled before. */
	void (*free)(struct dns_backend *backend);
	bool sends_subnet;
};

/* Through dns-servers, with the client's subnet. */
struct dns_backend *dns_stub_new(struct loop *loop, const struct dns_conf *conf);
/* From the root down, with DNSSEC. NULL on failure. */
struct dns_backend *dns_recursor_new(struct loop *loop, const struct dns_conf *conf,
                                     struct error *error);

#define DNS_QUERY_SIZE_MAX 512

/* How a query is put to one server. */
struct dns_wording {
	uint16_t id;
	enum {
		DNS_PLAIN,
		DNS_WITH_EDNS,
		DNS_WITH_SUBNET
	} extras;    /* each adds to the one before */
	uint8_t afi; /* of the server's address */
};

/* What a message from a server means for the query that it was sent. */
enum dns_verdict {
	DNS_UNRELATED,
	DNS_ANSWERED,
	DNS_TRUNCATED,
	DNS_TOO_MODERN, /* the server may answer a query without the last of its extras */
	DNS_FAILED,
};

void dns_query_put(struct writer *w, const struct dns_query *query,
                   const struct dns_wording *wording);
enum dns_verdict dns_judge(const struct dns_query *query, const struct dns_wording *wording,
                           struct reader message);
void dns_result_parse(const struct dns_query *query, const uint8_t *message, size_t len,
                      struct dns_result *result);
