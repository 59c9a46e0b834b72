/* The rows of `premap show`. */
#pragma once

#include "itr-listener/itr.h"

json_t *show_cache(const struct itr *itr, struct control_cursor *cursor);
json_t *show_peers(const struct itr *itr, struct control_cursor *cursor);
