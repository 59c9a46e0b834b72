#include "itr-listener/config.h"

#include <stdlib.h>

#include "lisp/learnt/learnt.h"
#include "lisp/mapfile.h"
#include "router/rlocs.h"
#include "router/site.h"
#include "wire/trigger.h"

#define TRIGGERS(field) offsetof(struct triggers_conf, field)
#define PRIME(field) offsetof(struct prime_conf, field)
#define ITR(field) offsetof(struct itr_conf, field)
#define NUMBER(low, high, text) .type = &conf_number, .min = (low), .max = (high), .preset = (text)

static const char *const router_names[] = {"none", "builtin", "prime", NULL};

static const struct conf_key triggers_keys[] = {
        {"enable", TRIGGERS(enable), .type = &conf_bool, .preset = "false"},
        {"group", TRIGGERS(groups), .type = &conf_addr,
         .preset = TRIGGER_GROUP "," TRIGGER_GROUP_IPV6, .list = LISTENER_GROUPS_MAX},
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
        {"routers", PRIME(routers), .type = &conf_addr, .list = PRIME_ROUTERS_MAX},
        {"hops", PRIME(hops), NUMBER(0, 8, "0")},
        {"rate", PRIME(rate), NUMBER(1, 100000, "2000")},
        {"margin-ms", PRIME(margin_ms), NUMBER(0, 1000, "10")},
        {"keep-s", PRIME(keep_s), NUMBER(0, 86400, "3600")},
        {"limit", PRIME(limit), NUMBER(1, 100000, "10000")},
        {0},
};

static const struct conf_key itr_keys[] = {
        DAEMON_CONF_KEYS,
        {"router", ITR(site.router), .type = &conf_choice, .preset = "none",
         .choices = router_names},
        {"rlocs", ITR(site.listed_rlocs), .type = &conf_rloc, .list = LOCATORS_MAX},
        {"public-address", ITR(site.public_addresses), .type = &conf_addr, .list = LOCATORS_MAX},
        {"port", ITR(site.port), NUMBER(1, UINT16_MAX, "4342")},
        {"eids", ITR(site.eids), .type = &conf_prefix, .list = 65536},
        {"eids-file", ITR(site.eids_file), .type = &conf_path},
        {"eid-space", ITR(site.eid_space), .type = &conf_prefix, .list = 1024},
        {"eid-space-except", ITR(site.eid_space_except), .type = &conf_prefix, .list = 1024},
        {"ttl-min", ITR(site.ttl_min), NUMBER(1, 10080, "1440")},
        {"serve", ITR(serve), .type = &conf_addr, .list = 8},
        {"serve-from", ITR(serve_from), .type = &conf_prefix, .list = 256},
        {"itr-id", ITR(itr_id), NUMBER(0, UINT32_MAX, "0")},
        {"cache-size", ITR(cache_size), NUMBER(1, 100000000, "2000000")},
        {"etr-widest-ipv4", ITR(etr_widest[0]), NUMBER(0, 32, "16")},
        {"etr-widest-ipv6", ITR(etr_widest[1]), NUMBER(0, 128, "32")},
        {"reply-rate", ITR(site.reply_rate), NUMBER(1, 100000, "100")},
        {"probe-ms", ITR(site.probe_ms), NUMBER(50, 3600000, "5000")},
        LEARNT_CONF_KEY(struct itr_conf, learnt_names),
        {"triggers", ITR(triggers), .keys = triggers_keys},
        {"builtin", ITR(site.builtin), .keys = builtin_conf_keys},
        {"prime", ITR(prime), .keys = prime_keys},
        {"map-resolver", ITR(site.resolvers), .list = RESOLVERS_MAX, .keys = resolver_conf_keys,
         .size = sizeof(struct resolver_conf)},
        {"map-server", ITR(site.servers), .list = SERVERS_MAX, .keys = server_conf_keys,
         .size = sizeof(struct server_conf)},
        {0},
};

static bool check_roles(struct conf_file *file, const struct itr_conf *conf)
{
	bool proxy_only =
	        (conf->site.builtin.proxy_for.count || conf->site.builtin.proxy_to.count) &&
	        !conf->site.mappings.count;
	const char *router = router_names[conf->site.router];

	if (conf->site.router == ROUTER_BUILTIN && !conf->site.listed_rlocs.count)
		return conf_refuse(file, &conf->site.router, "router = builtin needs rlocs");
	if (conf->site.router != ROUTER_NONE && !conf->site.mappings.count && !proxy_only)
		return conf_refuse(file, &conf->site.router, "router = %s needs eids", router);
	if (conf->site.servers.count && !conf->site.mappings.count)
		return conf_refuse(file, conf->site.servers.at,
		                   "a map-server needs eids to register");
	if (conf->site.servers.count && conf->site.eids.count && !conf->site.listed_rlocs.count)
		return conf_refuse(file, conf->site.servers.at,
		                   "a map-server needs rlocs to register");
	if (conf->triggers.enable && !conf->triggers.from.count && !conf->site.mappings.count)
		return conf_refuse(
		        file, &conf->triggers.enable,
		        "triggers need `from` or the site's eids, to know whom to accept");
	return true;
}

/* Without an eid-space, all of the host's traffic would take an EID as its source. */
static bool check_own_traffic(struct conf_file *file, const struct itr_conf *conf)
{
	for (size_t i = 0; conf->site.builtin.own_traffic && i < conf->site.instance_count; i++) {
		if (!site_has_eid_space(&conf->site, conf->site.instances[i]))
			return conf_refuse(file, &conf->site.builtin.own_traffic,
			                   "own-traffic needs an eid-space, in each instance");
	}
	return true;
}

/* Two of our sockets on one address and port would take each other's datagrams. */
static bool check_ports(struct conf_file *file, const struct itr_conf *conf)
{
	bool etr = site_is_etr(&conf->site);

	CONF_EACH (const struct addr, serve, conf->serve) {
		if (!addr_is_unicast(serve))
			return conf_refuse(file, serve, "serve: %s is not a unicast address",
			                   ADDR_TEXT(serve));
		if (etr && site_is_rloc(&conf->site, serve))
			return conf_refuse(file, serve, "serve: %s is in use as one of the rlocs",
			                   ADDR_TEXT(serve));
	}
	if (!conf->triggers.enable || conf->triggers.port != conf->site.port)
		return true;
	CONF_EACH (const struct addr, group, conf->triggers.groups) {
		if (etr && site_is_rloc(&conf->site, group))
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
	daemon_conf_check(file, &conf->daemon);
	CONF_EACH (struct resolver_conf, resolver, conf->site.resolvers)
		if (!resolver_conf_check(file, resolver))
			return false;
	CONF_EACH (struct server_conf, server, conf->site.servers)
		if (!server_conf_check(file, server))
			return false;
	if (!site_build(file, &conf->site) || !rlocs_check(file, &conf->site))
		return false;
	rlocs_bind(&conf->site, NULL, NULL);
	return check_roles(file, conf) && check_ports(file, conf) && check_own_traffic(file, conf);
}

static void release(void *conf)
{
	site_release(&((struct itr_conf *)conf)->site);
}

const struct conf_schema itr_schema = {itr_keys, sizeof(struct itr_conf), check, release};
