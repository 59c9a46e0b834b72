/* One subscription's states, and the paced Map-Requests that begin, renew and end it. */
#include "base/log.h"
#include "mapping-client/exchange.h"
#include "mapping-client/pubsub/private.h"

/* At most 500 a second, and fewer if the server is slow to answer. */
#define BURST 5
#define BURST_GAP (10 * MSEC)
#define ASKED_MAX 32
/* After this many failures in a row the server is down or unwilling, and gets one a second. */
#define FAILURES_TO_SLOW 16
#define ANSWER_WAIT SECOND

void subscription_enter(struct pubsub_entry *subscription, enum subscription_state state)
{
	struct pubsub *pubsub = subscription->pubsub;

	if (!subscription->leaving) {
		pubsub->in_state[subscription->state]--;
		pubsub->in_state[state]++;
	}
	subscription->state = state;
	timer_stop(&subscription->timer);
	list_append(state == SUBSCRIPTION_DUE ? &pubsub->due : &pubsub->rest, &subscription->link);
	if (!list_empty(&pubsub->due) && !timer_running(&pubsub->pace))
		timer_start(&pubsub->pace, 0);
}

void subscription_mark_leaving(struct pubsub_entry *subscription)
{
	if (subscription->leaving)
		return;
	subscription->leaving = true;
	subscription->pubsub->in_state[subscription->state]--;
	tree_remove(&subscription->pubsub->subscriptions, &subscription->node);
}

void subscription_drop(struct pubsub_entry *subscription)
{
	subscription_mark_leaving(subscription);
	series_end(&subscription->series[0]);
	series_end(&subscription->series[1]);
	timer_stop(&subscription->timer);
	list_remove(&subscription->link);
	subscription->pubsub->count--;
	free(subscription);
}

void subscription_send(struct pubsub_entry *subscription)
{
	struct pubsub *pubsub = subscription->pubsub;
	struct net *net = pubsub->net;
	struct endpoint local = net->local(net, &pubsub->peer.addr);
	struct question question = {tree_prefix(&subscription->node), .notify = true};
	struct map_request request = {.nonce = series_begin(subscription),
	                              .rloc_count = 1,
	                              .has_id = true,
	                              .no_site_id = pubsub->is_unsigned,
	                              .id = pubsub->id};

	/* An ITR-RLOC without an address removes the subscription. */
	if (!subscription->leaving)
		request.rlocs[0] = net_outside(net, &local.addr);
	subscription_enter(subscription, SUBSCRIPTION_ASKED);
	timer_start(&subscription->timer, ANSWER_WAIT);
	if (!local.addr.afi)
		return;
	request_encapsulate(net, &pubsub->peer, &local, &request, &question);
	pubsub->counters->pubsub_requests++;
}

void pubsub_send_due(void *ctx)
{
	struct pubsub *pubsub = ctx;
	bool slow = pubsub->failures >= FAILURES_TO_SLOW;

	for (int sent = 0; sent < (slow ? 1 : BURST) && !list_empty(&pubsub->due) &&
	                   pubsub->in_state[SUBSCRIPTION_ASKED] < ASKED_MAX;
	     sent++) {
		timer_start(&pubsub->pace, slow ? SECOND : BURST_GAP);
		subscription_send(LIST_HEAD_OF(&pubsub->due, struct pubsub_entry, link));
	}
}

static void tell(struct pubsub_entry *subscription, enum pubsub_answer answer)
{
	struct pubsub *pubsub = subscription->pubsub;
	struct prefix eid = tree_prefix(&subscription->node);

	pubsub->sink.answered(pubsub->ctx, &eid, answer);
}

void subscription_confirmed(struct pubsub_entry *subscription)
{
	struct pubsub *pubsub = subscription->pubsub;

	series_end(&subscription->series[!subscription->latest]);
	subscription->confirmed_at = clock_now(pubsub->net->clock);
	subscription->failures = pubsub->failures = 0;
	subscription_enter(subscription, SUBSCRIPTION_CONFIRMED);
	timer_start(&subscription->timer, net_jitter(pubsub->net, pubsub->renewal));
	pubsub->counters->pubsub_confirmed++;
	tell(subscription, PUBSUB_CONFIRMED);
}

void subscription_failed(struct pubsub_entry *subscription, enum pubsub_answer answer)
{
	struct pubsub *pubsub = subscription->pubsub;
	usec wait = backoff(ANSWER_WAIT, pubsub->renewal, subscription->failures++);
	struct prefix eid = tree_prefix(&subscription->node);

	if (answer == PUBSUB_REFUSED && subscription->failures == 1)
		log_limited(LEVEL_WARNING, "%s has refused or ended the subscription to %s",
		            ADDR_TEXT(&pubsub->peer.addr), PREFIX_TEXT(&eid));
	pubsub->failures++;
	pubsub->counters->pubsub_declined += answer != PUBSUB_UNANSWERED;
	subscription_enter(subscription, SUBSCRIPTION_FAILED);
	timer_start(&subscription->timer, answer == PUBSUB_UNANSWERED ? wait - ANSWER_WAIT : wait);
	tell(subscription, answer);
}

/*
 * A removal is never repeated. If only its confirmation was lost, the server would take a second
 * one as the wish to leave that prefix out of a wider subscription.
 */
void subscription_timer_fired(void *ctx)
{
	struct pubsub_entry *subscription = ctx;

	if (subscription->leaving)
		subscription_drop(subscription);
	else if (subscription->state == SUBSCRIPTION_ASKED)
		subscription_failed(subscription, PUBSUB_UNANSWERED);
	else
		subscription_enter(subscription, SUBSCRIPTION_DUE);
}
