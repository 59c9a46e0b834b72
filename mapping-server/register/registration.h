/* The Map-Server's side of registration: Map-Registers over UDP, and reliable sessions. */
#pragma once

#include "base/net/net.h"
#include "mapping-server/startup.h"
#include "mapping-server/store.h"
#include "mapping-server/table/table.h"

/* `*control` is where events go; it may be NULL, and may change. `startup` may be NULL. */
struct registration *registration_new(struct net *net, const struct sites *sites,
                                      struct table *table, struct startup *startup,
                                      struct control *const *control);
/* Where to count what registrations hold and we cannot use. */
void registration_count_unsupported(struct registration *registration, uint64_t *counter);
/* Closes the sessions. The table has been cleared before. */
void registration_free(struct registration *registration);
/*
 * At the start and at each reload, after sites_configure(); `conf` stays valid until the next
 * call. It must withdraw what the sites no longer allow, and let go of each site that is `removed`.
 */
void registration_configure(struct registration *registration, const struct ms_conf *conf);

/* A datagram whose type is Map-Register or Map-Notify-Ack. */
void registration_receive(struct registration *registration, const struct datagram *datagram);
/* Offer it each notice (wire/notice.h). True if it was a Disclaim that holds. */
bool registration_take_disclaim(struct registration *registration, const struct datagram *datagram);
/* Each real change of the table, from within the call that made it. */
void registration_changed(struct registration *registration, const struct table_change *change);

bool registration_has_sessions(const struct registration *registration);
/* An ETR at that address has authenticated since it last connected, and may have a session. */
bool registration_awaits(const struct registration *registration, const struct addr *peer);
/*
 * Takes over a stream for which registration_awaits() has just been true, and sets its handler.
 * Input that has come is still untaken, and is offered to the new handler.
 */
void registration_accept(struct registration *registration, struct stream *stream);

/* The xTR-ID, in hexadecimal. */
json_t *xtr_id_json(const struct xtr_id *id);
/* The next row of `show peers`, with role "etr", or NULL. It may use the whole cursor. */
json_t *registration_next_peer(const struct registration *registration,
                               struct control_cursor *cursor);
void registration_stats(const struct registration *registration, struct stats *stats);

/* Stored state, for store.c. The ETRs come before their claims. */
void registration_keep_in(struct registration *registration, struct state_file *state);
void registration_store_etrs(const struct registration *registration, struct stored_queue *queue);
/* Puts the next claim, or nothing. False at the end. */
bool registration_store_claim(const struct registration *registration, struct stored_walk *walk,
                              struct writer *entry);
void registration_restore_etr(struct registration *registration, struct site *site,
                              struct reader *entry);
void registration_restore_claim(struct registration *registration, struct site *site, usec age,
                                struct reader *entry);
/* After the last entry: calls on the ETRs to register again. */
void registration_restored(struct registration *registration);
