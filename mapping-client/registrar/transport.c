/* What UDP and the reliable session share: nonces, and reports to the observer. */
#include "mapping-client/registrar/private.h"

/* The nonce follows the wall clock, so it goes on increasing after a restart (RFC 9301, 5.6). */
struct map_register registrar_next_register(struct registrar *registrar)
{
	uint64_t now = (uint64_t)clock_wall(registrar->net->clock);

	registrar->last_nonce = MAX(registrar->last_nonce + 1, now);
	if (!registrar->first_nonce)
		registrar->first_nonce = registrar->last_nonce;
	return (struct map_register){
	        .type = LISP_MAP_REGISTER,
	        .proxy_reply = registrar->conf.proxy_reply,
	        .has_id = true,
	        .id = registrar->id,
	        .auth = {.nonce = registrar->last_nonce,
	                 .key_id = (uint8_t)registrar->conf.key_id,
	                 .algorithm = (uint8_t)(AUTH_HMAC_SHA1 + registrar->conf.algorithm)},
	};
}

void registrar_report_unanswered(struct registrar *registrar)
{
	if (registrar->observer.unanswered)
		registrar->observer.unanswered(registrar->ctx, &registrar->server);
}

void registrar_report_accepted(struct registrar *registrar, struct etr_entry *entry)
{
	struct prefix eid = tree_prefix(&entry->node);

	if (!entry->reported && registrar->observer.accepted)
		registrar->observer.accepted(registrar->ctx, &eid);
	entry->reported = true;
}

void registrar_report_notified(struct registrar *registrar, struct records records)
{
	struct record record;

	while (registrar->observer.notified && records_next(&records, &record))
		registrar->observer.notified(registrar->ctx, &record);
}
