/* A DNS answer that a resolver holds for us. We send it `ready` when the last reference goes. */
#pragma once

#include "base/addr.h"

typedef void hold_status(void *ctx, const struct endpoint *to, uint64_t token, bool ready);

/* With one reference. */
struct hold *hold_new(hold_status *send, void *ctx, const struct endpoint *sender, uint64_t token);
/* These take NULL as no hold. */
struct hold *hold_share(struct hold *hold);
void hold_release(struct hold *hold);
/* Releases the first reference. If others remain, tells the sender that we are working on it. */
void hold_acknowledge(struct hold *hold);
