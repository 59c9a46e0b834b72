/* Random values that are valid on the wire, for property tests and for the fuzzers' seeds. */
#pragma once

#include "tests/unit/support/prng.h"
#include "wire/bulk.h"
#include "wire/reliable.h"
#include "wire/request.h"
#include "wire/subscribe.h"

/* What a value does not use is zero. */
struct addr sample_addr(struct prng *prng);
void sample_prefix(struct prng *prng, struct prefix *prefix);
void sample_name(struct prng *prng, struct name *name);
void sample_record(struct prng *prng, struct record *record);
void sample_filter(struct prng *prng, struct filter *filter);
void sample_question(struct prng *prng, struct question *question);

/* An address field in one of RFC 8060's and RFC 9735's forms, which we may or may not use. */
void sample_wrapped_address(struct prng *prng, struct writer *w);
/* A record with such fields, counted in the writer's first word as record_append() does. */
void sample_wrapped_record(struct prng *prng, struct writer *w, unsigned count_shift);

/* These leave out what only a parser sets. */
void sample_request(struct prng *prng, struct map_request *request);
void sample_register(struct prng *prng, struct map_register *message);
void sample_subscribe(struct prng *prng, struct map_subscribe *message);
/* `inner` is where a Registration, a Notification or an Error keeps what it carries. */
void sample_reliable(struct prng *prng, struct reliable_message *message, struct writer *inner);

extern const struct secret sample_key;
