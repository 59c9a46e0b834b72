/* The configured sites. A site keeps its struct over reloads for as long as it keeps its name. */
#pragma once

#include "base/containers/list.h"
#include "mapping-server/site_keys.h"

#define SHARING_SITES_MAX 16 /* sites that share an RLOC and can subscribe from it */

struct site {
	const struct site_conf *conf;
	struct sites *sites;
	struct site_keys keys;
	bool learns;              /* `learn-rlocs`, once table_review_rlocs() has run */
	bool removed;             /* by the reload under way; it is freed when that ends */
	struct mapfile_tags tags; /* its `as` and `names` */
	uint32_t *instances;      /* those of its prefixes, ascending; 0 if it has none */
	size_t instance_count;
	size_t etrs, subscribers, filters, connections; /* how many it has, for the limits */
	size_t xtrs, xtr_prefixes, notifies;            /* the same, for RFC 9437 */
	size_t mappings;    /* on which its ETRs have a claim; kept by the table */
	bool unvetted;      /* kept by mirror/vet.c */
	size_t routers;     /* that get Review notices */
	struct link former; /* its subscribers without filters, the oldest first */
	size_t former_count;
	uint64_t nonce_floor; /* the highest nonce of the subscribers that it has forgotten */

	/* Kept by startup.c. */
	bool unknown;      /* we have just started, and it may have more to register */
	size_t unheard;    /* its addresses that have yet to register */
	uint64_t settings; /* a hash of its keys, prefixes and rlocs */
	bool settings_changed;
	usec grows_until;
	usec lapsed_at; /* when it last lost a registration while no site was heard */
};

/* A zeroed one has no sites. */
struct sites {
	struct site **at; /* sorted by name */
	size_t count;
	struct tree prefixes, rlocs; /* of struct site_entry */
	struct tree learnt;          /* of struct learnt_rloc */
	/* Likewise: the locators in the mappings of sites that roam, by where those came from. */
	struct tree registered, mirrored;
	size_t roaming, with_prefixes; /* sites */
	struct site **removed;
	size_t removed_count;
	uint64_t tags_hash;
	bool merge_changed; /* by the last reload */
};

struct site_entry {
	struct tree_node node;
	struct site *site;
	struct site_entry *next; /* a later site with the same prefix in its `rlocs` */
	struct site_entry *last; /* of that chain; set in its first entry only */
};

/* An address that sites have as a locator in their mappings. */
struct learnt_rloc {
	struct tree_node node;
	struct site_entry *first;
};

/*
 * Returns whether some prefix now has another AS or other names. The old `conf` must stay valid
 * until sites_collect().
 */
bool sites_configure(struct sites *sites, const struct ms_conf *conf);
/* Frees the sites that sites_configure() removed. */
void sites_collect(struct sites *sites);
void sites_clear(struct sites *sites);

struct site *sites_by_name(const struct sites *sites, const char *name);
/* The longest match; of several sites with that RLOC, the first listed. NULL for none. */
struct site *sites_by_eid(const struct sites *sites, const struct prefix *eid);
struct site *sites_by_rloc(const struct sites *sites, const struct addr *addr);
/* The prefix holds prefixes of sites, and is itself no site's. */
bool sites_lie_inside(const struct sites *sites, const struct prefix *prefix);
/* Every site with that RLOC, linked by `next`. A learnt RLOC counts only if no site lists it. */
const struct site_entry *sites_sharing_rloc(const struct sites *sites, const struct addr *addr);

/* Orders instance IDs, for qsort() and bsearch(). */
int iid_compare(const void *a, const void *b);
bool site_has_instance(const struct site *site, uint32_t iid);
/* The site is among sites_sharing_rloc(). */
bool site_owns_rloc(const struct sites *sites, const struct site *site, const struct addr *addr);
/* It may register locators that its `rlocs` do not list. */
bool site_roams(const struct site *site);
/* Its `rlocs` hold the address, or it lists none, or it learns them. */
bool site_allows_rloc(const struct site *site, const struct addr *addr);
/* The tag of the key that signed the message, by an algorithm that the site accepts; else 0. */
uint8_t site_verify(const struct site *site, const uint8_t *message, size_t len,
                    const struct auth *auth);
/* The key with that tag or, failing that, `key`. */
const struct secret *site_secret(const struct site *site, uint8_t tag);
