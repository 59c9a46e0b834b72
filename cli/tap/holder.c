#include "cli/tap/holder.h"

#include <stdlib.h>

#include "base/mem.h"

struct holder {
	struct clock *clock;
	struct nfqueue *queue;
	struct trigger_sender *sender;
	usec limit;
	struct link answers;
	struct watch *watches[TRIGGER_SOCKETS];
};

struct held_answer {
	struct hold hold;
	struct holder *holder;
	struct link link;
	struct timer timer;
	struct kept_packet packet;
};

static void let_go(struct held_answer *answer)
{
	nfqueue_pass(answer->holder->queue, answer->packet);
	timer_stop(&answer->timer);
	list_remove(&answer->link);
	free(answer);
}

static void on_timer(void *ctx)
{
	struct held_answer *answer = ctx;

	trigger_sender_end_hold(answer->holder->sender, &answer->hold);
	let_go(answer);
}

static void on_ready(struct hold *hold)
{
	timer_start(&CONTAINER_OF(hold, struct held_answer, hold)->timer, 0);
}

static void on_statuses(void *ctx)
{
	trigger_sender_receive(ctx);
}

struct holder *holder_new(struct loop *loop, struct nfqueue *queue, struct trigger_sender *sender,
                          const struct trigger_sockets *sockets, usec limit)
{
	struct holder *holder = NEW(struct holder);

	*holder = (struct holder){&loop->clock, queue, sender, limit};
	list_init(&holder->answers);
	for (size_t i = 0; i < TRIGGER_SOCKETS; i++)
		if (sockets->at[i].fd >= 0)
			holder->watches[i] = watch_fd(loop, sockets->at[i].fd, on_statuses, sender);
	return holder;
}

bool holder_take(struct holder *holder, const struct lookup *lookup)
{
	if (!nfqueue_can_keep(holder->queue)) {
		trigger_sender_refuse_hold(holder->sender);
		return false;
	}
	struct held_answer *answer = NEW(struct held_answer);

	*answer = (struct held_answer){{on_ready}, holder};
	timer_init(&answer->timer, holder->clock, on_timer, answer);
	if (!trigger_sender_hold(holder->sender, lookup, &answer->hold, clock_now(holder->clock))) {
		free(answer);
		return false;
	}
	answer->packet = nfqueue_keep(holder->queue);
	list_append(&holder->answers, &answer->link);
	timer_start(&answer->timer, holder->limit);
	return true;
}

void holder_free(struct holder *holder)
{
	if (!holder)
		return;
	LIST_EACH (struct held_answer, answer, &holder->answers, link) {
		trigger_sender_cancel_hold(holder->sender, &answer->hold);
		let_go(answer);
	}
	for (size_t i = 0; i < TRIGGER_SOCKETS; i++)
		watch_free(holder->watches[i]);
	free(holder);
}
