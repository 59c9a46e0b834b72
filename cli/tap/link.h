/* Link layers: Ethernet, VLAN tags, PPPoE, Linux cooked frames, loopback and raw IP. */
#pragma once

#include "base/cursor.h"

/* The type is one of libpcap's DLT_ values. */
bool link_is_known(int type);
/* Passes over the headers of a known link. True if an IP packet follows them. */
bool link_skip(struct reader *r, int type);
