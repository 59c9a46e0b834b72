/* Answers that wait in a netfilter queue until the listeners are ready, or until --hold-ms. */
#pragma once

#include "cli/tap/nfqueue.h"
#include "lisp/trigger/sockets.h"

/* The sockets are the sender's, and are open. */
struct holder *holder_new(struct loop *loop, struct nfqueue *queue, struct trigger_sender *sender,
                          const struct trigger_sockets *sockets, usec limit);
/* Sends the triggers of the queue's packet in hand, and keeps it. False if it is not to wait. */
bool holder_take(struct holder *holder, const struct lookup *lookup);
/* Lets every answer go. Safe on NULL. */
void holder_free(struct holder *holder);
