/* Makes a view from filters, and asks DNS for the names among them. */
#pragma once

#include "mapping-server/publish/view.h"

void view_init(struct view *view, const struct publisher *publisher, const struct site *site,
               void (*resolved)(struct view *, const struct view_name *, bool, bool));
void view_clear(struct view *view);
/* The filters must stay in place until the next call. Names keep their last answers from DNS. */
void view_set(struct view *view, const struct addr *peer, const struct filter *filters,
              size_t count);
/* Asks DNS for its names, anew. resolved() may be called from within. */
void view_resolve(struct view *view);
/* The filter needed DNS, and got no answer. */
bool view_failed(const struct view *view, const struct filter *filter);
/* The filter names no instance but the site's. */
bool view_permits(const struct site *site, const struct filter *filter);
