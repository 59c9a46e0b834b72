/* Map-Notifies that come over UDP (RFC 9301, 5.7). */
#include "mapping-client/registrar/private.h"

#include "base/log.h"
#include "lisp/unsupported.h"

static void confirm(struct registrar *registrar, const struct prefix *eid, uint64_t nonce)
{
	struct etr_entry *entry = tree_find(&registrar->entries, eid);

	if (!entry || entry->state != ETR_PERIODIC || !entry->nonce || nonce < entry->nonce)
		return;
	list_remove(&entry->link);
	entry->due = false;
	etr_set_confirmed(registrar, entry, true);
	registrar_report_accepted(registrar, entry);
}

static void take_confirmation(struct registrar *registrar, const struct map_register *notify)
{
	struct records records = notify->records;
	struct record record;

	registrar->udp.unanswered = 0;
	if (notify->reliable)
		registrar->udp.without_r_bit = false;
	while (records_next(&records, &record))
		confirm(registrar, &record.eid, notify->auth.nonce);
	if (list_empty(&registrar->udp.unconfirmed) && list_empty(&registrar->due)) {
		timer_stop(&registrar->udp.retry);
		registrar->udp.retries = 0;
	}
	etr_session_offer(registrar, notify);
}

static void take_unsolicited(struct registrar *registrar, const struct datagram *datagram,
                             const struct map_register *notify)
{
	uint8_t bytes[UINT16_MAX];

	memcpy(bytes, datagram->data, datagram->len);
	map_notify_to_ack(bytes, datagram->len, notify, &registrar->conf.key);
	registrar->net->send(registrar->net, &datagram->from, &datagram->to, bytes, datagram->len);
	registrar_report_notified(registrar, notify->records);
}

bool registrar_receive(struct registrar *registrar, const struct datagram *datagram)
{
	struct reader r = reader_of(datagram->data, datagram->len);
	struct map_register notify;

	/* The source port is the sender's choice, and a NAT may change it (RFC 9301, 5). */
	if (!addr_equal(&datagram->from.addr, &registrar->server.addr))
		return false;
	if (!map_register_parse(&r, &notify) || notify.type != LISP_MAP_NOTIFY ||
	    !auth_verify(datagram->data, datagram->len, &notify.auth, &registrar->conf.key)) {
		registrar->counters->notifies_dropped++;
		if (r.status == WIRE_UNSUPPORTED)
			unsupported_dropped(registrar->counters->unsupported, &datagram->from.addr);
		else
			log_limited(LEVEL_WARNING,
			            "a Map-Notify from %s is malformed or has the wrong key",
			            ADDR_TEXT(&datagram->from.addr));
		return true;
	}
	unsupported_skipped(registrar->counters->unsupported, notify.records.skipped,
	                    &datagram->from.addr);
	if (notify.auth.nonce >= registrar->first_nonce &&
	    notify.auth.nonce <= registrar->last_nonce)
		take_confirmation(registrar, &notify);
	else
		take_unsolicited(registrar, datagram, &notify);
	registrar->counters->notifies_received++;
	return true;
}
