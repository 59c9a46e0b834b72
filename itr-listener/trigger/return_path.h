/* Warms the far site, so that the answer to a first packet does not wait either. */
#pragma once

#include "itr-listener/itr.h"

void return_path_open(struct itr *itr);
void return_path_close(struct itr *itr);
void return_path_forget(struct itr *itr);
/* A client in that subnet (may be AFI_NONE) is about to send to the entry: tells its locators. */
void return_path_announce(struct itr *itr, const struct cache_entry *entry,
                          const struct prefix *client);
/* A far site says that it will send from there. We take it as a guess, and ask for ourselves. */
void return_path_fetch(struct itr *itr, const struct prefix *theirs);
