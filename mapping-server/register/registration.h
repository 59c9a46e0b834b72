/* The Map-Server's side of registration: Map-Registers over UDP, and reliable sessions. */
#pragma once

#include "mapping-server/register/etr.h"

/* `startup` may be NULL. */
struct registration *registration_new(struct server_env *env, const struct sites *sites,
                                      struct table *table, struct startup *startup);
/* Closes the sessions. The table has been cleared before. */
void registration_free(struct registration *registration);
/*
 * At the start and at each reload, after sites_configure(). Withdraws what the sites no longer
 * allow, and lets go of each site that is `removed`.
 */
void registration_configure(struct registration *registration);

/* A datagram whose type is Map-Register or Map-Notify-Ack. */
void registration_receive(struct registration *registration, const struct datagram *datagram);
/* Each real change of the table, from within the call that made it. */
void registration_changed(struct registration *registration, const struct table_change *change);

/* The xTR-ID, in hexadecimal. */
json_t *xtr_id_json(const struct xtr_id *id);
/* The next row of `show peers`, with role "etr", or NULL. It may use the whole cursor. */
json_t *registration_next_peer(const struct registration *registration,
                               struct control_cursor *cursor);
void registration_stats(const struct registration *registration, struct stats *stats);
