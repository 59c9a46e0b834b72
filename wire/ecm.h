/* Encapsulated Control Message (RFC 9301, 5.8). */
#pragma once

#include "wire/lisp.h"

#define ECM_OVERHEAD_MAX 52

struct ecm {
	struct endpoint from, to; /* the inner headers; one family */
	struct reader message;
	uint8_t hops; /* the inner TTL or hop limit; set by the parser */
};

bool ecm_parse(struct reader *r, struct ecm *ecm);
/* Computes the inner IP and UDP checksums. */
void ecm_put(struct writer *w, const struct ecm *ecm);
