#include "mapping-server/config.h"

#include <strings.h>

#include "wire/auth.h"

#define SITES_MAX 65536
#define SITE_LIST_MAX 65536

#define NUMBER(low, high, text) .type = &conf_number, .min = (low), .max = (high), .preset = (text)
#define SWITCH(text) .type = &conf_bool, .preset = (text)

static const char *parse_nonce_rule(const struct conf_key *key, const char *text, void *value)
{
	enum nonce_rule *rule = value;
	bool all;

	if (strcasecmp(text, "auto") == 0)
		*rule = NONCES_OF_CLOCKS;
	else if (conf_bool.parse(key, text, &all))
		return "expected auto, true or false";
	else
		*rule = all ? NONCES_OF_ALL : NONCES_OF_NONE;
	return NULL;
}

static void print_nonce_rule(UNUSED const struct conf_key *key, const void *value, char *text,
                             size_t size)
{
	static const char *const words[] = {
	        [NONCES_OF_CLOCKS] = "auto", [NONCES_OF_NONE] = "false", [NONCES_OF_ALL] = "true"};

	snprintf(text, size, "%s", words[*(const enum nonce_rule *)value]);
}

static const struct conf_type conf_nonce_rule = {sizeof(enum nonce_rule), parse_nonce_rule,
                                                 print_nonce_rule, .bare = true};

#define AT(field) offsetof(struct site_conf, field)
static const struct conf_key site_keys[] = {
        {"key", AT(key), .type = &conf_secret},
        {"next-key", AT(next_key), .type = &conf_secret},
        {"prefixes", AT(prefixes), .type = &conf_prefix, .list = SITE_LIST_MAX},
        {"rlocs", AT(rlocs), .type = &conf_prefix, .list = SITE_LIST_MAX},
        {"learn-rlocs", AT(learn_rlocs), SWITCH("false")},
        {"as", AT(as), .type = &conf_as},
        {"names", AT(names), .type = &conf_name, .list = SITE_LIST_MAX},
        {"algorithms", AT(algorithms), .type = &conf_choice, .choices = auth_algorithm_names,
         .list = 3},
        {"increasing-nonces", AT(increasing_nonces), .type = &conf_nonce_rule, .preset = "auto"},
        {"merge", AT(merge), SWITCH("true")},
        {"dialect", AT(dialect), .type = &conf_choice, .choices = dialect_names, .preset = "draft"},
        {"subscribe", AT(subscribe), SWITCH("true")},
        {"pubsub-unsigned", AT(pubsub_unsigned), SWITCH("false")},
        {"bulk", AT(bulk), SWITCH("true")},
        {"mirror", AT(mirror), SWITCH("false")},
        {"redirect", AT(redirect), .type = &conf_addr},
        {"redirect-for", AT(redirect_for), .type = &conf_prefix, .list = REDIRECT_FOR_MAX},
        TCP_AUTH_CONF_KEYS(struct site_conf, tcp),
        {0},
};
#undef AT

#define AT(field) offsetof(struct subscription_conf, field)
static const struct conf_key subscription_keys[] = {
        {"enable", AT(enable), SWITCH("true")},
        {"min-s", AT(min_s), NUMBER(1, 604800, "60")},
        {"max-s", AT(max_s), NUMBER(1, 604800, "86400")},
        {"max-subscribers", AT(max_subscribers), NUMBER(0, 1000000, "4096")},
        {"max-site-subscribers", AT(max_site_subscribers), NUMBER(0, 1000000, "1024")},
        {"max-filters", AT(max_filters), NUMBER(1, FILTERS_MAX, "255")},
        {"max-site-filters", AT(max_site_filters), NUMBER(1, 1000000, "8192")},
        {"max-prefixes", AT(max_prefixes), NUMBER(0, 2000000, "131072")},
        {"max-site-prefixes", AT(max_site_prefixes), NUMBER(0, 2000000, "524288")},
        {"temporary-s", AT(temporary_s), NUMBER(1, 604800, "900")},
        {"queue", AT(queue), NUMBER(1, 1000000, "4096")},
        {"redirect", AT(redirect), .type = &conf_addr},
        {0},
};
#undef AT

#define AT(field) offsetof(struct bulk_conf, field)
static const struct conf_key bulk_keys[] = {
        {"enable", AT(enable), SWITCH("true")},
        {"requests-per-minute", AT(rate), NUMBER(1, 1000000, "600")},
        {"max-connections", AT(max_connections), NUMBER(0, 1000000, "4096")},
        {"max-site-connections", AT(max_site_connections), NUMBER(0, 1000000, "1024")},
        {"max-transactions", AT(max_transactions), NUMBER(1, 1024, "16")},
        {"max-filters", AT(max_filters), NUMBER(1, FILTERS_MAX, "255")},
        {"timeout-s", AT(timeout_s), NUMBER(1, 3600, "30")},
        {0},
};
#undef AT

#define AT(field) offsetof(struct ms_conf, field)
static const struct conf_key keys[] = {
        DAEMON_CONF_KEYS,
        {"listen", AT(listen), .type = &conf_addr, .list = 64},
        {"port", AT(port), NUMBER(1, 65535, "4342")},
        {"bulk-port", AT(bulk_port), NUMBER(0, 65535, NULL)},
        {"mappings", AT(mappings), .type = &conf_path},
        {"max-mappings", AT(max_mappings), NUMBER(1, 1000000000, "4000000")},
        {"register-timeout-s", AT(register_timeout_s), NUMBER(1, 86400, "180")},
        {"reply-rate", AT(reply_rate), NUMBER(1, 100000000, "500")},
        {"answer-strangers", AT(answer_strangers), SWITCH("false")},
        {"itr-id", AT(itr_id), NUMBER(0, UINT32_MAX, NULL)},
        DNS_CONF_KEYS(struct ms_conf, dns),
        LEARNT_CONF_KEY(struct ms_conf, learnt_names),
        {"subscription", AT(subscription), .keys = subscription_keys,
         .size = sizeof(struct subscription_conf)},
        {"bulk", AT(bulk), .keys = bulk_keys, .size = sizeof(struct bulk_conf)},
        {"site", AT(sites), .list = SITES_MAX, .keys = site_keys, .size = sizeof(struct site_conf)},
        {"mirror", AT(mirrors), .list = MIRRORS_MAX, .keys = resolver_conf_keys,
         .size = sizeof(struct resolver_conf)},
        {0},
};
#undef AT

struct taken {
	struct tree_node node;
	const struct site_conf *site;
};

static void enter(struct tree *tree, const struct site_conf *site, const struct prefix *prefix)
{
	struct taken *taken = NEW(struct taken);

	taken->site = site;
	tree_insert(tree, &taken->node, prefix);
}

static bool take_prefix(struct conf_file *file, struct tree *tree, const struct site_conf *site,
                        const struct prefix *prefix)
{
	const struct taken *taken = tree_match(tree, prefix);
	struct tree_walk walk = {0};

	if (tree_find(tree, prefix))
		return conf_refuse(file, prefix, "%s already belongs to site \"%s\"",
		                   PREFIX_TEXT(prefix), taken->site->name);
	if (!taken)
		while ((taken = tree_next(tree, prefix, &walk)) && taken->site == site)
			;
	if (taken && taken->site != site) {
		struct prefix theirs = tree_prefix(&taken->node);

		return conf_refuse(file, prefix, "%s overlaps %s of site \"%s\"",
		                   PREFIX_TEXT(prefix), PREFIX_TEXT(&theirs), taken->site->name);
	}
	enter(tree, site, prefix);
	return true;
}

/* One router may serve several sites, but a TCP key belongs to its address. */
static bool take_rloc(struct conf_file *file, struct tree *tree, const struct site_conf *site,
                      const struct prefix *rloc)
{
	const struct taken *taken = tree_find(tree, rloc);

	if (rloc->iid)
		return conf_refuse(file, rloc, "%s: an RLOC has no instance ID", PREFIX_TEXT(rloc));
	if (!taken)
		enter(tree, site, rloc);
	else if (taken->site->tcp.kind != TCP_AUTH_NONE || site->tcp.kind != TCP_AUTH_NONE)
		return conf_refuse(
		        file, rloc,
		        "%s already belongs to site \"%s\", and with tcp-auth it cannot be shared",
		        PREFIX_TEXT(rloc), taken->site->name);
	return true;
}

static bool check_unicast(struct conf_file *file, const struct addr *addr)
{
	return !addr->afi || addr_is_unicast(addr) ||
	       conf_refuse(file, addr, "%s is not a unicast address", ADDR_TEXT(addr));
}

static bool check_site(struct conf_file *file, struct site_conf *site, struct tree *prefixes,
                       struct tree *rlocs)
{
	CONF_EACH (struct prefix, prefix, site->prefixes)
		if (!take_prefix(file, prefixes, site, prefix))
			return false;
	CONF_EACH (struct prefix, rloc, site->rlocs)
		if (!take_rloc(file, rlocs, site, rloc))
			return false;
	if (site->redirect_for.count && !site->redirect.afi)
		return conf_refuse(file, site->redirect_for.at, "redirect-for needs redirect");
	if (site->learn_rlocs && site->tcp.kind != TCP_AUTH_NONE)
		return conf_refuse(
		        file, &site->learn_rlocs,
		        "learn-rlocs cannot go with tcp-auth: a TCP key belongs to an address");
	if (site->learn_rlocs && site->increasing_nonces == NONCES_OF_NONE)
		return conf_refuse(file, &site->learn_rlocs,
		                   "learn-rlocs needs increasing-nonces, or a replay could bring "
		                   "an old address back");
	if (site->learn_rlocs)
		site->increasing_nonces = NONCES_OF_ALL;
	if (site->next_key.len && !site->key.len)
		return conf_refuse(file, &site->next_key, "next-key needs key");
	if (site->tcp.kind != TCP_AUTH_NONE && !site->rlocs.count)
		return conf_refuse(file, &site->tcp.kind,
		                   "tcp-auth needs rlocs: a TCP key belongs to an address");
	return check_unicast(file, &site->redirect) && tcp_auth_conf_check(file, &site->tcp);
}

static bool check_sites(struct conf_file *file, struct ms_conf *conf)
{
	struct tree prefixes = {0}, rlocs = {0};
	bool ok = true;

	CONF_EACH (struct site_conf, site, conf->sites)
		ok = ok && check_site(file, site, &prefixes, &rlocs);
	tree_free_nodes(&prefixes, NULL);
	tree_free_nodes(&rlocs, NULL);
	return ok;
}

static bool check_mirror(struct conf_file *file, struct resolver_conf *mirror)
{
	if (!mirror->subscribe.count && !mirror->bulk.count)
		return conf_refuse(file, mirror, "mirror \"%s\" needs subscribe or bulk filters",
		                   mirror->host);
	if (mirror->pubsub || mirror->pubsub_prefixes.count || mirror->pubsub_unsigned)
		return conf_refuse(file, mirror, "mirror \"%s\" cannot use pubsub; use subscribe",
		                   mirror->host);
	return resolver_conf_check(file, mirror);
}

/* If only one of min-s and max-s is set, the default of the other yields to it. */
static bool check_expiry(struct conf_file *file, struct subscription_conf *conf)
{
	if (!conf_line(file, &conf->min_s))
		conf->min_s = MIN(conf->min_s, conf->max_s);
	if (!conf_line(file, &conf->max_s))
		conf->max_s = MAX(conf->min_s, conf->max_s);
	return conf->min_s <= conf->max_s ||
	       conf_refuse(file, &conf->min_s, "min-s %u is above max-s %u", conf->min_s,
	                   conf->max_s);
}

static bool load_mappings(struct conf_file *file, struct ms_conf *conf)
{
	if (!conf->mappings[0])
		return true;
	conf->file = mapfile_load(conf->mappings, conf_error(file));
	if (!conf->file)
		return false;
	conf->in_file = conf->file->count;
	return conf->file->count <= conf->max_mappings ||
	       conf_refuse(file, conf->mappings, "%s has %zu mappings, and max-mappings is %u",
	                   conf->mappings, conf->file->count, conf->max_mappings);
}

static bool check(struct conf_file *file, void *data)
{
	struct ms_conf *conf = data;

	daemon_conf_check(file, &conf->daemon);
	if (!conf->bulk_port)
		conf->bulk_port = conf->port;
	CONF_EACH (struct addr, addr, conf->listen)
		if (addr_is_multicast(addr))
			return check_unicast(file, addr);
	CONF_EACH (struct resolver_conf, mirror, conf->mirrors)
		if (!check_mirror(file, mirror))
			return false;
	return check_expiry(file, &conf->subscription) &&
	       check_unicast(file, &conf->subscription.redirect) && check_sites(file, conf) &&
	       load_mappings(file, conf);
}

static void release(void *data)
{
	mapfile_free(((struct ms_conf *)data)->file);
}

const struct conf_schema ms_conf_schema = {keys, sizeof(struct ms_conf), check, release};
