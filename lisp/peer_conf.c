#include "lisp/peer_conf.h"

#include "wire/auth.h"
#include "wire/lisp.h"

#define SUBSCRIBE_S 600
#define BULK_LIMIT_WAIT_S 60
#define BULK_BUSY_WAIT_S 300
#define REGISTER_S 60
#define DAY_S 86400

#define QUOTED(text) #text
#define NUMBER(low, high, usual) \
	.type = &conf_number, .min = (low), .max = (high), .preset = QUOTED(usual)
#define ALGORITHM .type = &conf_choice, .preset = "hmac-sha256", .choices = auth_algorithm_names
#define RESOLVER(field) offsetof(struct resolver_conf, field)
#define SERVER(field) offsetof(struct server_conf, field)

const char *const dialect_names[] = {"draft", "deployed", NULL};

static const char *parse_filter(const struct conf_key *key UNUSED, const char *text, void *value)
{
	return filter_parse((const uint8_t *)text, strlen(text), value);
}

static void print_filter(const struct conf_key *key UNUSED, const void *value, char *text,
                         size_t size)
{
	snprintf(text, size, "%s", FILTER_TEXT(value));
}

const struct conf_type conf_filter = {sizeof(struct filter), parse_filter, print_filter};

const struct conf_key resolver_conf_keys[] = {
        {"port", RESOLVER(port), NUMBER(1, UINT16_MAX, LISP_CONTROL_PORT)},
        {"key", RESOLVER(key), .type = &conf_secret},
        {"algorithm", RESOLVER(algorithm), ALGORITHM},
        {"names", RESOLVER(names), .type = &conf_bool, .preset = "false"},
        {"subscribe", RESOLVER(subscribe), .type = &conf_filter, .list = FILTERS_MAX},
        {"subscribe-s", RESOLVER(subscribe_s), NUMBER(1, DAY_S, SUBSCRIBE_S)},
        {"pubsub", RESOLVER(pubsub), .type = &conf_bool, .preset = "false"},
        {"pubsub-prefixes", RESOLVER(pubsub_prefixes), .type = &conf_prefix,
         .list = PUBSUB_PREFIXES_MAX},
        {"pubsub-unsigned", RESOLVER(pubsub_unsigned), .type = &conf_bool, .preset = "false"},
        {"bulk", RESOLVER(bulk), .type = &conf_filter, .list = FILTERS_MAX},
        {"bulk-enable", RESOLVER(bulk_enable), .type = &conf_bool, .preset = "true"},
        {"bulk-port", RESOLVER(bulk_port), NUMBER(0, UINT16_MAX, 0)},
        {"bulk-limit-wait-s", RESOLVER(bulk_limit_wait_s), NUMBER(1, DAY_S, BULK_LIMIT_WAIT_S)},
        {"bulk-busy-wait-s", RESOLVER(bulk_busy_wait_s), NUMBER(1, DAY_S, BULK_BUSY_WAIT_S)},
        TCP_AUTH_CONF_KEYS(struct resolver_conf, tcp),
        {0},
};

const struct conf_key server_conf_keys[] = {
        {"port", SERVER(port), NUMBER(1, UINT16_MAX, LISP_CONTROL_PORT)},
        {"key", SERVER(key), .type = &conf_secret},
        {"key-id", SERVER(key_id), NUMBER(0, UINT8_MAX, 0)},
        {"algorithm", SERVER(algorithm), ALGORITHM},
        {"proxy-reply", SERVER(proxy_reply), .type = &conf_bool, .preset = "true"},
        {"reliable", SERVER(reliable), .type = &conf_bool, .preset = "false"},
        {"dialect", SERVER(dialect), .type = &conf_choice, .preset = "draft",
         .choices = dialect_names},
        {"register-s", SERVER(register_s), NUMBER(1, DAY_S, REGISTER_S)},
        TCP_AUTH_CONF_KEYS(struct server_conf, tcp),
        {0},
};

/* `host` is the section's title and first member, so an error gets the section's line. */
static bool check_host(struct conf_file *file, const char *host)
{
	struct addr addr;
	struct name name;

	if (!addr_parse(host, &addr))
		return addr_is_unicast(&addr) ||
		       conf_refuse(file, host, "\"%s\" is not a unicast address", host);
	/* Digits and dots are a mistyped address, not a name. */
	if (!host[strspn(host, "0123456789.")] || name_parse(host, &name))
		return conf_refuse(file, host, "\"%s\" is neither an address nor a host name",
		                   host);
	return true;
}

bool resolver_conf_check(struct conf_file *file, struct resolver_conf *conf)
{
	if (!check_host(file, conf->host))
		return false;
	if (conf->subscribe.count && !conf->key.len)
		return conf_refuse(file, conf->subscribe.at, "subscribe needs a key or a key-file");
	if ((conf->pubsub || conf->pubsub_prefixes.count) && !conf->key.len &&
	    !conf->pubsub_unsigned)
		return conf_refuse(file,
		                   conf->pubsub ? (void *)&conf->pubsub : conf->pubsub_prefixes.at,
		                   "pubsub needs a key or a key-file");
	CONF_EACH (struct filter, filter, conf->subscribe)
		if (filter->kind == FILTER_NULL)
			return conf_refuse(
			        file, filter,
			        "the null filter deletes a subscription; \"::/0\" is everything");
	if (conf->bulk.count && !conf->bulk_enable)
		return conf_refuse(file, conf->bulk.at, "bulk needs bulk-enable = true");
	return tcp_auth_conf_check(file, &conf->tcp);
}

bool server_conf_check(struct conf_file *file, struct server_conf *conf)
{
	if (!check_host(file, conf->host))
		return false;
	if (!conf->key.len)
		return conf_refuse(file, conf, "map-server \"%s\" needs a key or a key-file",
		                   conf->host);
	return tcp_auth_conf_check(file, &conf->tcp);
}

struct resolver_conf resolver_conf_default(const char *host)
{
	struct resolver_conf conf = {.port = LISP_CONTROL_PORT,
	                             .algorithm = AUTH_HMAC_SHA256 - 1,
	                             .subscribe_s = SUBSCRIBE_S,
	                             .bulk_enable = true,
	                             .bulk_limit_wait_s = BULK_LIMIT_WAIT_S,
	                             .bulk_busy_wait_s = BULK_BUSY_WAIT_S};

	snprintf(conf.host, sizeof(conf.host), "%s", host);
	return conf;
}

struct server_conf server_conf_default(const char *host)
{
	struct server_conf conf = {.port = LISP_CONTROL_PORT,
	                           .algorithm = AUTH_HMAC_SHA256 - 1,
	                           .proxy_reply = true,
	                           .register_s = REGISTER_S};

	snprintf(conf.host, sizeof(conf.host), "%s", host);
	return conf;
}
