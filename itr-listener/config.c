#include "itr-listener/config.h"

#include <stdlib.h>

#include "lisp/learnt/learnt.h"
#include "lisp/mapfile.h"
#include "router/rlocs.h"
#include "router/scope.h"
#include "router/site.h"
#include "wire/trigger.h"

#define TRIGGERS(field) offsetof(struct triggers_conf, field)
#define PRIME(field) offsetof(struct prime_conf, field)
#define ITR(field) offsetof(struct itr_conf, field)
#define NUMBER(low, high, text) .type = &conf_number, .min = (low), .max = (high), .preset = (text)

static const char *const router_names[] = {"none", "builtin", "prime", NULL};

static const struct conf_key triggers_keys[] = {
        {"enable", TRIGGERS(enable), .type = &conf_bool, .preset = "false"},
        {"group", TRIGGERS(groups), .type = &conf_addr, .preset = TRIGGER_GROUP,
         .list = TRIGGER_GROUPS_MAX},
        {"port", TRIGGERS(port), NUMBER(1, UINT16_MAX, "4342")},
        {"interface", TRIGGERS(interface), .type = &conf_text, .max = IFNAMSIZ - 1},
        {"from", TRIGGERS(from), .type = &conf_prefix, .list = 256},
        {"key", TRIGGERS(key), .type = &conf_secret},
        {"instance", TRIGGERS(instance), NUMBER(0, IID_MAX, "0")},
        {"rate", TRIGGERS(rate), NUMBER(1, 1000000, "10000")},
        {"return-path", TRIGGERS(return_path), .type = &conf_bool, .preset = "true"},
        {0},
};

static const struct conf_key prime_keys[] = {
        {"from", PRIME(from), .type = &conf_addr, .list = 2},
        {"routers", PRIME(routers), .type = &conf_addr, .list = 8},
        {"hops", PRIME(hops), NUMBER(0, 8, "0")},
        {"rate", PRIME(rate), NUMBER(1, 100000, "2000")},
        {"margin-ms", PRIME(margin_ms), NUMBER(0, 1000, "10")},
        {"keep-s", PRIME(keep_s), NUMBER(0, 86400, "3600")},
        {"limit", PRIME(limit), NUMBER(1, 100000, "10000")},
        {0},
};

static const struct conf_key itr_keys[] = {
        DAEMON_CONF_KEYS,
        {"router", ITR(router), .type = &conf_choice, .preset = "none", .choices = router_names},
        {"rlocs", ITR(listed_rlocs), .type = &conf_rloc, .list = LOCATORS_MAX},
        {"public-address", ITR(public_addresses), .type = &conf_addr, .list = LOCATORS_MAX},
        {"port", ITR(port), NUMBER(1, UINT16_MAX, "4342")},
        {"eids", ITR(eids), .type = &conf_prefix, .list = 65536},
        {"eids-file", ITR(eids_file), .type = &conf_path},
        {"eid-space", ITR(eid_space), .type = &conf_prefix, .list = 1024},
        {"ttl-min", ITR(ttl_min), NUMBER(1, 10080, "1440")},
        {"serve", ITR(serve), .type = &conf_addr, .list = 8},
        {"serve-from", ITR(serve_from), .type = &conf_prefix, .list = 256},
        {"itr-id", ITR(itr_id), NUMBER(0, UINT32_MAX, "0")},
        {"cache-size", ITR(cache_size), NUMBER(1, 100000000, "2000000")},
        {"etr-widest-ipv4", ITR(etr_widest[0]), NUMBER(0, 32, "16")},
        {"etr-widest-ipv6", ITR(etr_widest[1]), NUMBER(0, 128, "32")},
        {"reply-rate", ITR(reply_rate), NUMBER(1, 100000, "100")},
        {"probe-ms", ITR(probe_ms), NUMBER(50, 3600000, "5000")},
        LEARNT_CONF_KEY(struct itr_conf, learnt_names),
        {"triggers", ITR(triggers), .keys = triggers_keys},
        {"builtin", ITR(builtin), .keys = builtin_conf_keys},
        {"prime", ITR(prime), .keys = prime_keys},
        {"map-resolver", ITR(resolvers), .list = RESOLVERS_MAX, .keys = resolver_conf_keys,
         .size = sizeof(struct resolver_conf)},
        {"map-server", ITR(servers), .list = SERVERS_MAX, .keys = server_conf_keys,
         .size = sizeof(struct server_conf)},
        {0},
};

static bool check_roles(struct conf_file *file, const struct itr_conf *conf)
{
	bool proxy_only = (conf->builtin.proxy_for.count || conf->builtin.proxy_to.count) &&
	                  !conf->site.count;
	const char *router = router_names[conf->router];

	if (conf->router == ROUTER_BUILTIN && !conf->listed_rlocs.count)
		return conf_refuse(file, &conf->router, "router = builtin needs rlocs");
	if (conf->router != ROUTER_NONE && !conf->site.count && !proxy_only)
		return conf_refuse(file, &conf->router, "router = %s needs eids", router);
	if (conf->servers.count && !conf->site.count)
		return conf_refuse(file, conf->servers.at, "a map-server needs eids to register");
	if (conf->servers.count && conf->eids.count && !conf->listed_rlocs.count)
		return conf_refuse(file, conf->servers.at, "a map-server needs rlocs to register");
	if (conf->triggers.enable && !conf->triggers.from.count && !conf->site.count)
		return conf_refuse(
		        file, &conf->triggers.enable,
		        "triggers need `from` or the site's eids, to know whom to accept");
	return true;
}

/* Without an eid-space, all of the host's traffic would take an EID as its source. */
static bool check_own_traffic(struct conf_file *file, const struct itr_conf *conf)
{
	for (size_t i = 0; conf->builtin.own_traffic && i < conf->instance_count; i++) {
		struct prefix none = {conf->instances[i]};

		if (scope_in_eid_space(conf->eid_space.at, conf->eid_space.count, &none))
			return conf_refuse(file, &conf->builtin.own_traffic,
			                   "own-traffic needs an eid-space, in each instance");
	}
	return true;
}

/* Two of our sockets on one address and port would take each other's datagrams. */
static bool check_ports(struct conf_file *file, const struct itr_conf *conf)
{
	bool etr = site_is_etr(conf);

	CONF_EACH (const struct addr, serve, conf->serve) {
		if (!addr_is_unicast(serve))
			return conf_refuse(file, serve, "serve: %s is not a unicast address",
			                   ADDR_TEXT(serve));
		if (etr && site_is_rloc(conf, serve))
			return conf_refuse(file, serve, "serve: %s is in use as one of the rlocs",
			                   ADDR_TEXT(serve));
	}
	if (!conf->triggers.enable || conf->triggers.port != conf->port)
		return true;
	CONF_EACH (const struct addr, group, conf->triggers.groups) {
		if (etr && site_is_rloc(conf, group))
			return conf_refuse(file, group,
			                   "group: %s is in use for Map-Requests; give triggers "
			                   "another port or address",
			                   ADDR_TEXT(group));
	}
	return true;
}

static bool check(struct conf_file *file, void *data)
{
	struct itr_conf *conf = data;
	char *path = realpath(conf_file_path(file), NULL);

	snprintf(conf->path, sizeof(conf->path), "%s", path ? path : conf_file_path(file));
	free(path);
	CONF_EACH (struct resolver_conf, resolver, conf->resolvers)
		if (!resolver_conf_check(file, resolver))
			return false;
	CONF_EACH (struct server_conf, server, conf->servers)
		if (!server_conf_check(file, server))
			return false;
	if (!site_build(file, conf) || !rlocs_check(file, conf))
		return false;
	rlocs_bind(conf, NULL);
	return check_roles(file, conf) && check_ports(file, conf) && check_own_traffic(file, conf);
}

static void release(void *conf)
{
	site_release(conf);
}

const struct conf_schema itr_schema = {itr_keys, sizeof(struct itr_conf), check, release};
