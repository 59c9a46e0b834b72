/* What the parts of the publisher share. */
#pragma once

#include "base/containers/limit.h"
#include "mapping-server/not_yet_known.h"
#include "mapping-server/publish/work.h"
#include "mapping-server/table/names.h"

struct publisher {
	struct server_env *env;
	const struct sites *sites;
	const struct table *table;
	const struct names *names;
	struct startup *startup;
	const struct mirrors *mirrors;
	struct dns *dns; /* may be NULL */
	struct work work;

	struct link subscribers; /* those with filters */
	size_t subscriber_count;
	usec all_clear_at;         /* when the latest all-clear is due; see push.h */
	struct map subscriber_ids; /* former ones too */

	struct link xtrs; /* those that subscribe by RFC 9437 */
	struct map xtr_ids, notifies;
	size_t xtr_prefixes, subscribed_prefixes; /* the first counts ended ones too */
	uint64_t xtr_requests;

	struct link connections;
	size_t connection_count, refused_count, transaction_count, transaction_filters;
	struct buckets bulk_buckets;
};
