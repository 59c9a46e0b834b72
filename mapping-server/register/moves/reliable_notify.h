/* Mapping Notifications (draft-reliable-transport, 7.1.5). */
#pragma once

#include "mapping-server/register/etr.h"

/* Sends what the ETR is owed, for as long as its session has room. */
void reliable_notify(struct etr *etr);
