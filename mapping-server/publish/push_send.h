/* Pushes on their way out, over UDP or on the standing transaction. */
#pragma once

#include "mapping-server/publish/push.h"

void push_init(struct subscriber *subscriber);
/* Drops what waits, and closes the standing connection. */
void push_stop(struct subscriber *subscriber);
