/*
 * Mapping Notifications (draft-reliable-transport, 7.1.5). A session notes which prefixes it owes,
 * and reads their records when it has room to send, so a slow ETR gets only the latest.
 */
#include "mapping-server/register/private.h"

#include <stdlib.h>

struct notice {
	struct tree_node node;
	struct xtr_id id; /* of the ETR that caused it */
};

static void send_notice(struct session *session, const struct prefix *eid, const struct xtr_id *id)
{
	struct etr *etr = session->etr;
	struct registration *registration = etr->registration;
	struct reliable_message message = {.type = RELIABLE_NOTIFICATION, .xtr_id = *id};
	struct map_register notify = {.type = LISP_MAP_NOTIFY, .auth = etr->auth};
	struct record record;
	uint8_t bytes[LISP_DATAGRAM_MAX];
	struct writer w = WRITER_OF(bytes);

	registration_news(registration, eid, &record);
	if (etr_is_deployed(etr)) {
		record_put(&w, &record);
	} else {
		notify.auth.nonce = registration->net->random(registration->net);
		map_register_begin(&w, &notify);
		map_register_add(&w, &notify, &record);
		map_register_finish(&w, &notify, &etr->owner.site->conf->key);
	}
	message.inner = reader_of(bytes, w.len);
	channel_send(&session->channel, &message);
	registration->counters.notifications_sent++;
}

static void flush(void *ctx)
{
	struct session *session = ctx;
	struct tree_walk walk;

	TREE_EACH (struct notice, notice, &session->notices, NULL, walk) {
		if (channel_full(&session->channel))
			return;
		send_notice(session, &walk.at, &notice->id);
		tree_remove(&session->notices, &notice->node);
		free(notice);
	}
}

void notices_init(struct session *session)
{
	timer_init(&session->notify, session->etr->registration->net->clock, flush, session);
}

void notices_add(struct session *session, const struct prefix *eid, const struct etr *by)
{
	struct notice *notice = tree_find(&session->notices, eid);

	if (!notice && session->notices.count >= NOTICES_MAX) {
		session->etr->registration->counters.notifications_dropped++;
		return;
	}
	if (!notice) {
		notice = NEW(struct notice);
		tree_insert(&session->notices, &notice->node, eid);
	}
	notice->id = by ? by->id : (struct xtr_id){0};
	if (!timer_running(&session->notify))
		timer_start(&session->notify, 0);
}
