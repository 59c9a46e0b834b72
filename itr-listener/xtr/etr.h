/* Map-Requests to our locators: forwarded ones, probes and SMRs (RFC 9301, 5.5, 6.1 and 7.1). */
#pragma once

#include "itr-listener/itr.h"

void etr_open(struct itr *itr);
void etr_close(struct itr *itr);
void etr_receive(struct itr *itr, const struct datagram *datagram);
