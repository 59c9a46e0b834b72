#include "mapping-server/register/moves/reliable_notify.h"

static void send_notification(struct etr *etr, const struct prefix *eid, const struct xtr_id *id)
{
	struct registration *registration = etr->registration;
	struct reliable_message message = {.type = RELIABLE_NOTIFICATION, .xtr_id = *id};
	struct map_register notify = {.type = LISP_MAP_NOTIFY, .auth = etr->auth};
	struct record record;
	uint8_t bytes[LISP_DATAGRAM_MAX];
	struct writer w = WRITER_OF(bytes);

	table_record(registration->table, eid, &record);
	if (etr_is_deployed(etr)) {
		record_put(&w, &record);
	} else {
		notify.auth.nonce = registration->net->random(registration->net);
		map_register_begin(&w, &notify);
		map_register_add(&w, &notify, &record);
		map_register_finish(&w, &notify, site_secret(etr->owner.site, etr->session->key));
	}
	message.inner = reader_of(bytes, w.len);
	channel_send(&etr->session->channel, &message);
	registration->counters.notifications_sent++;
}

void reliable_notify(struct etr *etr)
{
	struct tree_walk walk;

	TREE_EACH (struct move, move, &etr->moves.owed.prefixes, NULL, walk) {
		if (channel_full(&etr->session->channel))
			return;
		send_notification(etr, &walk.at, &move->by);
		owed_remove(&etr->moves.owed, &move->owed);
	}
}
