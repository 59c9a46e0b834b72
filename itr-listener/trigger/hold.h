/* A DNS answer that a resolver holds for us. We send it `ready` when the last reference goes. */
#pragma once

#include "base/addr.h"

struct listener;

/* With one reference. */
struct hold *hold_new(struct listener *listener, const struct endpoint *sender, uint64_t token);
/* These take NULL as no hold. */
struct hold *hold_share(struct hold *hold);
void hold_release(struct hold *hold);
/* Releases the first reference. If others remain, tells the sender that we are working on it. */
void hold_acknowledge(struct hold *hold);
